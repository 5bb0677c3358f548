package tree

import (
	"github.com/asynkron/protoactor-go/actor"
	"google.golang.org/protobuf/proto"
)

// Guest is an actor's side of running on a goroutine that another has lent it, which saves waking
// a thread. It goes into the actor's Spec, and only that actor's handler may call it.
type Guest struct {
	// Brief says whether a message is sure to be handled in a moment. Only such are handled on a
	// lent goroutine, beyond the one that the lender brought. No handler runs while it is asked.
	Brief func(message any) bool

	system *System
	// host is nil while the actor runs on a goroutine of its own.
	host *Inline
	// passed holds a message that nobody has been woken for.
	passed    *mailbox
	coroutine Coroutine
}

// Pass is Send, but the receiver may start only when the present handler has ended, and then on
// the same goroutine. The receiver must be a guest too.
func (g *Guest) Pass(to *actor.PID, message proto.Message) {
	box := g.system.mailbox(to.Id)
	if box != g.passed {
		g.takePassed().wake()
	}
	if box != nil {
		box.leave(message)
	}
	g.passed = box
}

func (g *Guest) takePassed() *mailbox {
	box := g.passed
	g.passed = nil
	return box
}

// Coroutine returns one that the present goroutine may start. Once its job has paused, every
// handler runs where it may resume that job.
func (g *Guest) Coroutine() *Coroutine {
	if g.onLockedThread() {
		return &g.host.coroutine
	}
	return &g.coroutine
}

func (g *Guest) onLockedThread() bool { return g.host != nil && g.host.locked }

// Close unwinds a paused job, and ends the actor's own coroutine.
func (g *Guest) Close() {
	if !g.onLockedThread() {
		g.coroutine.close()
		return
	}
	g.host.coroutine.close()
	idle := g.coroutine.stop
	if idle != nil {
		go idle()
	}
}
