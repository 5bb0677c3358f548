package replication

import (
	"time"

	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
)

// A batch costs every voter a sync, whatever its size. So a master's next batch waits for the last to
// commit, unless that takes this long or the batch has grown this large.
const (
	maxGatherTime  = 2 * time.Millisecond
	maxGatherBytes = 64 << 10
)

type sentBatch struct {
	sequence uint64
	at       time.Duration
	timeout  *engine.Timer
}

// gathers reports whether the AOF's next batch had better wait.
func (v *voter) gathers() bool {
	e, last := v.r.e, &v.lastBatch
	now := e.Elapsed()
	left := last.at + maxGatherTime - now
	if !v.leads() || v.hold.Writes >= last.sequence || left <= 0 || e.Effects.Log.Pending() >= maxGatherBytes {
		last.sequence, last.at = e.Effects.Sequence, now
		return false
	}
	if !last.timeout.Pending() {
		// The tick is a message, at whose end the question is asked again.
		last.timeout = e.After(left, func() {})
	}
	return true
}

// holdsStream keeps the stream in step with the AOF's batches, before which nothing can commit.
func (v *voter) holdsStream() bool {
	effects := &v.r.e.Effects
	return v.leads() && effects.Log.Pending() > 0 && effects.Stream.Pending() < maxGatherBytes
}
