package moves

import (
	"slices"

	"github.com/understudy-db/understudy/actors/internal/nodetable"
	"github.com/understudy-db/understudy/actors/internal/slots"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const (
	wordOffer     = pb.MoveWord_MOVE_WORD_OFFER
	wordCopying   = pb.MoveWord_MOVE_WORD_COPYING
	wordGiven     = pb.MoveWord_MOVE_WORD_GIVEN
	wordWithdraw  = pb.MoveWord_MOVE_WORD_WITHDRAW
	wordDone      = pb.MoveWord_MOVE_WORD_DONE
	wordWant      = pb.MoveWord_MOVE_WORD_WANT
	wordWait      = pb.MoveWord_MOVE_WORD_WAIT
	wordAccepted  = pb.MoveWord_MOVE_WORD_ACCEPTED
	wordCopied    = pb.MoveWord_MOVE_WORD_COPIED
	wordReady     = pb.MoveWord_MOVE_WORD_READY
	wordTaken     = pb.MoveWord_MOVE_WORD_TAKEN
	wordCancel    = pb.MoveWord_MOVE_WORD_CANCEL
	wordFailed    = pb.MoveWord_MOVE_WORD_FAILED
	wordCancelled = pb.MoveWord_MOVE_WORD_CANCELLED

	maxAnswers = 4 * maxMoves
)

// answer is a last word that waits for an entry to commit.
type answer struct {
	to    string
	note  *pb.MoveNote
	after uint64
}

// say tells the other shard's master something new at once, and something old now and then.
func (b *Book) say(m *move, word pb.MoveWord) {
	if word == m.said && b.now < m.saidAt+RepeatMs {
		return
	}
	m.said, m.saidAt = word, b.now
	note := &pb.MoveNote{Id: m.id, Word: word, Slots: m.slots}
	if word == wordCancel && m.verdict.phase == failed {
		note.Reason = m.verdict.reason
	}
	master, _ := b.cluster.MasterOf(m.peer)
	b.cluster.Tell(master, note)
}

// answer sends a note once a fresh entry has committed. One that is dropped is asked for again.
func (b *Book) answer(to string, note *pb.MoveNote) {
	waiting := slices.ContainsFunc(b.answers, func(a answer) bool { return a.to == to && a.note.Id == note.Id })
	if !waiting && len(b.answers) < maxAnswers {
		b.answers = append(b.answers, answer{to, note, b.nextEntry()})
	}
}

func (b *Book) sendAnswers() {
	for len(b.answers) > 0 && b.committed(b.answers[0].after) {
		b.cluster.Tell(b.answers[0].to, b.answers[0].note)
		b.answers = b.answers[1:]
	}
}

func lastWord(id string, how verdict) *pb.MoveNote {
	if how.phase == cancelled {
		return &pb.MoveNote{Id: id, Word: wordCancelled, Reason: how.reason}
	}
	return &pb.MoveNote{Id: id, Word: wordFailed, Reason: how.reason}
}

// verdictIn reads a note that ends a move, or asks for that.
func verdictIn(note *pb.MoveNote) verdict {
	if note.Word == wordCancelled || note.Word == wordCancel && note.Reason == "" {
		return cancellation
	}
	return failure("%.512s", note.Reason)
}

// Hear takes a note from the master of another shard.
func (b *Book) Hear(now int64, from *pb.ClusterNode, note *pb.MoveNote) {
	b.now = now
	if b.basis == 0 || !nodetable.ValidID(note.Id) || !slots.Ranges(note.Slots).Valid() {
		return
	}
	m := b.find(note.Id)
	switch {
	case m == nil:
		b.hearOfUnknown(from, note)
	case m.peer != from.ShardId:
	case m.exports:
		m.heardAt = now
		b.hearTarget(m, note)
	default:
		m.heardAt = now
		b.hearSource(m, note)
	}
}

// hearOfUnknown starts a move, or says how one has ended by who has its slots.
func (b *Book) hearOfUnknown(from *pb.ClusterNode, note *pb.MoveNote) {
	set := slots.Ranges(note.Slots)
	how, remembered := b.past(note.Id)
	if !remembered || how.phase == succeeded {
		how = failure("the other master knows nothing of it, as after a restart or a failover; start the move again")
	}
	word := lastWord(note.Id, how)
	switch {
	case len(set) == 0:
		// Last words name no slots, and get no answer.
		return
	case note.Word == wordOffer && !remembered:
		b.considerOffer(from, note)
		return
	case note.Word == wordWant && !remembered:
		b.considerWish(from, note)
		return
	case note.Word == wordTaken && b.ownsAny(set):
		// Its claim is on its way.
		return
	case note.Word == wordTaken:
		word = &pb.MoveNote{Id: note.Id, Word: wordDone}
	case isSourceWord(note.Word) && b.ownsAny(set):
		word = &pb.MoveNote{Id: note.Id, Word: wordTaken}
	case !isSourceWord(note.Word) && len(set.Minus(b.cluster.SlotsOf(from.ShardId))) == 0:
		word = &pb.MoveNote{Id: note.Id, Word: wordDone}
	}
	b.answer(from.Id, word)
}

func isSourceWord(word pb.MoveWord) bool {
	return word == wordOffer || word == wordCopying || word == wordGiven || word == wordWithdraw
}
