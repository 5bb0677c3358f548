package persistence

import (
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/understudy-db/understudy/actors/internal/tree"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const (
	// Beyond this many unwritten bytes, writers wait.
	maxBacklogBytes = 16 << 20
	maxSpareBytes   = 1 << 20
	// A disk that takes this long is stalled: reads stop waiting for it, and under everysec writers
	// start to, which bounds what a power cut can take.
	readsStallAfter  = time.Second
	writesStallAfter = 2 * time.Second
	logPause         = "aof"
)

type logPhase int

const (
	logOff logPhase = iota
	// The files on disk do not hold the dataset until a rewrite has finished.
	logSeeding
	logOn
)

// log feeds the AOF actor. One append is in flight at a time; what gathers meanwhile is the next
// group to commit.
type log struct {
	phase logPhase
	// requested says that seeding follows CONFIG SET, before which nothing was promised.
	requested bool
	dir       string
	hold      *engine.Hold
	progress  *pb.LogProgress
	policy    *pb.LogPolicy
	refusal   error

	inFlight, inFlightBytes int
	heardAt                 time.Duration
	spare                   *pb.LogAppend
	// noted is the position in the last append.
	noted       notedPosition
	mark        engine.Mark
	positionDue bool

	stalled, syncLate, paused bool
	delayedSyncs              int64
	writeDelayUs              int64
	onClosed                  map[uint64]func(error)
	onOpened                  func(error)
}

type notedPosition struct {
	id, lineage, history string
	offset               int64
	epoch                uint64
}

func note(position *pb.DataPosition) notedPosition {
	return notedPosition{position.GetReplicationId(), position.GetLineage(), position.GetHistory(), position.GetOffset(), position.GetEpoch()}
}

func (p *Persistence) installLog() {
	e, l := p.e, &p.log
	*l = log{hold: e.Gate.NewHold(), progress: &pb.LogProgress{}, policy: &pb.LogPolicy{}, onClosed: map[uint64]func(error){}}
	engine.Handle(e, p.noteProgress)
	engine.Handle(e, func(closed *pb.LogClosed) {
		if then := l.onClosed[closed.Id]; then != nil {
			delete(l.onClosed, closed.Id)
			then(failure(closed.Error))
		}
	})
	engine.Handle(e, func(opened *pb.LogOpened) {
		if then := l.onOpened; then != nil && opened.Resumed {
			l.onOpened = nil
			then(failure(opened.Error))
		}
	})
	e.Hooks.SettingsChanged = append(e.Hooks.SettingsChanged, p.applyLogSettings)
	e.Hooks.ResetStats = append(e.Hooks.ResetStats, func() { l.delayedSyncs = 0 })
}

// LogState says how far the AOF has got.
func (p *Persistence) LogState() LogState {
	l := &p.log
	return LogState{Enabled: l.phase != logOff, Whole: l.phase == logOn, Written: l.progress.Written, Synced: l.progress.Synced}
}

// NotePosition stores the position in the AOF now. Otherwise that happens with the next write or tick.
func (p *Persistence) NotePosition() {
	// A log that has never had anything in it stays empty.
	if p.log.phase != logOff && (p.e.Effects.Sequence > 0 || p.e.KeyCount() > 0 || p.e.Mark.Stamp().Replicated) && note(p.position(true)) != p.log.noted {
		p.log.positionDue = true
	}
}

// CutLog sends the effects so far, and makes those that follow readable without them. It must be
// called between commands.
func (p *Persistence) CutLog() {
	if p.e.Effects.Log.Pending() > 0 {
		p.sendEffects(true)
	}
	p.e.Effects.Log.Reselect()
}

func (p *Persistence) interruptLog() {
	if p.Hooks.LogInterrupted != nil {
		p.Hooks.LogInterrupted()
	}
}

func (p *Persistence) applyLogSettings(c *engine.Call, _ *pb.Settings) error {
	l, wanted := &p.log, p.settings().Appendonly
	switch {
	case p.e.Mode.Loading:
	case wanted && (l.phase == logOff || l.dir != p.logDir()):
		if err := p.claimLog(); err != nil {
			return err
		}
		if c.Caller != nil || p.snapshots.running != nil {
			p.e.Log.Info("AOF was enabled during a transaction or a save. An AOF background was scheduled to start when possible.")
		}
		p.reseedLog(l.phase == logOff || l.phase == logSeeding && l.requested)
	case !wanted && l.phase != logOff:
		if p.rewrites.running != nil {
			p.e.Log.Info("Killing the running AOF rewrite (a background job here, not a child process)")
		}
		p.closeLog(nil)
	}
	p.updateGate()
	return nil
}

// closeLog makes what has been logged safe, and logs no more.
func (p *Persistence) closeLog(then func(error)) {
	p.cancelRewrite()
	p.syncLog(false, then)
	p.setLogPhase(logOff)
	p.interruptLog()
}

func (p *Persistence) syncLog(keepOpen bool, then func(error)) {
	if p.e.Effects.Log.Pending() > 0 || p.log.positionDue {
		// A suspended command has no effects in the sink yet, so the position is still the log's.
		p.sendEffects(true)
	}
	id := p.nextID()
	if then != nil {
		p.log.onClosed[id] = then
	}
	p.e.Send(tree.AOF, &pb.LogClose{Id: id, KeepOpen: keepOpen})
}

// reseedLog leaves the files on disk as they are, whole in themselves, until a rewrite replaces them.
func (p *Persistence) reseedLog(requested bool) {
	p.closeLog(nil)
	p.log.requested, p.log.dir = requested, p.logDir()
	p.setLogPhase(logSeeding)
	p.scheduleRewrite()
}

// resumeLog goes on with the files that have just been loaded.
func (p *Persistence) resumeLog(then func(error)) {
	p.log.dir = p.logDir()
	p.log.onOpened = func(err error) {
		if err == nil {
			p.setLogPhase(logOn)
		}
		then(err)
	}
	p.e.Effects.Log.Reselect()
	p.openLog(true)
}

func (p *Persistence) openLog(resume bool) {
	p.sendPolicy()
	p.e.Send(tree.AOF, &pb.LogOpen{Dir: p.logDir(), Name: p.settings().Appendfilename, Resume: resume, Sequence: p.e.Effects.Sequence})
}

func (p *Persistence) setLogPhase(phase logPhase) {
	p.log.phase, p.e.Effects.Log.Enabled, p.log.positionDue = phase, phase != logOff, false
	p.logChanged()
}

func (p *Persistence) fsyncPolicy() string {
	if p.snapshots.running != nil && p.settings().NoAppendfsyncOnRewrite {
		return "no"
	}
	return p.settings().Appendfsync
}

func (p *Persistence) sendPolicy() {
	l, fsync, keep := &p.log, p.fsyncPolicy(), p.settings().AofDisableAutoGc
	if l.policy.Fsync != fsync || l.policy.KeepHistory != keep || l.policy.WriteDelayUs != l.writeDelayUs {
		l.policy = &pb.LogPolicy{Fsync: fsync, KeepHistory: keep, WriteDelayUs: l.writeDelayUs}
		p.e.Send(tree.AOF, proto.CloneOf(l.policy))
		p.updateGate()
	}
}

// feedLog ends every message.
func (p *Persistence) feedLog() {
	l, sink := &p.log, &p.e.Effects.Log
	p.sendPolicy()
	if l.mark != p.e.Mark {
		l.mark = p.e.Mark
		p.NotePosition()
	}
	if l.inFlight == 0 && (sink.Pending() > 0 || l.positionDue) && (p.Hooks.Gathers == nil || !p.Hooks.Gathers()) {
		p.sendEffects(true)
	}
	backlog := sink.Pending() + l.inFlightBytes
	if p.e.Stats.AOFBufferBytes = int64(backlog); sink.Pending() > maxBacklogBytes {
		p.updatePause()
	}
}

// sendEffects hands over the whole units so far. Within a running command the position may not be theirs.
func (p *Persistence) sendEffects(withPosition bool) {
	e, l := p.e, &p.log
	batch := l.spare
	if l.spare = nil; batch == nil {
		batch = &pb.LogAppend{}
	}
	batch.Data, batch.Sequence, batch.TimestampSeconds = e.Effects.Log.Take(batch.Data), e.Effects.Sequence, p.timestamp()
	if !withPosition {
		batch.Position = nil
	} else {
		if batch.Position == nil {
			batch.Position = &pb.DataPosition{}
		}
		if p.Hooks.Position != nil {
			p.Hooks.Position(batch.Position)
		} else {
			e.Position(batch.Position, false)
		}
	}
	if l.inFlight == 0 {
		l.heardAt = e.Elapsed()
	}
	l.noted, l.positionDue = note(batch.Position), false
	l.inFlight, l.inFlightBytes = l.inFlight+1, l.inFlightBytes+len(batch.Data)
	if p.Hooks.Logged != nil {
		p.Hooks.Logged(batch)
	}
	e.Send(tree.AOF, batch)
}

func (p *Persistence) timestamp() int64 {
	if p.settings().AofTimestampEnabled {
		return p.e.NowMs() / 1000
	}
	return 0
}

func (p *Persistence) noteProgress(progress *pb.LogProgress) {
	l := &p.log
	if spent := progress.Spent; spent != nil {
		l.inFlight, l.inFlightBytes = l.inFlight-1, l.inFlightBytes-len(spent.Data)
		l.heardAt, l.stalled, progress.Spent = p.e.Elapsed(), false, nil
		if p.e.Stats.AOFBufferBytes = int64(l.inFlightBytes); cap(spent.Data) <= maxSpareBytes {
			l.spare = spent
		}
	}
	l.syncLate = l.syncLate && progress.SyncingSinceMs == l.progress.SyncingSinceMs
	l.progress = progress
	p.logChanged()
}

func (p *Persistence) logChanged() {
	l := &p.log
	if l.refusal = nil; l.phase == logOn && l.progress.Error != "" {
		l.refusal = engine.Error("MISCONF Errors writing to the AOF file: " + failure(l.progress.Error).Error())
	}
	p.updateGate()
	p.updatePause()
	p.e.Effects.Logged = engine.LogState(p.LogState())
	p.reportDisk()
	for _, hook := range p.Hooks.LogAdvanced {
		hook()
	}
}

func (p *Persistence) updateGate() {
	l, always := &p.log, p.fsyncPolicy() == "always"
	writes, reads := uint64(engine.Open), uint64(engine.Open)
	switch {
	case l.phase == logOff:
	case l.phase == logSeeding && !p.rewrites.installing && (l.requested || !always):
	case !always:
		writes = l.progress.Written
	case l.phase == logSeeding || l.stalled || l.refusal != nil:
		writes = l.progress.Synced
	default:
		writes, reads = l.progress.Synced, l.progress.Synced
	}
	p.raise(&l.hold.Writes, writes)
	p.raise(&l.hold.Reads, reads)
}

// raise moves a watermark, which never goes back: one that was open starts from the present.
func (p *Persistence) raise(mark *uint64, to uint64) {
	if *mark == engine.Open {
		*mark = p.e.Effects.Sequence
	}
	*mark = max(*mark, to)
}

func (p *Persistence) updatePause() {
	l := &p.log
	// The backlog is about to leave if nothing is in flight.
	wanted := l.phase != logOff && (l.syncLate || l.inFlight > 0 && p.e.Effects.Log.Pending() > maxBacklogBytes)
	if wanted == l.paused {
		return
	}
	if l.paused = wanted; wanted {
		p.e.Pause(logPause, engine.PauseWrites)
	} else {
		p.e.Pause(logPause, engine.NotPaused)
	}
}

// watchLog notices a disk that has stopped answering.
func (p *Persistence) watchLog() {
	l := &p.log
	if l.phase == logOff {
		return
	}
	p.NotePosition()
	l.stalled = l.inFlight > 0 && p.e.Elapsed()-l.heardAt > readsStallAfter
	if since := l.progress.SyncingSinceMs; since != 0 && !l.syncLate && p.e.NowMs()-since > writesStallAfter.Milliseconds() {
		l.syncLate = true
		l.delayedSyncs++
		p.e.Log.Warn("Asynchronous AOF fsync is taking too long (disk is busy?). Writes wait for it; reads go on.")
	}
	p.updateGate()
	p.updatePause()
}
