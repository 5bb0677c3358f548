package persistence

import (
	"errors"
	"fmt"
	"time"

	"github.com/understudy-db/understudy/actors/internal/tree"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	"github.com/understudy-db/understudy/proto/aof"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// After this many failures in a row, automatic rewrites wait a minute, then two, up to an hour.
const rewriteFailuresBeforeLimit = 3

// rewrites is the state of AOF rewriting. One goes from scheduled to running, where it writes its
// snapshot and then is installing.
type rewrites struct {
	scheduled, running *Snapshot
	installing         bool
	// Installs of cancelled rewrites, whose answers are still to come.
	unwanted int
	// then hears how the next one to finish has gone.
	then func(error)

	count, failures int64
	failed, limited bool
	failedAt        time.Duration
	lastSeconds     int64
	lastHeldBytes   int
}

func (p *Persistence) installRewrites() {
	r := &p.rewrites
	r.lastSeconds = -1
	p.e.Commands.Add("server", 0, &engine.Spec{
		Name: "bgrewriteaof", Arity: 1, Flags: engine.Admin | engine.NoScript | engine.NoAsyncLoading, Run: p.bgrewriteaof, Since: "1.0.0",
		Summary: "Rewrites the append-only file in the background.",
	})
	engine.Handle(p.e, func(installed *pb.LogInstalled) {
		if r.unwanted > 0 {
			r.unwanted--
			return
		}
		p.endRewrite(failure(installed.Error))
	})
	p.e.Hooks.ResetStats = append(p.e.Hooks.ResetStats, func() { r.count, r.failures = 0, 0 })
}

func (p *Persistence) bgrewriteaof(c *engine.Call) error {
	switch r := &p.rewrites; {
	case r.running != nil:
		return engine.Error("ERR Background append only file rewriting already in progress")
	case p.snapshots.running != nil || c.Caller != nil || r.scheduled != nil:
		p.scheduleRewrite()
		c.Status("Background append only file rewriting scheduled")
	default:
		p.newRewrite().begin()
		c.Status("Background append only file rewriting started")
	}
	return nil
}

func (p *Persistence) newRewrite() *Snapshot {
	return p.newSnapshot(forRewrite, SnapshotRequest{Done: p.baseWritten})
}

func (p *Persistence) scheduleRewrite() {
	if r := &p.rewrites; r.scheduled == nil && r.running == nil {
		r.scheduled = p.newRewrite()
		p.snapshots.queue = append(p.snapshots.queue, r.scheduled)
	}
}

// beginRewrite runs at the snapshot's instant: the base will hold all before it, a new file all after.
func (p *Persistence) beginRewrite(s *Snapshot, request *pb.SnapshotBegin) error {
	e, r, settings := p.e, &p.rewrites, p.settings()
	r.scheduled, r.running = nil, s
	r.count++
	if err := p.claimLog(); err != nil {
		return err
	}
	request.TempPath, request.SpillPath = p.logTempPath("", s.ID), p.logTempPath("spill-", s.ID)
	request.AsCommands, request.TimestampSeconds = !settings.AofUseRdbPreamble, p.timestamp()
	request.IncrementalSync = settings.AofRewriteIncrementalFsync
	request.Aux = append(request.Aux, &pb.AuxField{Name: "aof-base", Value: "1"})
	if !s.foreground {
		request.Aux = append(request.Aux, &pb.AuxField{Name: aof.LiveField, Value: "1"})
		e.Log.Info("Background append only file rewriting started")
	}
	if e.Effects.Log.Pending() > 0 {
		p.sendEffects(true)
	}
	if p.log.phase != logOn {
		p.openLog(false)
	}
	if p.log.phase != logOff {
		e.Effects.Log.Reselect()
		e.Send(tree.AOF, &pb.LogRotate{Sequence: e.Effects.Sequence})
	}
	return nil
}

func (p *Persistence) baseWritten(err error) {
	r := &p.rewrites
	if err != nil {
		p.e.Send(tree.AOF, &pb.LogInstall{})
		p.endRewrite(err)
		return
	}
	// From here on a write is acknowledged only once logged, so the files that the install puts in
	// force lack none that was.
	if r.installing = true; p.e.Effects.Log.Pending() > 0 {
		p.sendEffects(true)
	}
	p.updateGate()
	p.e.Send(tree.AOF, &pb.LogInstall{TempPath: r.running.tempPath, AsCommands: r.running.asCommands})
}

func (p *Persistence) endRewrite(err error) {
	r, log := &p.rewrites, p.e.Log
	s := r.running
	r.running, r.installing = nil, false
	if errors.Is(err, errPreempted) {
		p.scheduleRewrite()
		return
	}
	if r.failed, r.limited = err != nil, false; !s.foreground {
		r.lastSeconds, r.lastHeldBytes = s.seconds(), s.mostHeld
	}
	if err != nil {
		r.failures, r.failedAt = r.failures+1, p.e.Elapsed()
		log.Warn(fmt.Sprintf("Background AOF rewrite failed: %v", err))
	} else {
		if r.failures = 0; !s.foreground {
			log.Info("Background AOF rewrite finished successfully")
		}
		if p.log.phase == logSeeding {
			p.log.phase = logOn
		}
	}
	p.logChanged()
	if then := r.then; then != nil {
		r.then = nil
		then(err)
	}
}

// cancelRewrite drops the rewrite that waits or runs. One being installed goes through unheeded,
// ahead of whatever the AOF actor is told next.
func (p *Persistence) cancelRewrite() {
	r := &p.rewrites
	switch {
	case r.scheduled != nil:
		r.scheduled.Cancel()
	case r.installing:
		r.unwanted++
	case r.running != nil:
		r.running.Cancel()
		p.e.Send(tree.AOF, &pb.LogInstall{})
		// The base may have been finished just now.
		p.e.Send(tree.Snapshot, &pb.FileKeep{TempPath: r.running.tempPath})
	}
	r.scheduled, r.running, r.installing = nil, nil, false
}

// logNeedsRewrite reports whether the files on disk lack data that only a rewrite can put there.
func (p *Persistence) logNeedsRewrite() bool {
	return p.log.phase == logSeeding || p.log.phase == logOn && p.log.progress.NeedsRewrite
}

func (p *Persistence) rewriteIfDue() {
	r, settings := &p.rewrites, p.settings()
	if r.scheduled != nil || r.running != nil || p.log.phase == logOff {
		return
	}
	sinceFailure := p.e.Elapsed() - r.failedAt
	if p.logNeedsRewrite() {
		if sinceFailure >= 50*time.Millisecond<<min(r.failures, 7) {
			p.scheduleRewrite()
		}
		return
	}
	size := p.log.progress.Size
	growth := size*100/max(p.log.progress.BaseSize, 1) - 100
	if settings.AutoAofRewritePercentage == 0 || size <= settings.AutoAofRewriteMinSize || growth < settings.AutoAofRewritePercentage || p.Snapshotting() {
		return
	}
	if extra := r.failures - rewriteFailuresBeforeLimit; extra >= 0 {
		if wait := min(time.Minute<<min(extra, 6), time.Hour); sinceFailure < wait {
			if !r.limited {
				r.limited = true
				p.e.Log.Warn(fmt.Sprintf("Background AOF rewrite has repeatedly failed and triggered the limit, will retry in %v", wait))
			}
			return
		}
	}
	p.e.Log.Info(fmt.Sprintf("Starting automatic rewriting of AOF on %d%% growth", growth))
	p.scheduleRewrite()
}
