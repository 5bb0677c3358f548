package commit

import (
	"time"

	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
)

// A batch costs every voter a sync, whatever its size. So a master's next batch waits for the last to
// commit, unless that takes this long or the batch has grown this large.
const (
	maxGatherTime  = 4 * time.Millisecond
	maxGatherBytes = 64 << 10
)

type sentBatch struct {
	sequence uint64
	at       time.Duration
	timeout  *engine.Timer
}

// Gathers reports whether the AOF's next batch had better wait. With false the batch must leave.
func (c *Commits) Gathers() bool {
	e, last := c.e, &c.batch
	now := e.Elapsed()
	left := last.at + maxGatherTime - now
	committed := c.replies.hold.Writes >= last.sequence
	if !c.leads() || committed || left <= 0 || e.Effects.Log.Pending() >= maxGatherBytes {
		last.sequence, last.at = e.Effects.Sequence, now
		return false
	}
	if !last.timeout.Pending() {
		// The tick is a message, at whose end the question is asked again.
		last.timeout = e.After(left, func() {})
	}
	return true
}

// HoldsStream is part of stream.Voter. It keeps the stream in step with the AOF's batches, before
// which nothing can commit.
func (c *Commits) HoldsStream() bool {
	effects := &c.e.Effects
	return c.leads() && effects.Log.Pending() > 0 && effects.Stream.Pending() < maxGatherBytes
}
