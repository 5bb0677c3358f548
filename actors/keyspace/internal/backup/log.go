package backup

import (
	"slices"

	"github.com/understudy-db/understudy/actors/internal/tree"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const (
	chunkBytes = 256 << 10
	// Beyond this, not counting the largest chunk, the log is given up rather than slow the server.
	maxBacklogBytes = 64 << 20
)

// archivedLog is a copy of the AOF's effects that is unbroken since the instant of a backup.
type archivedLog struct {
	// beganMs is zero while there is none.
	beganMs        int64
	seconds        int64
	lineage        string
	epoch          uint64
	pending, spare *pb.BackupLog
	// The sizes of the chunks that the backup actor has not written yet, and their sum.
	inFlight      []int
	inFlightBytes int
}

func (b *backups) installLog() {
	b.files.Hooks.Logged = b.archive
	b.files.Hooks.LogInterrupted = func() { b.endLog(false) }
	b.e.Hooks.Closing = append(b.e.Hooks.Closing, b.flushLog)
	handle(b, func(written *pb.BackupLog) {
		l := &b.log
		l.inFlightBytes -= l.inFlight[0]
		if l.inFlight = slices.Delete(l.inFlight, 0, 1); cap(written.Data) <= 4*chunkBytes {
			l.spare = written
		}
	})
}

func (b *backups) archive(batch *pb.LogAppend) {
	l, at := &b.log, batch.Position
	if l.beganMs == 0 || len(batch.Data) == 0 && (at == nil || at.Lineage == l.lineage && at.Epoch == l.epoch) {
		return
	}
	if l.inFlightBytes > maxBacklogBytes && l.inFlightBytes-slices.Max(l.inFlight) > maxBacklogBytes {
		b.endLog(false)
		b.noteFailure("backup-dir is too slow for the writes, so the archived log has a gap until the next backup")
		return
	}
	// The time in a log never goes back, even if the clock does.
	if seconds := b.e.NowMs() / 1000; seconds > l.seconds {
		b.flushLog()
		l.seconds = seconds
	}
	if at != nil {
		l.lineage, l.epoch = at.Lineage, at.Epoch
	}
	if l.pending == nil {
		if l.pending, l.spare = l.spare, nil; l.pending == nil {
			l.pending = &pb.BackupLog{Session: b.session, Position: &pb.DataPosition{StreamDb: -1}}
		}
		l.pending.Data = l.pending.Data[:0]
	}
	if l.pending.Data = append(l.pending.Data, batch.Data...); len(l.pending.Data) >= chunkBytes {
		b.flushLog()
	}
}

func (b *backups) flushLog() {
	l := &b.log
	chunk := l.pending
	if chunk == nil {
		return
	}
	chunk.Seconds, chunk.Position.Lineage, chunk.Position.Epoch = l.seconds, l.lineage, l.epoch
	l.pending, l.inFlight, l.inFlightBytes = nil, append(l.inFlight, len(chunk.Data)), l.inFlightBytes+len(chunk.Data)
	b.e.Send(tree.Backup, chunk)
}

func (b *backups) endLog(discard bool) {
	if l := &b.log; l.beganMs != 0 {
		b.flushLog()
		l.beganMs, l.seconds = 0, 0
		b.e.Send(tree.Backup, &pb.BackupLogEnd{Session: b.session, Discard: discard})
	}
}
