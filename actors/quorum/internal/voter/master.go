package voter

import (
	"math"
	"slices"

	"github.com/understudy-db/understudy/actors/internal/quorum"
	"github.com/understudy-db/understudy/actors/internal/tree"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// Spent messages go back with the next that goes their way, so few ever wait.
const maxSpareMessages = 8

// master is the host's side of a quorum.Term.
type master struct {
	// term numbers the terms, so that the keyspace's word on an earlier one is not taken for this.
	term uint64
	// waitingEntry is the term's first, until the stream has its new name.
	waitingEntry *pb.CommitEntry

	// What the last look at the timeouts found, and the write that was overdue.
	isolated, syncing bool
	overdue           int64
	sent              commitState

	spare []*pb.CommitState
	spent []*pb.CommitProgress
}

type commitState struct {
	commit, servesUntil int64
	refuses, overdue    bool
}

func (m *master) begin() { *m = master{term: m.term + 1, spare: m.spare, spent: m.spent} }

// greeting is a connection over which a server has asked to follow this one.
type greeting struct {
	// toldLeading says that the answer named this server as the master of term. The connection's
	// reports count in no other.
	toldLeading bool
	term        uint64
	// Its node as its reports name it, whether that wants to be a voter, and when it last said so.
	node    string
	joins   bool
	heardAt int64
}

// follower returns nil unless the connection was greeted in the present term.
func (v *Voter) follower(connection uint64) *greeting {
	from := v.greetings[connection]
	if from == nil || !from.toldLeading || from.term != v.master.term {
		return nil
	}
	return from
}

func (v *Voter) progressed(progress *pb.CommitProgress) {
	m := &v.master
	m.spare = append(m.spare, progress.Spent[:min(len(progress.Spent), maxSpareMessages-len(m.spare))]...)
	progress.Spent = progress.Spent[:0]
	term := v.node.Term()
	if term != nil && progress.Term == m.term {
		v.takeProgress(term, progress)
	}
	if len(m.spent) < maxSpareMessages {
		m.spent = append(m.spent, progress)
	}
	v.advance()
}

func (v *Voter) takeProgress(term *quorum.Term, progress *pb.CommitProgress) {
	if progress.EntryEnd != 0 {
		if !term.Begun() {
			v.files.startVouching()
		}
		term.Appended(progress.EntryEnd)
	}
	if progress.BeatEnd != 0 {
		v.offset = progress.BeatEnd
		term.Beat(progress.AtMs, progress.BeatEnd)
	}
	term.Excuse(progress.ExcusedUntilMs)
	if progress.Synced >= 0 {
		v.vouch(progress.Synced, progress.Kept, v.commitToMark(term, progress))
	}
	awaited := progress.Awaited
	if awaited == 0 {
		awaited = math.MaxInt64
	}
	for _, ack := range progress.Acks {
		v.acknowledged(term, ack, awaited)
	}
	if progress.Periodic {
		v.checkTimeouts(term, progress)
	}
}

// commitToMark is zero unless the mark is written anyway or a beat is due, so that a commit costs no write of its own.
func (v *Voter) commitToMark(term *quorum.Term, progress *pb.CommitProgress) int64 {
	if !progress.Periodic && progress.Kept.Offset == v.node.Mark().Offset {
		return 0
	}
	return min(max(term.Commit(), 0), progress.Kept.Offset)
}

func (v *Voter) acknowledged(term *quorum.Term, ack *pb.CommitAck, awaited int64) {
	from := v.follower(ack.Connection)
	if from == nil {
		return
	}
	if ack.Signed {
		from.node, from.joins, from.heardAt = ack.Node, ack.Joins, v.now
		term.Acknowledged(v.now, quorum.Ack{ID: ack.Node, Applied: ack.Applied, Synced: ack.Synced, Joins: ack.Joins})
	}
	term.Receiving(v.now, from.node, ack.Received, awaited)
}

// checkTimeouts goes by the keyspace's time, at which it had taken all the reports that it passes on.
func (v *Voter) checkTimeouts(term *quorum.Term, progress *pb.CommitProgress) {
	m := &v.master
	m.isolated = term.Isolated(progress.AtMs, v.timeoutMs())
	m.syncing = slices.ContainsFunc(progress.Syncing, func(connection uint64) bool { return v.follower(connection) != nil })
	m.overdue = 0
	if progress.Awaited != 0 && term.Overdue(progress.AtMs, progress.AwaitedSinceMs, v.timeoutMs()) {
		m.overdue = progress.Awaited
	}
	// The keyspace drops the waiting clients each time that it hears of an overdue write.
	m.sent.overdue = m.sent.overdue && m.overdue == 0
}

// advance tells the keyspace of any change in what is committed, or in the lease.
func (v *Voter) advance() {
	m, term := &v.master, v.node.Term()
	if term == nil || !term.Begun() {
		return
	}
	commit := term.Advance(v.now, v.files.vouched)
	m.isolated = m.isolated && term.Isolated(v.now, v.timeoutMs())
	if commit >= m.overdue {
		m.overdue = 0
	}
	state := commitState{
		commit: commit, servesUntil: term.ServesUntil(),
		refuses: m.isolated || !v.node.Log().Formed() && v.now >= v.shard.joinersUntil, overdue: m.overdue != 0,
	}
	if state == m.sent {
		return
	}
	m.sent = state
	message := m.takeSpare()
	message.Term, message.Commit, message.ServesUntilMs = m.term, state.commit, state.servesUntil
	message.Refuses, message.Overdue = state.refuses, state.overdue
	message.Mark = 0
	mark := v.node.Mark()
	if mark.Entry.Epoch == v.node.Log().Epoch {
		message.Mark = mark.Offset
	}
	message.Spent, m.spent = m.spent, message.Spent[:0]
	// INFO must not say that the master serves while it still shows an earlier entry or state.
	v.report()
	v.Send(tree.Keyspace, message)
}

func (m *master) takeSpare() *pb.CommitState {
	last := len(m.spare) - 1
	if last < 0 {
		return &pb.CommitState{}
	}
	spare := m.spare[last]
	m.spare = m.spare[:last]
	return spare
}
