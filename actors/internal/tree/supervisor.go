package tree

import (
	"fmt"
	"time"

	"github.com/asynkron/protoactor-go/actor"
)

// An actor that fails more often than this is not going to recover.
const (
	maxRestarts   = 10
	restartWindow = 10 * time.Second
)

type failureHistory struct {
	count       uint64
	lastReason  string
	lastAt      time.Time
	windowStart time.Time
	inWindow    int
}

func (h *failureHistory) record(reason string, now time.Time) {
	if now.Sub(h.windowStart) > restartWindow {
		h.windowStart, h.inWindow = now, 0
	}
	h.count++
	h.inWindow++
	h.lastReason, h.lastAt = reason, now
}

// inherit adds the failures of a child that has stopped. They do not count towards the limit.
func (h *failureHistory) inherit(name string, child failureHistory) {
	h.count += child.count
	if child.lastAt.After(h.lastAt) {
		h.lastReason, h.lastAt = name+": "+child.lastReason, child.lastAt
	}
}

// supervisor restarts a failed actor or ends the process. It never runs on without the actor.
type supervisor struct{ system *System }

func (s supervisor) HandleFailure(_ *actor.ActorSystem, parent actor.Supervisor, child *actor.PID, _ *actor.RestartStatistics, reason, _ any) {
	box := s.system.mailbox(child.Id)
	if box == nil {
		return
	}
	box.mu.Lock()
	vital, recent := box.vital, box.failures.inWindow
	box.mu.Unlock()
	switch {
	case vital:
		parent.StopChildren(child)
		s.system.fatal(fmt.Errorf("the %s actor failed and cannot be restarted safely: %v", child.Id, reason))
	case recent > maxRestarts:
		parent.StopChildren(child)
		s.system.fatal(fmt.Errorf("the %s actor failed %d times in %v: %v", child.Id, recent, restartWindow, reason))
	default:
		parent.RestartChildren(child)
	}
}
