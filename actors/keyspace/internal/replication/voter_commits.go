package replication

import (
	"slices"
	"strconv"
	"time"

	"github.com/understudy-db/understudy/actors/internal/quorum"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	"github.com/understudy-db/understudy/proto/resp"
)

const (
	errNoQuorumToRead = engine.Error("MASTERDOWN No majority of the voters confirms this server as the master.")
	errDeposed        = engine.Error("MASTERDOWN This server was the master, and has yet to sync with the new one.")

	seesData       = engine.Write | engine.ReadOnly | engine.Scripted | engine.Blocking
	maxUncommitted = 4096
)

// commits holds a master's replies until a majority has what they saw.
type commits struct {
	hold *engine.Hold
	// The ends of the turns whose writes are not committed, oldest first.
	uncommitted []turn
	// awaited is the sequence number that each client's last held reply waits for.
	awaited engine.Attachment[uint64]
	// overdue says that the oldest turn has waited for durability-timeout.
	overdue     bool
	servesUntil int64
	// postponed says that commands wait for a majority's word.
	postponed bool
	watched   *quorum.Term
	lastBatch sentBatch
}

type turn struct {
	mark
	atMs int64
}

func (v *voter) installCommits() {
	e := v.r.e
	v.hold, v.awaited = e.Gate.NewHold(), engine.NewAttachment[uint64](e)
	e.Gate.Held = func(client *engine.Client, sequence uint64) { *v.awaited.Of(client) = sequence }
	v.r.files.Hooks.Gathers = v.gathers
	e.Guard(engine.StageReplicas, v.guard)
}

func (v *voter) timeoutMs() int64 { return v.r.settings().DurabilityTimeout }

func (v *voter) guard(c *engine.Call) error {
	err := v.admit(c)
	if err != nil {
		// The command sees nothing, so its refusal must not wait for a commit.
		c.Flags &^= seesData
	}
	return err
}

// admit reads the clock after the command has arrived, so a lease that holds now held at some
// moment of the command, however long the process is stopped afterwards.
func (v *voter) admit(c *engine.Call) error {
	e := v.r.e
	if c.Flags&(seesData|engine.MayReplicate) == 0 || c.Caller != nil || c.Obeyed() || e.Mode.Loading {
		return nil
	}
	if e.Mode.Replica {
		if c.Flags&seesData != 0 && c.Flags&engine.Write == 0 && v.node.Log().Master() == v.node.ID() {
			return errDeposed
		}
		return nil
	}
	switch now, term := v.nowMs(), v.node.Term(); {
	case term == nil && v.node.Standing() && c.Flags&seesData != 0 && now < quorum.LeaseMs+v.timeoutMs():
		// A client of a server that has just started had better wait for its election.
		v.postponed = true
		return engine.ErrPostpone
	case term == nil || v.overdue:
	case now < v.servesUntil || c.Flags&seesData == 0:
		return nil
	case v.node.Log().Formed() && !v.lostMajority(now):
		v.postponed = true
		return engine.ErrPostpone
	}
	if c.Flags&engine.ReadOnly != 0 && c.Flags&engine.Write == 0 {
		return errNoQuorumToRead
	}
	return errNoReplicas
}

func (v *voter) lostMajority(now int64) bool {
	term := v.node.Term()
	return now > max(term.ConfirmedAt(), term.NotBefore())+max(v.timeoutMs(), quorum.LeaseMs)
}

func (v *voter) beginCommits() {
	sequence := v.r.e.Effects.Sequence
	*v.hold = engine.Hold{Writes: sequence, Reads: sequence}
}

// watchTerm has a new term looked at as soon as it may commit.
func (v *voter) watchTerm() {
	if term := v.node.Term(); term != v.watched {
		v.watched = term
		term.Beat(v.nowMs())
		v.r.e.After(time.Duration(term.NotBefore()-v.nowMs()+1)*time.Millisecond, v.advance)
	}
}

// endTurn notes where this message's writes end in the stream.
func (v *voter) endTurn() {
	sequence, last := v.r.e.Effects.Sequence, len(v.uncommitted)-1
	switch end := (mark{sequence, v.r.Offset()}); {
	case !v.leads() || sequence == v.hold.Writes || last >= 0 && v.uncommitted[last].sequence == sequence:
	case last == maxUncommitted:
		v.uncommitted[last].mark = end
	default:
		v.uncommitted = append(v.uncommitted, turn{end, v.nowMs()})
	}
}

// syncedHere returns how far the stream is in this server's own AOF, or -1 if that is not known.
func (v *voter) syncedHere(synced uint64) int64 {
	if synced >= v.r.e.Effects.Sequence {
		return v.r.Offset()
	}
	offset := int64(-1)
	for _, t := range v.uncommitted {
		if t.sequence > synced {
			break
		}
		offset = t.offset
	}
	return offset
}

// advance lets go of the replies whose writes have committed.
func (v *voter) advance() {
	term, log := v.node.Term(), v.r.files.LogState()
	if term == nil || !log.Whole {
		return
	}
	now := v.nowMs()
	commit, done := term.Advance(now, v.syncedHere(log.Synced)), 0
	for _, t := range v.uncommitted {
		if t.offset > commit || t.sequence > log.Synced {
			break
		}
		*v.hold, done = engine.Hold{Writes: t.sequence, Reads: t.sequence}, done+1
	}
	v.uncommitted = slices.Delete(v.uncommitted, 0, done)
	v.overdue = v.overdue && v.isOverdue(now)
	if v.servesUntil = term.ServesUntil(); now < v.servesUntil {
		v.resumePostponed()
	}
}

func (v *voter) isOverdue(now int64) bool {
	return len(v.uncommitted) > 0 && now > max(v.uncommitted[0].atMs, v.node.Term().NotBefore())+v.timeoutMs()
}

func (v *voter) resumePostponed() {
	if v.postponed {
		v.postponed = false
		v.r.e.ResumePostponed()
	}
}

func (v *voter) beatRegularly() {
	r := v.r
	r.e.After(quorum.BeatMs*time.Millisecond, v.beatRegularly)
	v.resumePostponed()
	term := v.node.Term()
	if term == nil {
		return
	}
	if len(r.replicas) > 0 {
		commit := strconv.FormatInt(max(0, term.Commit()), 10)
		r.e.Effects.Stream.Append(resp.AppendCommand(nil, "REPLCONF", "GETACK", "*", commitOption, commit))
		term.Beat(v.nowMs())
		r.flushStream()
	}
	v.advance()
	if v.overdue = v.isOverdue(v.nowMs()); v.overdue {
		v.dropWaitingClients()
	}
}

// dropWaitingClients disconnects those whose replies wait for a commit. No reply would be true:
// a later master may or may not have their writes.
func (v *voter) dropWaitingClients() {
	e, dropped := v.r.e, 0
	if e.Effects.Sequence == v.hold.Writes {
		return
	}
	for client := range e.EachClient {
		if awaited := v.awaited.Peek(client); client.Gated() || awaited != nil && *awaited > v.hold.Writes {
			e.CloseClient(client)
			dropped++
		}
	}
	if dropped > 0 {
		v.r.warn("Disconnected %d clients whose commands no majority has committed. Their writes may or may not take effect.", dropped)
	}
}

func (v *voter) abandonCommits() {
	v.dropWaitingClients()
	v.uncommitted, v.overdue, v.servesUntil, v.watched = nil, false, 0, nil
	*v.hold = engine.Hold{Writes: engine.Open, Reads: engine.Open}
	v.resumePostponed()
}
