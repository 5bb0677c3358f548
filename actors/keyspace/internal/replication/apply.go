package replication

import (
	"errors"
	"slices"

	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

func (r *Replication) batchArrived(batch *pb.LinkBatch) {
	u := &r.upstream
	if u.stage != connected || batch.Session != u.session {
		return
	}
	r.counters.bytesIn += int64(len(batch.Data))
	u.held, u.lastHeard = append(u.held, batch), r.now()
	r.applyBatches()
}

func (r *Replication) applyBatches() {
	for u := &r.upstream; len(u.held) > 0 && !r.e.Holding(); {
		batch := u.held[0]
		u.held = slices.Delete(u.held, 0, 1)
		r.apply(batch)
	}
}

// applyHeld goes on with the stream once a pause or script has ended. It does so in a turn of its
// own, since the effects of this one have already gone to the AOF.
func (r *Replication) applyHeld() {
	u := &r.upstream
	if len(u.held) == 0 || r.e.Holding() || u.resume.Pending() {
		return
	}
	u.resume = r.e.After(0, r.applyBatches)
}

func (r *Replication) apply(batch *pb.LinkBatch) {
	u, client := &r.upstream, r.upstream.client
	args, counts := batch.Commands.Args, batch.Commands.ArgCounts
	ahead := store.Lookahead{Args: args, Counts: counts}
	for _, count := range counts {
		ahead.Step(client.DB.Data)
		failures := r.e.Stats.ErrorReplies
		err := r.e.Execute(client, args[:count:count])
		if err != nil || r.e.Stats.ErrorReplies > failures {
			r.diverged(args[0], err)
		}
		args = args[count:]
	}
	// Replicas of this replica get the master's bytes as they are, so that all offsets agree.
	r.e.Effects.Stream.Append(batch.Data)
	u.synced.note(r.e.Effects.Sequence, r.Offset())
	if r.voter != nil {
		// A commit may be waiting for bytes that the AOF has no need of.
		r.logAdvanced()
	}
	r.e.Send(linkPath, batch)
}

// diverged reports a command that worked on the master and failed here.
func (r *Replication) diverged(name []byte, err error) {
	text := "a command of the transaction failed"
	if err != nil {
		text = engine.ErrorText(err)
	}
	command := "<unknown>"
	if spec := r.e.Commands.Named(string(name)); spec != nil {
		command = spec.FullName
	}
	r.counters.unexpectedErrors++
	r.warn("== CRITICAL == This replica is sending an error to its master: '%.256s' after processing the command '%s'", text, command)
	// A writable replica is expected to differ.
	if policy := r.settings().PropagationErrorBehavior; policy != "ignore" && r.settings().ReplicaReadOnly {
		r.e.Fatal(errors.New("a command from the master failed here, and propagation-error-behavior is " + policy))
	}
}

func (r *Replication) sendDueAck() {
	u := &r.upstream
	if !u.ackDue || u.stage != connected {
		return
	}
	u.ackDue = false
	ack := &pb.LinkAck{Session: u.session, Offset: r.Offset(), SyncedOffset: r.SyncedOffset()}
	if r.voter != nil {
		r.voter.sign(ack)
	}
	r.e.Send(linkPath, ack)
}

// SyncedOffset returns how far a replica's AOF has the stream safely on disk, or -1.
func (r *Replication) SyncedOffset() int64 {
	if log := r.files.LogState(); log.Enabled && log.Whole {
		return r.upstream.synced.reach(log.Synced)
	}
	return -1
}

func (r *Replication) logAdvanced() {
	if r.voter != nil {
		r.voter.advance()
	}
	if !r.e.Mode.Replica {
		r.releaseWaiters()
	} else if synced := r.SyncedOffset(); synced != r.upstream.synced.reported {
		r.upstream.synced.reported, r.upstream.ackDue = synced, true
	}
}

// syncedOffsets translates the AOF's sequence numbers into offsets of the master's stream.
type syncedOffsets struct {
	// Oldest first. Only the first may have been reached.
	marks    []mark
	reported int64
}

type mark struct {
	sequence uint64
	offset   int64
}

// note records that the stream up to offset is logged by sequence.
func (s *syncedOffsets) note(sequence uint64, offset int64) {
	const maxMarks = 4096
	if last := len(s.marks) - 1; last >= 0 && s.marks[last].sequence == sequence || len(s.marks) == maxMarks {
		s.marks = s.marks[:last]
	}
	s.marks = append(s.marks, mark{sequence, offset})
}

func (s *syncedOffsets) reach(synced uint64) int64 {
	reached := 0
	for reached < len(s.marks) && s.marks[reached].sequence <= synced {
		reached++
	}
	if reached == 0 {
		return -1
	}
	s.marks = slices.Delete(s.marks, 0, reached-1)
	return s.marks[0].offset
}
