// Package ledger reads and writes a shard's ledger of slots: which it owns, and how far each of its
// moves has got.
//
// The ledger is an entry of the shard's stream and a field of its snapshots, so it always describes
// the very data that it is stored with. Every entry is the whole ledger. As text:
//
//	1 <shard> <revision> <config epoch> <owned ranges, or -> <clause>...
//
// with these clauses, and ranges as in 0-99,200:
//
//	migrating:<node>:<ranges>
//	importing:<node>:<ranges>
//	stale:<ranges>
//	move:<id>:<stage>:<other shard>:<ranges>
package ledger

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/understudy-db/understudy/actors/internal/nodetable"
	"github.com/understudy-db/understudy/actors/internal/slots"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// AuxField is the ledger's name in an RDB file.
const AuxField = "understudy-slots"

const (
	version = "1"
	noSlots = "-"
)

// The stages of a move.
const (
	Exporting = pb.MoveStage_MOVE_STAGE_EXPORTING
	Given     = pb.MoveStage_MOVE_STAGE_GIVEN
	Importing = pb.MoveStage_MOVE_STAGE_IMPORTING
	Copied    = pb.MoveStage_MOVE_STAGE_COPIED
	Ready     = pb.MoveStage_MOVE_STAGE_READY
	Taken     = pb.MoveStage_MOVE_STAGE_TAKEN
)

var stageNames = []string{Exporting: "exporting", Given: "given", Importing: "importing", Copied: "copied", Ready: "ready", Taken: "taken"}

// An entry rides behind REPLCONF GETACK *, where Redis and earlier releases ignore it.
var carrier = [][]byte{[]byte("REPLCONF"), []byte("GETACK"), []byte("*"), []byte("slots")}

// Command returns the entry that carries a ledger's text.
func Command(text string) [][]byte { return append(slices.Clone(carrier), []byte(text)) }

// InCommand returns the text that a command carries, if it is an entry.
func InCommand(args [][]byte) (text string, found bool) {
	if len(args) != len(carrier)+1 || !slices.EqualFunc(args[:len(carrier)], carrier, bytes.EqualFold) {
		return "", false
	}
	return string(args[len(carrier)]), true
}

// At returns the slots of the moves that are at one of some stages. The ledger may be nil.
func At(l *pb.SlotLedger, stages ...pb.MoveStage) (set slots.Ranges) {
	for _, move := range l.GetMoves() {
		if slices.Contains(stages, move.Stage) {
			set = set.Union(move.Slots)
		}
	}
	return set
}

// Moving returns the slots of all moves.
func Moving(l *pb.SlotLedger) slots.Ranges {
	return At(l, Exporting, Given, Importing, Copied, Ready, Taken)
}

// Hidden returns the slots whose keys are in the data, but are not the shard's to show.
func Hidden(l *pb.SlotLedger) slots.Ranges {
	return At(l, Given, Importing, Copied, Ready).Union(l.GetStale())
}

// Format writes a ledger.
func Format(l *pb.SlotLedger) string {
	owned := slots.Ranges(l.Owned).Join(",")
	if owned == "" {
		owned = noSlots
	}
	text := fmt.Appendf(nil, "%s %s %d %d %s", version, l.Shard, l.Revision, l.ConfigEpoch, owned)
	text = appendMarks(text, "migrating", l.Migrating)
	text = appendMarks(text, "importing", l.Importing)
	if len(l.Stale) > 0 {
		text = fmt.Appendf(text, " stale:%s", slots.Ranges(l.Stale).Join(","))
	}
	for _, move := range l.Moves {
		text = fmt.Appendf(text, " move:%s:%s:%s:%s", move.Id, stageNames[move.Stage], move.Peer, slots.Ranges(move.Slots).Join(","))
	}
	return string(text)
}

func appendMarks(text []byte, clause string, marks map[uint32]string) []byte {
	byNode := map[string]slots.Ranges{}
	for _, slot := range slices.Sorted(maps.Keys(marks)) {
		byNode[marks[slot]] = byNode[marks[slot]].Extend(slot, slot)
	}
	for _, node := range slices.Sorted(maps.Keys(byNode)) {
		text = fmt.Appendf(text, " %s:%s:%s", clause, node, byNode[node].Join(","))
	}
	return text
}

// Parse reads a ledger.
func Parse(text string) (*pb.SlotLedger, error) {
	const fixedWords = 5
	words := strings.Split(text, " ")
	if words[0] != version {
		return nil, fmt.Errorf("the ledger of slots has format %.16q, and this release reads only %s; use the release that wrote it", words[0], version)
	}
	if len(words) < fixedWords || !nodetable.ValidID(words[1]) {
		return nil, errors.New("the ledger of slots is damaged: it does not begin with a shard and its slots")
	}
	l := &pb.SlotLedger{Shard: words[1], Migrating: map[uint32]string{}, Importing: map[uint32]string{}}
	var revisionErr, epochErr, ownedErr error
	l.Revision, revisionErr = strconv.ParseUint(words[2], 10, 63)
	l.ConfigEpoch, epochErr = strconv.ParseUint(words[3], 10, 64)
	if words[4] != noSlots {
		l.Owned, ownedErr = slots.Parse(words[4])
	}
	err := errors.Join(revisionErr, epochErr, ownedErr)
	for _, clause := range words[fixedWords:] {
		if err == nil {
			err = parseClause(l, strings.Split(clause, ":"))
		}
	}
	if err != nil {
		return nil, fmt.Errorf("the ledger of slots is damaged: %w", err)
	}
	return l, nil
}

func parseClause(l *pb.SlotLedger, parts []string) error {
	set, err := slots.Parse(parts[len(parts)-1])
	if err != nil {
		return err
	}
	marks := map[string]map[uint32]string{"migrating": l.Migrating, "importing": l.Importing}[parts[0]]
	switch {
	case parts[0] == "stale" && len(parts) == 2:
		l.Stale = set
	case marks != nil && len(parts) == 3 && nodetable.ValidID(parts[1]):
		for slot := range set.All() {
			marks[slot] = parts[1]
		}
	case parts[0] == "move" && len(parts) == 5:
		stage := slices.Index(stageNames, parts[2])
		if stage <= 0 || !nodetable.ValidID(parts[1]) || !nodetable.ValidID(parts[3]) {
			return fmt.Errorf("the move %.40q has no valid id, stage or shard", parts[1])
		}
		l.Moves = append(l.Moves, &pb.SlotMove{Id: parts[1], Stage: pb.MoveStage(stage), Peer: parts[3], Slots: set})
	default:
		return fmt.Errorf("%.20q is no clause", parts[0])
	}
	return nil
}
