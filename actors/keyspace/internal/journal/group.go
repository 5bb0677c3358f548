package journal

import (
	"time"

	"github.com/understudy-db/understudy/actors/internal/regroup"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
)

// A sync costs little beside a batch of this size.
const maxGroupBytes = 64 << 10

// group sizes the batches that each cost a sync: the next waits for the clients that the last has released.
type group struct {
	// HeldReplies when the last batch left, and how many of them were that batch's.
	heldAtSend, inLastBatch uint64
	sentAt                  time.Duration

	// released says that the last batch has committed, which has set the next one's size and time.
	released bool
	wanted   uint64
	deadline time.Duration
	timeout  *engine.Timer
}

func (g *group) sent(held uint64, now time.Duration) {
	g.inLastBatch, g.heldAtSend = held-g.heldAtSend, held
	g.sentAt, g.released = now, false
}

func (g *group) release(held uint64, now time.Duration) {
	awaited, patience := regroup.Await(int(g.inLastBatch), now-g.sentAt)
	g.released, g.wanted, g.deadline = true, held+uint64(awaited), now+patience
}

// timeLeft is zero once the next batch should leave.
func (g *group) timeLeft(held uint64, now time.Duration) time.Duration {
	if !g.released || held >= g.wanted {
		return 0
	}
	return max(g.deadline-now, 0)
}

// noteCommit follows every message.
func (j *Journal) noteCommit() {
	if j.policy.Fsync == "always" && !j.group.released && j.inFlight == 0 && j.e.Committed(j.sentSequence) {
		j.group.release(j.e.HeldReplies(), j.e.Elapsed())
	}
}

// awaitsClients reports whether the next batch had better wait for those that the last has released.
func (j *Journal) awaitsClients() bool {
	gathers := j.e.Settings.Network.GetGatewayGatherUs() > 0
	if !gathers || j.policy.Fsync != "always" || j.e.Effects.Log.Pending() >= maxGroupBytes {
		return false
	}
	left := j.group.timeLeft(j.e.HeldReplies(), j.e.Elapsed())
	if left > 0 && !j.group.timeout.Pending() {
		// The tick is a message, at whose end the question is asked again.
		j.group.timeout = j.e.After(regroup.MaxWait, func() {})
	}
	return left > 0
}
