package journal

import (
	"time"

	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
)

const (
	// Beyond this many unwritten bytes, writers wait.
	maxBacklogBytes = 16 << 20
	// Reads stop waiting for a write or fsync that takes this long.
	readsGiveUpAfter = time.Second
	// A disk that takes this long has stalled. Under everysec writers then wait, which bounds what a
	// power cut can take.
	stallsAfter = 2 * time.Second
	// After a long command, or a pause of the whole process, the answer may be on its way.
	secondLookAfter = 50 * time.Millisecond

	pauseOwner = "aof"
)

// gate is the journal's say in when replies leave, and what it knows of the disk's health.
type gate struct {
	hold   *engine.Hold
	paused bool
	// writeLate is about the batch in flight, and syncLate about a background fsync.
	writeLate, syncLate bool
	stalled             bool
	secondLook          *engine.Timer
	delayedSyncs        int64
	health              health
}

type health struct {
	failure         string
	broken, stalled bool
}

// Failure returns why effects are not reaching a whole log, or nothing.
func (j *Journal) Failure() string { return j.health.failure }

// Broken reports whether only a rewrite can mend that.
func (j *Journal) Broken() bool { return j.health.broken }

// Stalled reports whether a write or an fsync has neither ended nor failed in time.
func (j *Journal) Stalled() bool { return j.health.stalled }

// DelayedSyncs counts the background fsyncs that have held writers up.
func (j *Journal) DelayedSyncs() int64 { return j.delayedSyncs }

func (j *Journal) stateChanged() {
	enabled, whole := j.Enabled(), j.Whole()
	j.e.Effects.Logged = engine.LogState{Enabled: enabled, Whole: whole, Written: j.progress.Written, Synced: j.progress.Synced}
	before := j.health
	j.health = health{stalled: enabled && j.stalled}
	if whole {
		j.health.failure, j.health.broken = j.progress.Error, j.progress.NeedsRewrite
	}
	j.updateGate()
	j.updatePause()
	if j.health != before {
		notify(j.Hooks.HealthChanged)
	}
}

func (j *Journal) updateGate() {
	always := j.fsyncPolicy() == "always"
	seeding := j.Enabled() && !j.Whole()
	// Until its base is being installed a seeding log promises nothing, unless under always it
	// follows a whole one.
	promisesNothing := !j.Enabled() || seeding && !j.installing && (j.requested || !always)
	// Reads must not wait for what may take long or never come.
	syncIsFarOff := seeding || j.writeLate || j.health.failure != ""

	writes, reads := uint64(engine.Open), uint64(engine.Open)
	switch {
	case promisesNothing:
	case !always:
		writes = j.progress.Written
	case syncIsFarOff:
		writes = j.progress.Synced
	default:
		writes, reads = j.progress.Synced, j.progress.Synced
	}
	j.raise(&j.hold.Writes, writes)
	j.raise(&j.hold.Reads, reads)
}

// raise moves a watermark, which never goes back: one that was open starts from the present.
func (j *Journal) raise(mark *uint64, to uint64) {
	if *mark == engine.Open {
		*mark = j.e.Effects.Sequence
	}
	*mark = max(*mark, to)
}

func (j *Journal) updatePause() {
	// With nothing in flight the backlog is about to leave.
	overflowing := j.inFlight > 0 && j.e.Effects.Log.Pending() > maxBacklogBytes
	wanted := j.Enabled() && (j.syncLate || overflowing)
	if wanted == j.paused {
		return
	}
	j.paused = wanted
	if wanted {
		j.e.Pause(pauseOwner, engine.PauseWrites)
	} else {
		j.e.Pause(pauseOwner, engine.NotPaused)
	}
}

// Tick notices a disk that has stopped answering.
func (j *Journal) Tick() {
	if !j.Enabled() {
		return
	}
	j.notePosition()
	j.writeLate = j.writeTime() > readsGiveUpAfter
	if !j.syncLate && j.syncTime() > stallsAfter {
		j.syncLate = true
		j.delayedSyncs++
		j.e.Log.Warn("An fsync of the AOF has taken over 2 seconds. Writes wait for it, and reads go on.")
	}
	if j.overdue() && !j.stalled && !j.secondLook.Pending() {
		j.secondLook = j.e.After(secondLookAfter, func() {
			j.stalled = j.overdue()
			j.stateChanged()
		})
	}
	j.stateChanged()
}

// overdue leaves out a write that is being retried, which has failed and not stalled.
func (j *Journal) overdue() bool {
	return j.progress.Error == "" && max(j.writeTime(), j.syncTime()) > stallsAfter
}

func (j *Journal) writeTime() time.Duration {
	if j.inFlight == 0 {
		return 0
	}
	return j.e.Elapsed() - j.heardAt
}

func (j *Journal) syncTime() time.Duration {
	if j.progress.SyncingSinceMs == 0 {
		return 0
	}
	return time.Duration(j.e.NowMs()-j.progress.SyncingSinceMs) * time.Millisecond
}
