package aof

import (
	"fmt"
	"slices"
	"time"

	"github.com/understudy-db/understudy/actors/internal/disk"
	"github.com/understudy-db/understudy/proto/aof"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const (
	retryInterval = 100 * time.Millisecond
	syncInterval  = time.Second
	// Up to this size a copy is cheaper than a second system call.
	maxCopiedBytes = 64 << 10
	// A rewrite begins with a sync that writes wait for. So a burst goes to the disk in small steps, and is
	// synced in larger ones, since the disk's own cache takes time to empty too.
	writeBackBytes = 2 << 20
	earlySyncBytes = 8 << 20
	slowEnough     = time.Millisecond
)

// incremental is the file being appended to.
type incremental struct {
	disk.File
	path string
	// listed says that the manifest names it. Until then it holds nothing that a restart would find.
	listed           bool
	size, syncedSize int64
	// writtenBackSize is how much the kernel has been asked to start writing.
	writtenBackSize int64
	framer          aof.Framer
}

type backgroundSync struct {
	// result is nil unless a sync is under way.
	result   chan error
	began    time.Time
	sequence uint64
	size     int64
}

// writeQueued writes the waiting appends in order, and tries again later from the first that fails.
func (w *writer) writeQueued() {
	for len(w.unwritten) > 0 {
		batch := w.unwritten[0]
		if w.current != nil && !w.write(batch) {
			w.retryTimer.Reset(retryInterval)
			w.report(nil)
			return
		}
		w.unwritten = slices.Delete(w.unwritten, 0, 1)
		w.applyPolicy()
		w.report(batch)
	}
}

// write reports whether the batch is finished with.
func (w *writer) write(batch *pb.LogAppend) bool {
	file, began := w.current, time.Now()
	time.Sleep(time.Duration(w.policy.WriteDelayUs) * time.Microsecond)
	w.buffer = file.framer.AppendAnnotations(w.buffer[:0], file.size, batch.Data, batch.Position, batch.TimestampSeconds)
	rest := batch.Data
	if len(rest) <= maxCopiedBytes {
		w.buffer, rest = append(w.buffer, rest...), nil
	}
	_, err := file.Write(w.buffer)
	if err == nil && rest != nil {
		_, err = file.Write(rest)
	}
	if err != nil {
		return w.undoWrite(err)
	}
	w.sample("aof-write", began)
	file.size += int64(len(w.buffer) + len(rest))
	if w.policy.Fsync == "everysec" && file.size-max(file.syncedSize, file.writtenBackSize) >= writeBackBytes {
		file.StartSync()
		file.writtenBackSize = file.size
	}
	w.appended = batch.Sequence
	if file.listed {
		w.written = batch.Sequence
		if w.failure != nil {
			w.failure = nil
			w.system.Log().Warn("The AOF takes writes again, so clients may write.")
		}
	}
	return true
}

// undoWrite removes what a failed write may have left, and reports whether it gave the file up.
func (w *writer) undoWrite(cause error) bool {
	file := w.current
	if !file.listed || file.Truncate(file.size) != nil {
		w.giveUp(cause)
		return true
	}
	file.framer = aof.Framer{}
	if w.failure == nil {
		w.system.Log().Warn(fmt.Sprintf("An append to the AOF has failed: %v. Writes are refused until a retry succeeds; check the disk and its free space.", cause))
	}
	w.failure = cause
	return false
}

// giveUp stops trusting the current file. After a failed fsync the kernel may have dropped the
// pages and marked them clean, so a later fsync would succeed and prove nothing.
func (w *writer) giveUp(cause error) {
	w.rewriteError = cause
	if w.current.listed {
		w.system.Log().Warn(fmt.Sprintf("The AOF can no longer be trusted: %v. Writes are refused until it has been rewritten from memory.", cause))
		w.failure, w.broken = cause, true
		w.earlierSize += w.current.size
	}
	w.closeCurrent()
}

func (w *writer) closeCurrent() {
	file := w.current
	if file == nil {
		return
	}
	w.syncTimer.Stop()
	w.current, w.background.result = nil, nil
	_ = file.Close() // whatever matters has been synced
	if !file.listed {
		_ = w.dir.Files.Remove(file.path) // the next attempt replaces a leftover
	}
}

func (w *writer) unsynced() bool {
	return w.current != nil && w.current.listed && w.current.size > w.current.syncedSize
}

// applyPolicy syncs what has been written, or arranges for that.
func (w *writer) applyPolicy() {
	switch {
	case !w.unsynced():
	case w.policy.Fsync == "always":
		began := time.Now()
		w.sync()
		w.sample("aof-fsync-always", began)
	case w.policy.Fsync != "everysec" || w.background.result != nil:
	case w.current.size-w.current.syncedSize >= earlySyncBytes:
		w.startBackgroundSync()
	case !w.syncTimer.Pending():
		w.syncTimer.Reset(syncInterval - min(time.Since(w.background.began), syncInterval))
	}
}

func (w *writer) sync() {
	// Only one of two overlapping syncs would hear of an error.
	w.awaitBackgroundSync()
	if w.unsynced() {
		w.noteSync(w.current.Sync(), w.written, w.current.size)
	}
}

func (w *writer) noteSync(err error, sequence uint64, size int64) {
	if err != nil {
		w.giveUp(fmt.Errorf("fsync: %w", err))
		return
	}
	w.synced, w.current.syncedSize = sequence, size
}

func (w *writer) startBackgroundSync() {
	if !w.unsynced() || w.background.result != nil || w.policy.Fsync != "everysec" {
		return
	}
	file, result := w.current.File, make(chan error, 1)
	w.background = backgroundSync{result: result, began: time.Now(), sequence: w.written, size: w.current.size}
	go func() {
		result <- file.Sync()
		w.system.Send(w.self, &pb.LogSynced{})
	}()
	w.report(nil)
}

func (w *writer) awaitBackgroundSync() {
	result := w.background.result
	if result != nil {
		w.background.result = nil
		w.noteSync(<-result, w.background.sequence, w.background.size)
	}
}

// flush makes all that the keyspace has sent safe, or says why it is not.
func (w *writer) flush() error {
	w.writeQueued()
	w.sync()
	return w.failure
}

// dropUnwritten returns the appends that will never be written.
func (w *writer) dropUnwritten() {
	w.retryTimer.Stop()
	for _, batch := range w.unwritten {
		w.report(batch)
	}
	w.unwritten = nil
}

func (w *writer) stopLogging() {
	if w.current != nil && w.current.listed {
		w.earlierSize += w.current.size
	}
	w.closeCurrent()
	w.whole = false
	w.logging, w.failure, w.broken, w.rewriteError = false, nil, false, nil
	w.dropUnwritten()
}

func (w *writer) sample(event string, began time.Time) {
	took := time.Since(began)
	if took >= slowEnough {
		w.system.Send(w.keyspace, &pb.LatencySample{Event: event, DurationUs: took.Microseconds()})
	}
}
