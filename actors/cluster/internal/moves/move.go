package moves

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/understudy-db/understudy/actors/internal/ledger"
	"github.com/understudy-db/understudy/actors/internal/slots"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const (
	// RepeatMs paces a side's notes.
	RepeatMs = 100
	// A side that has been silent for the node timeout, and at least this long, has gone.
	minPatienceMs = 5000
	// maxPauseMs bounds the time for which writes wait before the source has given the slots.
	maxPauseMs = 5000
	maxMoves   = 64
	maxHistory = 256

	// notEntered is the stage of a move that has yet to begin.
	notEntered = pb.MoveStage_MOVE_STAGE_UNSPECIFIED

	succeeded = pb.MovePhase_MOVE_PHASE_SUCCEEDED
	cancelled = pb.MovePhase_MOVE_PHASE_CANCELLED
	failed    = pb.MovePhase_MOVE_PHASE_FAILED
)

// move is this side of one move.
type move struct {
	id, named string
	slots     slots.Ranges
	exports   bool
	// peer is the other shard, and peerNode its master when the move began or was last heard of.
	peer, peerNode string

	stage pb.MoveStage
	// since is the revision of the entry that began the stage.
	since uint64
	// inDoubt says that no more keys travel, and the other side is asked how the move ends.
	inDoubt bool
	// verdict is how it ends if it does not succeed.
	verdict verdict

	// What the source has heard, and whether it has ordered the pause.
	accepted, peerCopied, peerReady, sealing bool
	// What the target has heard: the source has named the move, and has let go of the slots.
	offered, released bool
	// mayHaveSaidReady keeps a target in doubt from deciding alone.
	mayHaveSaidReady bool

	said                                            pb.MoveWord
	createdAt, updatedAt, heardAt, saidAt, pausedAt int64
}

// verdict is the end of a move.
type verdict struct {
	phase  pb.MovePhase
	reason string
}

func failure(format string, args ...any) verdict {
	return verdict{failed, fmt.Sprintf(format, args...)}
}

var cancellation = verdict{cancelled, "an operator cancelled it"}

func (b *Book) add(m *move) *move {
	m.createdAt, m.updatedAt, m.heardAt = b.now, b.now, b.now
	b.moves = append(b.moves, m)
	return m
}

func (b *Book) find(id string) *move {
	for _, m := range b.moves {
		if m.id == id {
			return m
		}
	}
	return nil
}

func (b *Book) advance(m *move, stage pb.MoveStage) {
	m.stage, m.since, m.updatedAt = stage, b.nextEntry(), b.now
}

func (b *Book) inherit(entry *pb.SlotMove) {
	m := b.add(&move{id: entry.Id, slots: entry.Slots, peer: entry.Peer, inDoubt: true})
	m.exports = entry.Stage == ledger.Exporting || entry.Stage == ledger.Given
	m.peerNode, _ = b.cluster.MasterOf(m.peer)
	m.verdict = failure("a master restarted or was replaced; start the move again")
	stage := entry.Stage
	m.mayHaveSaidReady = stage != ledger.Importing
	switch {
	case m.exports:
	case b.owns(m.slots):
		stage = ledger.Taken
	case stage == ledger.Taken:
		// The entry may be from an old file, and the slots have moved on since.
		stage = ledger.Ready
	}
	b.advance(m, stage)
}

func (b *Book) owns(set slots.Ranges) bool { return len(set.Minus(b.cluster.Myself().Slots)) == 0 }

func (b *Book) ownsAny(set slots.Ranges) bool {
	return len(set.Intersect(b.cluster.Myself().Slots)) > 0
}

func (b *Book) patienceMs() int64 { return max(b.cluster.TimeoutMs(), minPatienceMs) }

func (b *Book) silent(m *move) bool { return b.now-m.heardAt > b.patienceMs() }

// peerGone reports that no node of the other shard is left in the cluster to be asked.
func (b *Book) peerGone(m *move) bool {
	_, exists := b.cluster.MasterOf(m.peer)
	return !exists && b.silent(m)
}

// trouble says why no more keys can travel, if that is so.
func (b *Book) trouble(m *move) string {
	master, _ := b.cluster.MasterOf(m.peer)
	waitsToBeSafe := (m.stage == ledger.Exporting || m.stage == ledger.Copied) && b.status.Safe < m.since
	switch {
	case b.progress(m).GetError() != "":
		return b.progress(m).Error
	case master != m.peerNode:
		return "the other shard has changed its master; start the move again"
	case b.silent(m):
		return fmt.Sprintf("the other master has said nothing for %d ms; start the move again when it is back", b.patienceMs())
	case waitsToBeSafe && b.status.Unsafe != "":
		return b.status.Unsafe
	}
	return ""
}

func (b *Book) progress(m *move) *pb.MoveProgress {
	for _, progress := range b.status.Moves {
		if progress.Id == m.id {
			return progress
		}
	}
	return nil
}

// end takes a move out of the ledger.
func (b *Book) end(m *move, how verdict) {
	b.moves = slices.DeleteFunc(b.moves, func(other *move) bool { return other == m })
	b.due = true
	b.record(m, how)
}

// interrupt forgets a move that stays in the ledger.
func (b *Book) interrupt(m *move, why string) {
	if m.stage == ledger.Taken {
		b.end(m, verdict{phase: succeeded})
		return
	}
	b.end(m, failure("%s, so the shard's next master ends the move; CLUSTER SHARDS shows who has the slots", why))
}

func (b *Book) record(m *move, how verdict) {
	m.updatedAt = b.now
	report := b.describe(m)
	report.Phase, report.Reason, report.EndedAtMs = how.phase, how.reason, b.now
	b.history = slices.DeleteFunc(b.history, func(old *pb.MoveReport) bool { return old.Id == m.id })
	b.history = append(b.history[max(0, len(b.history)+1-maxHistory):], report)
	direction := "from"
	if m.exports {
		direction = "to"
	}
	outcome := "is complete"
	if how.phase != succeeded {
		outcome = "has ended, since " + how.reason
	}
	b.cluster.Notice(fmt.Sprintf("The move %s of %d slots %s %s %s.", m.id, m.slots.Len(), direction, m.peerNode, outcome))
}

// past returns how a move has ended, if that is remembered.
func (b *Book) past(id string) (how verdict, found bool) {
	for _, report := range b.history {
		if report.Id == id {
			return verdict{report.Phase, report.Reason}, true
		}
	}
	return verdict{}, false
}

// Reports describes the moves that have ended and those that run, oldest first.
func (b *Book) Reports() []*pb.MoveReport {
	reports := slices.DeleteFunc(slices.Clone(b.history), func(old *pb.MoveReport) bool { return b.find(old.Id) != nil })
	for _, m := range b.moves {
		reports = append(reports, b.describe(m))
	}
	slices.SortStableFunc(reports, func(x, y *pb.MoveReport) int { return cmp.Compare(x.CreatedAtMs, y.CreatedAtMs) })
	return reports
}

func (b *Book) describe(m *move) *pb.MoveReport {
	report := &pb.MoveReport{
		Id: m.id, Exports: m.exports, Slots: m.slots, Named: m.named, Phase: m.phase(),
		Source: m.peerNode, Target: b.cluster.Myself().Id,
		CreatedAtMs: m.createdAt, UpdatedAtMs: m.updatedAt, HeardAtMs: m.heardAt,
	}
	if m.exports {
		report.Source, report.Target = report.Target, report.Source
	}
	if m.pausedAt != 0 {
		report.PausedMs = b.now - m.pausedAt
	}
	return report
}

func (m *move) phase() pb.MovePhase {
	switch {
	case m.inDoubt || m.pausedAt != 0 || m.stage == ledger.Ready || m.stage == ledger.Taken:
		return pb.MovePhase_MOVE_PHASE_HANDING_OVER
	case m.peerCopied || m.stage == ledger.Copied:
		return pb.MovePhase_MOVE_PHASE_FOLLOWING
	case m.accepted || m.stage == ledger.Importing:
		return pb.MovePhase_MOVE_PHASE_COPYING
	}
	return pb.MovePhase_MOVE_PHASE_CONNECTING
}
