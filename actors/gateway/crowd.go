package gateway

import (
	"time"

	"github.com/understudy-db/understudy/actors/internal/regroup"
)

const (
	// A loop is crowded once this many connections have sent something within one window.
	crowdWindow = time.Millisecond
	crowdFrom   = 24
	maxGathered = 16
)

// crowd counts the connections that are active. Among many, a loop waits a moment for several
// requests, since waking costs as much as serving one. With few, the wait would be all that they see.
type crowd struct {
	window      uint64
	began       time.Duration
	count, last int
}

func (w *crowd) note(c *connection) {
	if c.activeIn != w.window {
		c.activeIn = w.window
		w.count++
	}
}

// worthAwaiting returns how many requests to wake for. It is never most of those that can come.
func (w *crowd) worthAwaiting(now time.Duration) int {
	age := now - w.began
	if age >= crowdWindow {
		w.last = w.count * int(crowdWindow) / int(age)
		w.window, w.began, w.count = w.window+1, now, 0
	}
	if w.last < crowdFrom {
		return 1
	}
	return min(w.last/3, maxGathered)
}

// returning is the clients that a commit has just released, for which the next round waits.
type returning struct {
	heldSince time.Duration
	until     wakeRule
}

func (r *returning) release(clients int, now, gatherTime time.Duration) {
	took := now - r.heldSince
	awaited, patience := regroup.Await(clients, took)
	if awaited > 0 && gatherTime > 0 && took > gatherTime {
		r.until = wakeRule{events: awaited, gatherTime: patience, orNone: true}
	}
}
