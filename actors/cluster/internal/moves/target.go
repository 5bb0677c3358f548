package moves

import (
	"github.com/understudy-db/understudy/actors/internal/ledger"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

func (b *Book) tendImport(m *move) {
	if m.stage == ledger.Taken {
		b.tendTaken(m)
		return
	}
	if !m.inDoubt {
		b.followKeys(m)
	}
	switch {
	case m.inDoubt:
		b.tendDoubt(m)
	case m.stage == notEntered && m.offered:
		b.say(m, wordWait)
	case m.stage == notEntered:
		b.say(m, wordWant)
	case m.stage == ledger.Importing && !b.committed(m.since):
		b.say(m, wordWait)
	case m.stage == ledger.Importing || m.stage == ledger.Copied && b.status.Safe < m.since:
		b.say(m, wordAccepted)
	case m.stage == ledger.Copied:
		b.cluster.RaiseFloor(m.since)
		b.say(m, wordCopied)
	case b.committed(m.since):
		b.say(m, wordReady)
	default:
		b.say(m, wordCopied)
	}
}

// followKeys goes on to the stage that the keys have reached.
func (b *Book) followKeys(m *move) {
	trouble := b.trouble(m)
	switch {
	case trouble != "":
		b.withdraw(m, failure("%s", trouble))
	case m.stage == notEntered && m.offered && len(m.slots.Intersect(b.stale)) == 0:
		b.advance(m, ledger.Importing)
	case m.stage == ledger.Importing && b.progress(m).GetCopied():
		b.advance(m, ledger.Copied)
	case m.stage == ledger.Copied && b.progress(m).GetSealed():
		b.advance(m, ledger.Ready)
	}
}

// withdraw has an import end, if that can still be.
func (b *Book) withdraw(m *move, how verdict) {
	m.inDoubt, m.verdict = true, how
	m.mayHaveSaidReady = m.stage == ledger.Ready
}

func (b *Book) tendDoubt(m *move) {
	switch {
	case !m.mayHaveSaidReady:
		b.drop(m, m.verdict)
		b.answer(m.peerNode, lastWord(m.id, m.verdict))
	case !b.peerGone(m):
		b.say(m, wordCancel)
	case len(m.slots.Intersect(b.cluster.SlotsOutside(b.cluster.Myself().ShardId))) > 0:
		b.drop(m, failure("the source's shard has left the cluster, and another has its slots"))
	default:
		// The source has been forgotten, so this is the only copy.
		b.advance(m, ledger.Taken)
	}
}

// tendTaken claims the slots, and again whenever a master that has not heard of the move outbids
// that, until the source has let go of them.
func (b *Book) tendTaken(m *move) {
	if !b.committed(m.since) {
		return
	}
	missing := m.slots.Minus(b.cluster.SlotsOf(b.cluster.Myself().ShardId))
	if len(missing) > 0 && b.cluster.Supported() {
		b.cluster.Claim(missing)
	}
	_, peerExists := b.cluster.MasterOf(m.peer)
	switch {
	case !b.owns(m.slots):
	case m.released || !peerExists:
		b.end(m, verdict{phase: succeeded})
	default:
		b.say(m, wordTaken)
	}
}

func (b *Book) hearSource(m *move, note *pb.MoveNote) {
	hasEveryKey := m.stage == ledger.Copied || m.stage == ledger.Ready
	switch word := note.Word; {
	case m.stage == ledger.Taken:
		m.released = m.released || word == wordDone
	case word == wordOffer:
		m.offered = true
	case (word == wordGiven || word == wordDone) && hasEveryKey:
		b.advance(m, ledger.Taken)
		m.released = word == wordDone
	case word == wordGiven || word == wordDone || word == wordWithdraw:
		how := failure("a master restarted or was replaced; start the move again")
		b.drop(m, how)
		master, _ := b.cluster.MasterOf(m.peer)
		b.answer(master, lastWord(m.id, how))
	case word == wordFailed || word == wordCancelled:
		b.drop(m, verdictIn(note))
	}
}

// drop ends an import, and has its keys deleted.
func (b *Book) drop(m *move, how verdict) {
	if m.stage != notEntered {
		b.stale = b.stale.Union(m.slots)
	}
	b.end(m, how)
}
