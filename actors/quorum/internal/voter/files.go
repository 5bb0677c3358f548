package voter

import (
	"github.com/understudy-db/understudy/actors/internal/quorum"
	"github.com/understudy-db/understudy/actors/internal/tree"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const (
	filesPath = tree.Quorum + "/files"
	retryMs   = 1000
	// markSyncMs bounds how far a power cut can set the mark back.
	markSyncMs = 1000
	// A disk that has failed for less than this is not given up, however short durability-timeout is.
	minStallMs = 2000
)

// files is the state of the voter's two files. One write is under way at a time, and what falls due
// meanwhile makes up the next.
type files struct {
	promise                        quorum.Promise
	promiseDue, removeDue, markDue bool
	markedEntry                    string
	unsynced                       bool
	syncedAt                       int64

	// spare is the message, unless the child has it. writing is the promise that it carries.
	spare   *pb.VoterFilesWrite
	busy    bool
	writing quorum.Promise
	// The offsets of the stream that may count as synced: now, after this write, and after the next.
	vouched, vouching, toVouch int64

	// When the write under way, or the first of a run of failures, began.
	begunAt, retryAt int64
	failure          string
	// Why the AOF does not reach the disk, and since when.
	logFailure  string
	logFailedAt int64
}

// Store is part of quorum.Host.
func (v *Voter) Store(promise quorum.Promise) {
	v.files.promise, v.files.promiseDue = promise, true
}

// discard has the files of a former node removed, so that its id does not come back with a restart.
func (f *files) discard() { f.promiseDue, f.removeDue = false, true }

func (f *files) noteLog(now int64, state *pb.DiskState) {
	if f.logFailure == "" {
		f.logFailedAt = now
	}
	f.logFailure = state.Error
	if state.Stalled {
		// It took persistence about this long to say so.
		f.logFailedAt = min(f.logFailedAt, now-minStallMs)
	}
}

// diskTrouble says why this server's disk has been holding up commits for too long, if it has.
func (v *Voter) diskTrouble() string {
	f, limit := &v.files, v.now-max(minStallMs, v.timeoutMs())
	switch {
	case f.logFailure != "" && f.logFailedAt <= limit:
		return f.logFailure
	case f.failure != "" && f.begunAt <= limit:
		return f.failure
	case f.busy && f.begunAt <= limit:
		return "a write to the voter's files does not return"
	}
	return ""
}

// startVouching forgets the offsets of another link or term.
func (f *files) startVouching() { f.vouched, f.vouching, f.toVouch = -1, -1, -1 }

// vouch has the AOF's sync up to an offset count, once the mark covers it.
func (v *Voter) vouch(synced int64, kept *pb.KeptPoint, masterOffset int64) {
	f, wasShort := &v.files, v.node.Short()
	mark := quorum.Mark{Entry: v.entries.parse(kept.Entry), Offset: kept.Offset, MasterOffset: masterOffset}
	moved := v.node.Vouch(mark, synced)
	if wasShort && !v.node.Short() {
		v.notice("This server again has every write that it had acknowledged.")
	}
	if moved {
		f.markDue, f.markedEntry = true, kept.Entry
	}
	f.toVouch = synced
	switch {
	case f.markDue:
	case f.busy:
		f.vouching = synced
	default:
		f.vouched = synced
	}
}

func (v *Voter) writeFiles() {
	f := &v.files
	syncDue := f.unsynced && v.now >= f.syncedAt+markSyncMs
	due := f.promiseDue || f.removeDue || f.markDue || syncDue
	if !due || f.busy || v.now < f.retryAt {
		return
	}
	write := f.spare
	if write == nil {
		write = &pb.VoterFilesWrite{Mark: &pb.KeptPoint{}}
	}
	write.Remove, write.Sync = f.removeDue, syncDue
	write.Promise, write.Node, write.Error = "", "", ""
	if f.promiseDue {
		write.Promise = f.promise.String()
	}
	mark := v.node.Mark()
	if (f.markDue || syncDue) && mark.Entry.Group != "" {
		write.Node = v.node.ID()
		write.Mark.Entry, write.Mark.Offset, write.Mark.MasterOffset = f.markedEntry, mark.Offset, mark.MasterOffset
	}
	if f.failure == "" {
		f.begunAt = v.now
	}
	if !f.unsynced {
		f.syncedAt = v.now
	}
	f.unsynced = !syncDue && (f.unsynced || write.Node != "")
	f.promiseDue, f.removeDue, f.markDue = false, false, false
	f.spare, f.busy, f.writing, f.vouching = nil, true, f.promise, f.toVouch
	v.Send(filesPath, write)
}

func (v *Voter) filesWritten(write *pb.VoterFilesWrite) {
	f := &v.files
	f.spare, f.busy = write, false
	if write.Error != "" {
		if write.Error != f.failure {
			v.warn("Can't write the voter's files, so this server's vote does not count until it can: %s", write.Error)
		}
		f.failure, f.retryAt = write.Error, v.now+retryMs
		f.promiseDue = f.promiseDue || write.Promise != ""
		f.removeDue = f.removeDue || write.Remove
		f.markDue = true
		return
	}
	f.failure, f.vouched = "", f.vouching
	if write.Promise != "" {
		v.node.Stored(v.now, f.writing)
	}
	v.advance()
	v.sendHeldAck()
}
