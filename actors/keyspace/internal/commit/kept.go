package commit

import (
	"slices"

	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// kept follows how far the AOF has the stream's writes and entries on disk. An AOF that is whole
// stands at least there after any restart. That is not so of the offset that a voter acknowledges,
// which takes in beats and published messages that the AOF never gets.
type kept struct {
	// points has the end of the last write or entry after each turn that made one, oldest first.
	// Only the first may be synced.
	points []keptPoint
	// entryEnd is where the entry in force ends, or zero if it came with the data.
	entryEnd int64
}

type keptPoint struct {
	sequence uint64
	entry    string
	offset   int64
}

// note must come between commands, when the stream has all that the AOF has.
func (k *kept) note(e *engine.Engine) {
	sequence, entry := e.Effects.Sequence, e.Mark.Stamp().Entry
	if !e.Effects.Logged.Whole {
		// The next AOF begins with the data as it is now or later.
		k.points, k.entryEnd = k.points[:0], 0
	}
	last := len(k.points) - 1
	if last >= 0 && k.points[last].sequence == sequence {
		return
	}
	if last >= 0 && k.points[last].entry != entry {
		k.entryEnd = e.Effects.Stream.Offset
	}
	if last == maxTurns {
		k.points = k.points[:last]
	}
	k.points = append(k.points, keptPoint{sequence, entry, max(e.Effects.Written, k.entryEnd)})
}

func (k *kept) describe(e *engine.Engine, into *pb.KeptPoint) {
	log, synced := e.Effects.Logged, 0
	for synced < len(k.points) && k.points[synced].sequence <= log.Synced {
		synced++
	}
	into.Entry, into.Offset = "", 0
	if log.Whole && synced > 0 {
		k.points = slices.Delete(k.points, 0, synced-1)
		into.Entry, into.Offset = k.points[0].entry, k.points[0].offset
	}
}
