package moves

import (
	"slices"

	"github.com/understudy-db/understudy/actors/internal/ledger"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

func (b *Book) tendExport(m *move) {
	lost := m.slots.Minus(b.cluster.Myself().Slots)
	if len(lost) > 0 {
		lost = lost.Intersect(b.cluster.SlotsOutside(b.cluster.Myself().ShardId))
	}
	mayBeTaken := m.stage == ledger.Given || m.inDoubt
	switch {
	case mayBeTaken && lost.Len() == m.slots.Len():
		b.finishExport(m)
	case m.stage == ledger.Given:
		b.tendGiven(m)
	case len(lost) > 0:
		b.stale = b.stale.Union(lost)
		b.callOff(m, failure("another master has taken some of the slots"))
	case m.stage == notEntered:
		b.awaitTurn(m)
	case m.inDoubt:
		b.tendInheritedExport(m)
	default:
		b.tendCopying(m)
	}
}

// awaitTurn enters an export once the move that brought its slots has ended.
func (b *Book) awaitTurn(m *move) {
	precedes := func(other *move) bool { return other != m && len(other.slots.Intersect(m.slots)) > 0 }
	switch {
	case !slices.ContainsFunc(b.moves, precedes):
		b.advance(m, ledger.Exporting)
		b.say(m, wordOffer)
	case b.now-m.createdAt > b.patienceMs():
		b.callOff(m, failure("the shard that these slots came from has not confirmed that; start the move again when it is back"))
	}
}

func (b *Book) tendCopying(m *move) {
	trouble := b.trouble(m)
	if m.pausedAt == 0 && b.progress(m).GetSealed() {
		m.pausedAt, m.updatedAt = b.now, b.now
	}
	switch {
	case trouble != "":
		b.callOff(m, failure("%s", trouble))
	case m.peerReady && m.pausedAt != 0 && b.cluster.Supported():
		b.give(m)
	case m.pausedAt != 0 && b.now-m.pausedAt > maxPauseMs:
		b.callOff(m, failure("writes had waited %d ms for the target to be ready; start the move again", maxPauseMs))
	case m.accepted:
		m.sealing = m.peerCopied && b.status.Safe >= m.since
		b.say(m, wordCopying)
	default:
		b.say(m, wordOffer)
	}
}

func (b *Book) give(m *move) {
	// A replica of an earlier release may have joined meanwhile.
	unfit := b.cluster.Unfit(m.peer)
	if unfit != "" {
		b.callOff(m, failure("%s", unfit))
		return
	}
	b.advance(m, ledger.Given)
}

// tendInheritedExport asks the target before it serves the slots, since the entry that gave them
// may be one that the last master never passed on.
func (b *Book) tendInheritedExport(m *move) {
	if b.cluster.Lossless() || b.silent(m) {
		b.callOff(m, m.verdict)
	} else {
		b.say(m, wordWithdraw)
	}
}

func (b *Book) tendGiven(m *move) {
	switch {
	case b.peerGone(m):
		b.takeBack(m, failure("the target's shard has left the cluster"))
	case b.committed(m.since):
		b.say(m, wordGiven)
	}
}

func (b *Book) hearTarget(m *move, note *pb.MoveNote) {
	copying := m.stage != ledger.Given && !m.inDoubt
	switch note.Word {
	case wordAccepted, wordCopied, wordReady:
		m.accepted = true
		m.peerCopied = m.peerCopied || note.Word != wordAccepted
		m.peerReady = m.peerReady || note.Word == wordReady
	case wordTaken:
		if m.stage != ledger.Given {
			b.advance(m, ledger.Given)
		}
	case wordCancel:
		if copying {
			b.callOff(m, verdictIn(note))
		}
	case wordFailed, wordCancelled:
		if copying {
			b.end(m, verdictIn(note))
		} else {
			b.takeBack(m, verdictIn(note))
		}
	default:
	}
}

// callOff ends a move whose slots have not been given.
func (b *Book) callOff(m *move, how verdict) {
	b.end(m, how)
	b.answer(m.peerNode, lastWord(m.id, how))
}

// takeBack keeps slots that the target will never take. The new epoch outweighs a claim that an
// earlier master of the target may have made without its successor's knowledge.
func (b *Book) takeBack(m *move, how verdict) {
	b.end(m, how)
	if !b.cluster.Lossless() && b.cluster.Supported() {
		b.cluster.Claim(m.slots.Intersect(b.cluster.Myself().Slots))
	}
}

func (b *Book) finishExport(m *move) {
	b.stale = b.stale.Union(m.slots)
	b.end(m, verdict{phase: succeeded})
	master, _ := b.cluster.MasterOf(m.peer)
	b.answer(master, &pb.MoveNote{Id: m.id, Word: wordDone})
	if len(b.moves) == 0 && len(b.cluster.Myself().Slots) == 0 {
		b.cluster.Emptied(master)
	}
}
