// Package journal hands the stream of effects to the AOF actor, and holds replies until the disk
// has what they depend on.
//
// One batch is in flight at a time; what gathers meanwhile is the next group to commit. Every batch
// ends at a whole unit and carries the position there. The journal decides nothing about files: the
// snapshot actor does, and sends its orders by way of here so that they take their place among the
// batches.
package journal

import (
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/understudy-db/understudy/actors/internal/tree"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const maxSpareBytes = 1 << 20

// Hooks are set by the features that follow the log, when they are installed.
type Hooks struct {
	// Gathers may put off the next batch, to have it grow. It is asked after every message.
	Gathers func() bool
	// Logged sees every batch on its way to the AOF actor, and must copy what it keeps.
	Logged func(*pb.LogAppend)
	// LogInterrupted says that the batches to come no longer follow from those so far: the AOF was
	// turned off, or a load has replaced the data.
	LogInterrupted func()
	// LogCut runs at the instant of a snapshot that cuts the log, after the last batch before it.
	LogCut func()
	// HealthChanged follows a change of Failure, Stalled or Broken.
	HealthChanged func()
}

// Journal feeds the AOF actor.
type Journal struct {
	Hooks Hooks

	e *engine.Engine
	// session counts the times that the log has been closed, so that progress in the old files is
	// never taken for progress in the new.
	session uint64
	// requested says that seeding follows CONFIG SET, before which nothing was promised.
	requested bool
	// rewrite is the one whose instant lies in this session, and installing that its base is written.
	rewrite      uint64
	installing   bool
	snapshotting bool

	progress     *pb.LogProgress
	policy       *pb.LogPolicy
	writeDelayUs int64

	inFlight, inFlightBytes int
	heardAt                 time.Duration
	spare                   *pb.LogAppend
	sentSequence            uint64
	group                   group

	positions
	gate
}

// Install adds the journal, with the log off.
func Install(e *engine.Engine) *Journal {
	j := &Journal{e: e, session: 1, progress: &pb.LogProgress{}, policy: &pb.LogPolicy{}}
	j.hold = e.Gate.NewHold()
	engine.Handle(e, j.noteProgress)
	engine.Handle(e, j.obey)
	return j
}

// FollowSettings applies appendfsync.
func (j *Journal) FollowSettings() { j.updateGate() }

// ResetStats is part of CONFIG RESETSTAT.
func (j *Journal) ResetStats() { j.delayedSyncs = 0 }

// Enabled reports whether effects are collected for the AOF.
func (j *Journal) Enabled() bool { return j.e.Effects.Log.Enabled }

// Whole reports whether the files on disk hold the whole dataset. An enabled log is seeding until they do.
func (j *Journal) Whole() bool { return j.Enabled() && j.progress.WholeSession == j.session }

// Progress returns the AOF actor's last report.
func (j *Journal) Progress() *pb.LogProgress { return j.progress }

// Backlog returns the bytes of effects that are not yet written.
func (j *Journal) Backlog() int { return j.e.Effects.Log.Pending() + j.inFlightBytes }

// SetSnapshotting says whether a snapshot runs, for no-appendfsync-on-rewrite.
func (j *Journal) SetSnapshotting(running bool) { j.snapshotting = running }

// DelayWrites is DEBUG AOF-FLUSH-SLEEP.
func (j *Journal) DelayWrites(delayUs int64) { j.writeDelayUs = delayUs }

// EndMessage ends every message.
func (j *Journal) EndMessage() {
	if !j.Enabled() {
		return
	}
	j.sendPolicy()
	j.noteMark()
	j.noteCommit()
	pending := j.e.Effects.Log.Pending()
	ready := j.inFlight == 0 && (pending > 0 || j.positionDue)
	if ready && !j.awaitsClients() && (j.Hooks.Gathers == nil || !j.Hooks.Gathers()) {
		j.sendBatch()
	}
	j.e.Stats.AOFBufferBytes = int64(j.Backlog())
	if pending > maxBacklogBytes {
		j.updatePause()
	}
}

// Flush sends the whole units so far as a batch of their own. The stream's offset must count exactly those.
func (j *Journal) Flush() {
	if j.e.Effects.Log.Pending() > 0 {
		j.sendBatch()
	}
}

// Cut makes the effects that follow readable without those so far.
func (j *Journal) Cut() {
	j.Flush()
	j.e.Effects.Log.Reselect()
	notify(j.Hooks.LogCut)
}

// Interrupt says that the data has been replaced.
func (j *Journal) Interrupt() { notify(j.Hooks.LogInterrupted) }

func notify(hook func()) {
	if hook != nil {
		hook()
	}
}

func (j *Journal) sendBatch() {
	e, batch := j.e, j.spare
	j.spare = nil
	if batch == nil {
		batch = &pb.LogAppend{Position: &pb.DataPosition{}}
	}
	batch.Data, batch.Sequence, batch.TimestampSeconds = e.Effects.Log.Take(batch.Data), e.Effects.Sequence, 0
	if e.Settings.Persistence.AofTimestampEnabled {
		batch.TimestampSeconds = e.NowMs() / 1000
	}
	j.Position(batch.Position)
	j.storedMark, j.storedOffset, j.positionDue = e.Mark, batch.Position.Offset, false
	if j.inFlight == 0 {
		j.heardAt = e.Elapsed()
	}
	j.sentSequence = batch.Sequence
	if j.policy.Fsync == "always" {
		j.group.sent(e.HeldReplies(), j.heardAt)
	}
	j.inFlight++
	j.inFlightBytes += len(batch.Data)
	if j.Hooks.Logged != nil {
		j.Hooks.Logged(batch)
	}
	e.Send(tree.AOF, batch)
}

func (j *Journal) noteProgress(progress *pb.LogProgress) {
	spent := progress.Spent
	if spent != nil {
		j.inFlight--
		j.inFlightBytes -= len(spent.Data)
		j.e.Stats.AOFBufferBytes = int64(j.inFlightBytes)
		j.heardAt, j.writeLate, progress.Spent = j.e.Elapsed(), false, nil
		if cap(spent.Data) <= maxSpareBytes {
			j.spare = spent
		}
	}
	j.syncLate = j.syncLate && progress.SyncingSinceMs == j.progress.SyncingSinceMs
	j.stalled = j.stalled && (j.writeLate || j.syncLate)
	j.progress = progress
	j.stateChanged()
}

func (j *Journal) fsyncPolicy() string {
	settings := j.e.Settings.Persistence
	if j.snapshotting && settings.NoAppendfsyncOnRewrite {
		return "no"
	}
	return settings.Appendfsync
}

func (j *Journal) sendPolicy() {
	fsync, keep := j.fsyncPolicy(), j.e.Settings.Persistence.AofDisableAutoGc
	if j.policy.Fsync == fsync && j.policy.KeepHistory == keep && j.policy.WriteDelayUs == j.writeDelayUs {
		return
	}
	j.policy = &pb.LogPolicy{Fsync: fsync, KeepHistory: keep, WriteDelayUs: j.writeDelayUs}
	j.e.Send(tree.AOF, proto.CloneOf(j.policy))
	j.updateGate()
}
