package engine

import (
	"math"
	"slices"

	"github.com/understudy-db/understudy/actors/keyspace/internal/command"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// Open is a watermark that holds nothing back.
const Open = math.MaxUint64

// Gate decides how far Effects.Sequence is committed. A reply that made an effect waits in the
// gateway for the write watermark, and one that saw data for the read watermark.
type Gate struct {
	// Held, if set, hears of each reply that must wait, and of the sequence number that it waits for.
	Held        func(client *Client, sequence uint64)
	holds       []*Hold
	heldReplies uint64
}

func (g *Gate) noteHeld(client *Client, sequence uint64) {
	g.heldReplies++
	if g.Held != nil {
		g.Held(client, sequence)
	}
}

// HeldReplies counts the times that a client has had to wait for a commit. It takes the replies of
// the present message, which have yet to be marked, for held.
func (e *Engine) HeldReplies() uint64 {
	count := e.Gate.heldReplies
	for _, client := range e.output.clients {
		if client.Gated() {
			count++
		}
	}
	return count
}

// Committed reports whether the writes up to a sequence number may be acknowledged.
func (e *Engine) Committed(sequence uint64) bool {
	return e.Gate.watermarks(sequence).writes >= sequence
}

// Gated reports whether the present message has given the client a reply that must pass the gate.
func (c *Client) Gated() bool { return c.gate != pb.Gate_GATE_UNSPECIFIED }

// AwaitCommit holds the command's reply as if it had made an effect.
func (c *Call) AwaitCommit() { c.Client.gate = pb.Gate_GATE_WRITES }

// Hold is one policy's say in that: the sequence numbers up to which it is satisfied. To start
// holding, set a field to the present sequence; a watermark never goes back.
type Hold struct{ Writes, Reads uint64 }

// NewHold adds a policy, open at first.
func (g *Gate) NewHold() *Hold {
	hold := &Hold{Writes: Open, Reads: Open}
	g.holds = append(g.holds, hold)
	return hold
}

// awaitedSequence returns what a reply that leaves now may depend on. The messages and invalidations
// that a stopped script has caused depend on its writes, which will be the next unit.
func (e *Engine) awaitedSequence() uint64 {
	if !e.suspension.active || !e.Effects.Log.Enabled {
		return e.Effects.Sequence
	}
	logs := func(effect command.Effect) bool { return effect.Targets&command.ToLog != 0 }
	holdsReads := func(hold *Hold) bool { return hold.Reads != Open }
	if slices.ContainsFunc(e.Gate.holds, holdsReads) && slices.ContainsFunc(e.suspension.unit.effects.Entries, logs) {
		return e.Effects.Sequence + 1
	}
	return e.Effects.Sequence
}

type watermarks struct{ writes, reads uint64 }

func (g *Gate) watermarks(sequence uint64) watermarks {
	marks := watermarks{sequence, sequence}
	for _, hold := range g.holds {
		marks.writes, marks.reads = min(marks.writes, hold.Writes), min(marks.reads, hold.Reads)
	}
	return marks
}

func (m watermarks) holds(gate pb.Gate, sequence uint64) bool {
	return gate == pb.Gate_GATE_WRITES && sequence > m.writes || gate == pb.Gate_GATE_READS && sequence > m.reads
}
