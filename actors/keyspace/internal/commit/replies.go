package commit

import (
	"fmt"
	"slices"

	"github.com/understudy-db/understudy/actors/internal/quorum"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
)

// Beyond this many, the last turn takes in the next.
const maxTurns = 4096

// replies holds a master's replies until a majority has what they saw.
type replies struct {
	hold *engine.Hold
	// uncommitted has the turns whose writes are not committed, oldest first.
	uncommitted []turn
	// awaited is the sequence number that each client's last held reply waits for.
	awaited engine.Attachment[uint64]
	// abandoned says that the term has ended and the gate is still shut.
	abandoned bool
}

// turn is where one message's writes end, in the AOF and in the stream.
type turn struct {
	sequence     uint64
	offset, atMs int64
}

func (c *Commits) installReplies() {
	r := &c.replies
	r.hold, r.awaited = c.e.Gate.NewHold(), engine.NewAttachment[uint64](c.e)
	c.e.Gate.Held = func(client *engine.Client, sequence uint64) { *r.awaited.Of(client) = sequence }
}

func (c *Commits) holdReplies() {
	r, sequence := &c.replies, c.e.Effects.Sequence
	// After a term that has only just ended, the gate stays where it is until this one commits.
	if !r.abandoned {
		*r.hold = engine.Hold{Writes: sequence, Reads: sequence}
	}
	r.abandoned = false
}

// noteWrites notes where this message's writes end.
func (c *Commits) noteWrites() {
	r, sequence := &c.replies, c.e.Effects.Sequence
	last := len(r.uncommitted) - 1
	if sequence == r.hold.Writes || last >= 0 && r.uncommitted[last].sequence == sequence {
		return
	}
	now, took := c.nowMs(), c.e.MessageAge().Milliseconds()
	if took > quorum.BeatMs {
		// The replicas are about to do the same work, and may be slower.
		c.reports.excuse(now + 2*took)
	}
	if last == maxTurns {
		r.uncommitted[last].sequence, r.uncommitted[last].offset = sequence, c.stream.Offset()
		return
	}
	r.uncommitted = append(r.uncommitted, turn{sequence, c.stream.Offset(), now})
}

// syncedHere returns how far the stream is in this server's own AOF, or -1 if that is not known.
func (c *Commits) syncedHere() int64 {
	log := c.e.Effects.Logged
	if !log.Whole {
		return -1
	}
	if log.Synced >= c.e.Effects.Sequence {
		return c.stream.Offset()
	}
	offset := int64(-1)
	for _, t := range c.replies.uncommitted {
		if t.sequence > log.Synced {
			break
		}
		offset = t.offset
	}
	return offset
}

func (c *Commits) releaseReplies() {
	r, done := &c.replies, 0
	for _, t := range r.uncommitted {
		if t.offset > c.term.commit || t.sequence > c.e.Effects.Logged.Synced {
			break
		}
		*r.hold = engine.Hold{Writes: t.sequence, Reads: t.sequence}
		done++
	}
	r.uncommitted = slices.Delete(r.uncommitted, 0, done)
}

// dropWaitingClients disconnects those whose replies wait for a commit. No reply would be true:
// a later master may or may not have their writes.
func (c *Commits) dropWaitingClients() {
	r, dropped := &c.replies, 0
	if c.e.Effects.Sequence == r.hold.Writes {
		return
	}
	for client := range c.e.EachClient {
		awaited := r.awaited.Peek(client)
		if client.Gated() || awaited != nil && *awaited > r.hold.Writes {
			c.e.CloseClient(client)
			dropped++
		}
	}
	if dropped > 0 {
		c.e.Log.Warn(fmt.Sprintf("Disconnected %d clients whose commands no majority has committed. Their writes may or may not take effect.", dropped))
	}
}

func (c *Commits) abandonReplies() {
	c.dropWaitingClients()
	c.replies.uncommitted, c.replies.abandoned = nil, true
}

// openGate waits for a stopped command to end: only then does the gateway hear that its client is
// dropped, and until then an open gate would let that client's earlier replies out.
func (c *Commits) openGate() {
	r := &c.replies
	if r.abandoned && !c.e.Suspended() {
		r.abandoned = false
		*r.hold = engine.Hold{Writes: engine.Open, Reads: engine.Open}
	}
}

// Leads reports whether a master may add to its stream. Without durability quorum it always may.
func (c *Commits) Leads() bool { return c == nil || c.leads() }

// Committed reports whether this master's term has committed the effects up to a sequence number,
// and with them all of earlier terms. Without durability quorum no voter is waited for.
func (c *Commits) Committed(sequence uint64) bool {
	return c == nil || c.leads() && c.term.commit >= 0 && c.replies.hold.Writes >= sequence
}
