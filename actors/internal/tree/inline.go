package tree

import (
	"github.com/asynkron/protoactor-go/actor"
	"google.golang.org/protobuf/proto"
)

// Inline sends to one actor and, when that actor is idle, runs it on the sender's goroutine.
// That saves two goroutine switches a message. It belongs to one sender.
type Inline struct {
	system *System
	pid    *actor.PID
	box    *mailbox
}

// Inline returns such a sender for the actor at a path.
func (s *System) Inline(path string) *Inline { return &Inline{system: s, pid: s.PID(path)} }

// Send delivers the message in order with the sender's others. It lasts as long as the handler
// does when the actor was idle.
func (i *Inline) Send(message proto.Message) {
	if i.box == nil {
		i.box = i.system.mailbox(i.pid.Id)
	}
	if i.box == nil || !i.box.runHere(message) {
		i.system.Send(i.pid, message)
	}
}
