package engine

import (
	"github.com/understudy-db/understudy/actors/internal/position"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// Mark is what the data files record beside the stream's offset. The replication and quorum actors
// decide it; the keyspace holds it so that it changes at the same instant as the data.
type Mark struct {
	// ReplicationID is empty while the offset does not describe the data exactly.
	ReplicationID string
	History       string
	Epoch         uint64
	// DB is the database that the master's stream has selected, while this server emits none.
	DB int

	stamp            position.Stamp
	named, anonymous string
}

// Stamp returns whose copy of which dataset this is.
func (m *Mark) Stamp() position.Stamp { return m.stamp }

// SetStamp changes that.
func (m *Mark) SetStamp(stamp position.Stamp) {
	m.stamp = stamp
	m.named = stamp.String()
	stamp.Node = ""
	m.anonymous = stamp.String()
}

// LogState says how far the AOF has got, in terms of Effects.Sequence.
type LogState struct {
	// Enabled is appendonly. Whole is false until the files on disk hold the whole dataset, and
	// meanwhile the numbers stand still.
	Enabled, Whole  bool
	Written, Synced uint64
}

// Position fills in where the data stands, without allocating. Ask between commands. A snapshot for
// a replica may become that replica's own file, and so does not name this node.
func (e *Engine) Position(at *pb.DataPosition, forReplica bool) {
	mark := &e.Mark
	at.ReplicationId = mark.ReplicationID
	at.Offset = e.Effects.Stream.Offset
	at.WrittenOffset = e.Effects.Written
	at.StreamDb = int64(e.StreamDB())
	at.History = mark.History
	at.Epoch = mark.Epoch
	at.Lineage = mark.named
	if forReplica {
		at.Lineage = mark.anonymous
	}
}

// AdoptPosition takes the position that comes with data which has just replaced the old.
func (e *Engine) AdoptPosition(at *pb.DataPosition) {
	e.Mark = Mark{ReplicationID: at.ReplicationId, History: at.History, Epoch: at.Epoch, DB: int(max(0, at.StreamDb))}
	e.Mark.SetStamp(position.ParseStamp(at.Lineage))
	e.Effects.Stream.Offset = at.Offset
	e.Effects.Written = at.WrittenOffset
}

// StreamDB returns the database that a reader of the stream has selected.
func (e *Engine) StreamDB() int {
	// With none selected a SELECT comes next, so any will do.
	if e.Effects.Stream.Enabled {
		return max(0, e.Effects.Stream.Selected())
	}
	return e.Mark.DB
}

// StreamPoint describes where the data stands, for another actor.
func (e *Engine) StreamPoint() *pb.StreamPoint {
	return &pb.StreamPoint{
		Offset:  e.Effects.Stream.Offset,
		Written: e.Effects.Written,
		Db:      int64(e.StreamDB()),
		Keys:    int64(e.KeyCount()),
		Entry:   e.Mark.stamp.Entry,
	}
}
