package commit

import (
	"github.com/understudy-db/understudy/actors/internal/quorum"
	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/internal/tree"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	"github.com/understudy-db/understudy/proto/resp"
	"github.com/understudy-db/understudy/proto/reuse"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const maxSpareMessages = 8

// reports gathers what a master's quorum actor has yet to hear. At most one report leaves with
// each message, and the messages of both sides go back with the other's for reuse.
type reports struct {
	next          *pb.CommitProgress
	due, periodic bool
	// Where an entry and a beat end that have not been reported, or zero.
	entryEnd, beatEnd int64
	beatAt, tickAt    int64
	excusedUntil      int64
	// log is the state of the AOF at the last report.
	log engine.LogState

	votes engine.Attachment[vote]
	spare []*pb.CommitProgress
	spent []*pb.CommitState
}

// vote is what a replica's signed reports have said.
type vote struct {
	node            string
	synced, heardAt int64
}

func (r *reports) begin() { r.next, r.entryEnd, r.beatEnd = nil, 0, 0 }

func (r *reports) excuse(until int64) { r.excusedUntil = max(r.excusedUntil, until) }

func (r *reports) pending() *pb.CommitProgress {
	last := len(r.spare) - 1
	switch {
	case r.next != nil:
	case last < 0:
		r.next = &pb.CommitProgress{Kept: &pb.KeptPoint{}}
	default:
		r.next, r.spare = r.spare[last], r.spare[:last]
		r.next.Acks, r.next.Syncing = r.next.Acks[:0], r.next.Syncing[:0]
	}
	return r.next
}

func (r *reports) recycle(state *pb.CommitState) {
	r.spare = append(r.spare, state.Spent[:min(len(state.Spent), maxSpareMessages-len(r.spare))]...)
	state.Spent = state.Spent[:0]
	if len(r.spent) < maxSpareMessages {
		r.spent = append(r.spent, state)
	}
}

// Acknowledged is part of stream.Voter. The options name the replica if its report is a vote.
func (c *Commits) Acknowledged(client *engine.Client, applied, synced int64, options [][]byte) {
	if !c.leads() {
		return
	}
	from, ack := c.reports.votes.Of(client), reuse.Next(&c.reports.pending().Acks)
	ack.Connection, ack.Received, ack.Applied, ack.Synced = client.ID, applied, applied, synced
	ack.Signed, ack.Joins = false, false
	for ; len(options) >= 2; options = options[2:] {
		name, value := options[0], options[1]
		switch {
		case redis.Is(name, "voter") || redis.Is(name, "reluctant-voter"):
			if from.node == "" && quorum.IsID(string(value)) {
				from.node = string(value)
			}
			ack.Signed, ack.Joins = from.node != "", redis.Is(name, "voter")
		case redis.Is(name, "received"):
			received, _ := resp.ParseInt(value) // zero is no news
			ack.Received = max(applied, min(received, c.stream.Offset()))
		}
	}
	ack.Node = from.node
	if ack.Signed {
		from.synced = synced
	}
	from.heardAt = c.nowMs()
	c.reports.due = true
}

func (c *Commits) report() {
	log, r := c.e.Effects.Logged, &c.reports
	if r.due || log.Synced != r.log.Synced || log.Whole != r.log.Whole {
		// A unit of the AOF that adds nothing to the stream waits for the disk alone.
		c.releaseReplies()
		c.sendReport()
	}
}

func (c *Commits) sendReport() {
	r := &c.reports
	report := r.pending()
	report.Term, report.AtMs, report.Periodic = c.term.number, c.nowMs(), r.periodic
	report.EntryEnd, report.BeatEnd, report.ExcusedUntilMs = r.entryEnd, r.beatEnd, r.excusedUntil
	if r.beatEnd != 0 {
		report.AtMs = r.beatAt
	}
	c.kept.note(c.e)
	c.kept.describe(c.e, report.Kept)
	report.Synced = c.syncedHere()
	report.Awaited, report.AwaitedSinceMs = 0, 0
	if len(c.replies.uncommitted) > 0 {
		oldest := c.replies.uncommitted[0]
		report.Awaited, report.AwaitedSinceMs = oldest.offset, oldest.atMs
	}
	if r.periodic {
		for replica := range c.stream.Replicas {
			if r.votes.Peek(replica.Client) == nil {
				report.Syncing = append(report.Syncing, replica.Client.ID)
			}
		}
	}
	report.Spent, r.spent = r.spent, report.Spent[:0]
	r.next, r.due, r.periodic, r.entryEnd, r.beatEnd = nil, false, false, 0, 0
	r.log = c.e.Effects.Logged
	c.e.Send(tree.Quorum, report)
}
