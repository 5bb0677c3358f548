package journal

import (
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// positions is what the log has been told of the position, and the count that orders this server's
// own files. That count, the revision, rises by the length of each batch, so the AOF need not
// store it every time; and while the log is off, by one for each change.
type positions struct {
	storedMark   engine.Mark
	storedOffset int64
	positionDue  bool

	series int64
	// unlogged is the revision less the bytes logged, as of countedChanges.
	unlogged, countedChanges int64
}

// Position fills in where the data stands, for this server's own files.
func (j *Journal) Position(at *pb.DataPosition) {
	j.e.Position(at, false)
	j.countUnlogged()
	at.Series, at.Revision = j.series, j.unlogged+j.e.Effects.Log.Offset
}

// Continue takes up the revision of the data that has been loaded at the start, whose position the
// keyspace has just adopted. A series of zero begins a new one.
func (j *Journal) Continue(series, revision int64) {
	j.series = series
	if series == 0 {
		j.series = j.e.NowUs()
	}
	j.unlogged, j.countedChanges = revision-j.e.Effects.Log.Offset, j.e.Stats.Changes
	j.storedMark, j.storedOffset = j.e.Mark, j.e.Effects.Stream.Offset
}

// Revise counts a change of the data that is no effect: a load.
func (j *Journal) Revise() { j.unlogged++ }

func (j *Journal) countUnlogged() {
	if !j.Enabled() {
		j.unlogged += j.e.Stats.Changes - j.countedChanges
	}
	j.countedChanges = j.e.Stats.Changes
}

// noteMark has a new mark stored at once. An offset that alone has moved waits for the tick.
func (j *Journal) noteMark() {
	if j.storedMark != j.e.Mark {
		j.notePosition()
	}
}

func (j *Journal) notePosition() {
	e := j.e
	moved := j.storedMark != e.Mark || j.storedOffset != e.Effects.Stream.Offset
	if !moved || !j.Enabled() {
		return
	}
	// The log of a lone server stays empty until it has data.
	matters := e.Effects.Sequence > 0 || e.Mark.Stamp().Replicated || e.KeyCount() > 0
	if matters {
		j.positionDue = true
	} else {
		j.storedMark = e.Mark
	}
}
