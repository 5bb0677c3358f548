package tree

import (
	"runtime"

	"github.com/asynkron/protoactor-go/actor"
	"google.golang.org/protobuf/proto"
)

// How many brief messages a lent goroutine handles after the one that it came for.
const maxBriefMessages = 4

// Inline sends to one actor and, when that actor is idle, runs it on the sender's goroutine.
// That saves two goroutine switches a message. It belongs to one goroutine.
type Inline struct {
	system *System
	pid    *actor.PID
	box    *mailbox
	// errand is the actor that the last one to run here has passed a message to.
	errand *mailbox

	locked    bool
	coroutine Coroutine
}

// Inline returns such a sender for the actor at a path.
func (s *System) Inline(path string) *Inline { return &Inline{system: s, pid: s.PID(path)} }

// LockThread is runtime.LockOSThread, which a sender must not call by itself. A job that pauses
// there can go on nowhere else, so Send then lasts until the job has ended.
func (i *Inline) LockThread() {
	runtime.LockOSThread()
	i.locked = true
}

// UnlockThread undoes LockThread.
func (i *Inline) UnlockThread() {
	i.coroutine.close()
	i.locked = false
	runtime.UnlockOSThread()
}

// Send delivers the message in order with the sender's others. It lasts as long as the handler
// does when the actor was idle. RunErrand or DropErrand must follow before the sender waits.
func (i *Inline) Send(message proto.Message) {
	i.DropErrand()
	if i.box == nil {
		i.box = i.system.mailbox(i.pid.Id)
	}
	if i.box == nil || !i.box.claimIdle() {
		i.system.Send(i.pid, message)
		return
	}
	if !i.mayHost(i.box) {
		i.box.leave(message)
		i.box.release()
		return
	}
	i.host(i.box, message)
}

// HasErrand reports whether a message has been passed on, and waits for a goroutine.
func (i *Inline) HasErrand() bool { return i.errand != nil }

// RunErrand handles that message here if it is brief, and then the answer that is passed back.
func (i *Inline) RunErrand() {
	for range 2 {
		box := i.errand
		i.errand = nil
		switch {
		case box == nil || !box.claimWaiting():
			return
		case i.mayHost(box):
			i.host(box, nil)
		default:
			box.release()
		}
	}
	i.DropErrand()
}

// DropErrand leaves that message to a goroutine of its own.
func (i *Inline) DropErrand() {
	i.errand.wake()
	i.errand = nil
}

// mayHost keeps a job that has paused elsewhere off a locked thread.
func (i *Inline) mayHost(box *mailbox) bool { return !i.locked || !box.guest.coroutine.paused }

// host runs a claimed actor: the message, if there is one, and what is brief in its mailbox.
func (i *Inline) host(box *mailbox, message any) {
	box.guest.host = i
	if message != nil {
		box.invoke(message)
	}
	for range maxBriefMessages {
		message = box.popBrief()
		if message == nil {
			break
		}
		box.invoke(message)
	}
	for i.coroutine.paused {
		box.guest.takePassed().wake()
		box.awaitMessage()
		box.handleNext()
	}
	box.guest.host = nil
	i.errand = box.guest.takePassed()
	box.release()
}
