package logcopy

import (
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/understudy-db/understudy/actors/internal/tree"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const (
	chunkBytes = 256 << 10
	// Beyond this, not counting the largest chunk, the copy is broken off.
	maxBacklogBytes = 64 << 20
	unknownOffset   = -1
	usPerSecond     = 1_000_000
)

// logCopy gathers batches into chunks, each of one second and one branch of the data's history.
type logCopy struct {
	e       *engine.Engine
	session uint64
	// copying lasts from a cut to the next break.
	copying        bool
	lastUs         int64
	position       *pb.DataPosition
	pending, spare *pb.BackupLog
	// The sizes of the chunks that have not come back, and their sum.
	inFlight      []int
	inFlightBytes int
}

func (l *logCopy) obey(order *pb.LogCopyOrder) {
	*l = logCopy{e: l.e, session: order.Session, position: &pb.DataPosition{StreamDb: -1}}
}

// cut sends all that precedes a snapshot's instant, ahead of the word of that instant.
func (l *logCopy) cut() {
	l.flush()
	l.copying = l.session != 0
}

func (l *logCopy) breakOff(tooSlow bool) {
	if !l.copying {
		return
	}
	l.flush()
	l.copying, l.lastUs = false, 0
	l.e.Send(tree.Backup, &pb.LogCopyBroken{Session: l.session, TooSlow: tooSlow})
}

// add stamps a batch with a time that none of its writes is later than.
func (l *logCopy) add(batch *pb.LogAppend) {
	if !l.copying {
		return
	}
	moved := batch.Position != nil && !sameBranch(batch.Position, l.position)
	if len(batch.Data) == 0 && !moved {
		return
	}
	if l.inFlightBytes > maxBacklogBytes && l.inFlightBytes-slices.Max(l.inFlight) > maxBacklogBytes {
		l.breakOff(true)
		return
	}
	// The time in a log never goes back, even if the clock does.
	nowUs := max(l.e.NowUs(), l.lastUs)
	if moved || nowUs/usPerSecond > l.lastUs/usPerSecond {
		l.flush()
	}
	if moved {
		l.position = proto.CloneOf(batch.Position)
	}
	l.lastUs = nowUs
	offset := int64(unknownOffset)
	if batch.Position != nil {
		offset = batch.Position.Offset
	}
	chunk := l.openChunk()
	chunk.Data = append(chunk.Data, batch.Data...)
	chunk.BatchEnds = append(chunk.BatchEnds, int64(len(chunk.Data)))
	chunk.BatchTimesUs = append(chunk.BatchTimesUs, nowUs)
	chunk.BatchOffsets = append(chunk.BatchOffsets, offset)
	if len(chunk.Data) >= chunkBytes {
		l.flush()
	}
}

func sameBranch(a, b *pb.DataPosition) bool {
	return a.ReplicationId == b.ReplicationId && a.Lineage == b.Lineage && a.Epoch == b.Epoch && a.History == b.History
}

func (l *logCopy) openChunk() *pb.BackupLog {
	if l.pending != nil {
		return l.pending
	}
	chunk := l.spare
	if chunk == nil {
		chunk = &pb.BackupLog{Session: l.session}
	}
	chunk.Data, chunk.BatchEnds = chunk.Data[:0], chunk.BatchEnds[:0]
	chunk.BatchTimesUs, chunk.BatchOffsets = chunk.BatchTimesUs[:0], chunk.BatchOffsets[:0]
	l.pending, l.spare = chunk, nil
	return chunk
}

func (l *logCopy) flush() {
	chunk := l.pending
	if chunk == nil {
		return
	}
	l.pending = nil
	chunk.Seconds, chunk.Position = l.lastUs/usPerSecond, proto.CloneOf(l.position)
	l.inFlight = append(l.inFlight, len(chunk.Data))
	l.inFlightBytes += len(chunk.Data)
	l.e.Send(tree.Backup, chunk)
}

// takeBack gets chunks in any order: one that no log needs overtakes those that wait for the disk.
func (l *logCopy) takeBack(chunk *pb.BackupLog) {
	index := slices.Index(l.inFlight, len(chunk.Data))
	if chunk.Session != l.session || index < 0 {
		return
	}
	l.inFlight = slices.Delete(l.inFlight, index, index+1)
	l.inFlightBytes -= len(chunk.Data)
	if cap(chunk.Data) <= 4*chunkBytes {
		l.spare = chunk
	}
}
