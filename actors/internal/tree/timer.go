package tree

import (
	"time"

	"github.com/asynkron/protoactor-go/actor"

	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// Timer sends its actor one Tick at a time. A tick already in the mailbox when the timer is
// reset or stopped, or left by an instance that failed, is recognised as stale.
type Timer struct {
	system     *System
	owner      *actor.PID
	timer      *time.Timer
	generation uint64
}

// NewTimer returns a stopped timer for the actor at owner, the only one that may use it.
func (s *System) NewTimer(owner *actor.PID) *Timer { return &Timer{system: s, owner: owner} }

// Reset replaces any pending tick with one after delay. With no delay it joins the mailbox now.
func (t *Timer) Reset(delay time.Duration) {
	t.Stop()
	t.generation = t.system.generations.Add(1)
	tick := &pb.Tick{Generation: t.generation}
	if delay <= 0 {
		t.system.Send(t.owner, tick)
		return
	}
	t.timer = time.AfterFunc(delay, func() { t.system.Send(t.owner, tick) })
}

// Stop cancels the pending tick.
func (t *Timer) Stop() {
	if t.timer != nil {
		t.timer.Stop()
	}
	t.timer, t.generation = nil, 0
}

// Pending reports whether a tick is on its way.
func (t *Timer) Pending() bool { return t.generation != 0 }

// Fired reports whether tick is this timer's current one, and if so leaves the timer stopped.
func (t *Timer) Fired(tick *pb.Tick) bool {
	if tick.Generation != t.generation {
		return false
	}
	t.timer, t.generation = nil, 0
	return true
}
