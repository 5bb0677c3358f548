package persistence

import (
	"errors"
	"fmt"
	"slices"

	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
)

const (
	saveRetryMs = 5000

	errSaveInProgress = engine.Error("ERR Background save already in progress")
	errCannotSuspend  = engine.Error("ERR this command cannot run here, since it has to wait")
)

// saves is the state of the RDB file.
type saves struct {
	// savedChanges is Stats.Changes at the instant of the last save.
	savedChanges         int64
	savedAtMs, triedAtMs int64
	failed               bool
	count                int64
	lastSeconds          int64
	lastHeldBytes        int
}

func (p *Persistence) installSaves() {
	e := p.e
	p.saves = saves{savedAtMs: e.NowMs(), lastSeconds: -1}
	const flags = engine.Admin | engine.NoScript | engine.NoAsyncLoading
	e.Commands.Add("server", 0,
		&engine.Spec{Name: "save", Arity: 1, Flags: flags | engine.NoMulti | engine.Suspends, Run: p.save, Since: "1.0.0",
			Summary: "Writes the RDB file while other clients wait."},
		&engine.Spec{Name: "bgsave", Arity: -1, Flags: flags, Run: p.bgsave, Since: "1.0.0",
			Syntax: "[SCHEDULE]", Summary: "Writes the RDB file in the background."},
		&engine.Spec{Name: "lastsave", Arity: 1, Flags: engine.Loading | engine.Stale | engine.Fast, Categories: engine.CatAdmin | engine.CatDangerous,
			Run: p.lastsave, Since: "1.0.0", Summary: "Returns the Unix time of the last successful save.", Tips: []string{"nondeterministic_output"}},
	)
	e.Hooks.FlushedAll = append(e.Hooks.FlushedAll, p.flushedAll)
	e.Hooks.ResetStats = append(e.Hooks.ResetStats, func() { p.saves.count = 0 })
}

// backgroundSave returns the running snapshot if it is what Redis counts as a background save.
func (p *Persistence) backgroundSave() *Snapshot {
	if s := p.snapshots.running; s != nil && !s.foreground && (s.purpose == forRDBFile || s.purpose == forStream) {
		return s
	}
	return nil
}

func (p *Persistence) beginSave(s *Snapshot) error {
	if p.saves.triedAtMs = p.e.NowMs(); !s.foreground {
		p.e.Log.Info("Background saving started")
	}
	return p.claimRDB()
}

func (p *Persistence) endSave(s *Snapshot, err error) {
	state, log := &p.saves, p.e.Log
	if !s.foreground {
		state.lastSeconds, state.lastHeldBytes = s.seconds(), s.mostHeld
	}
	switch {
	case errors.Is(err, errPreempted):
		log.Warn("The save under way has been cancelled")
	case err != nil:
		state.failed = state.failed || !s.foreground
		log.Warn(fmt.Sprintf("Error saving the DB to %s: %v", p.RDBPath(), err))
	default:
		state.savedChanges, state.savedAtMs, state.failed = s.changes, p.e.NowMs(), false
		state.count++
		if log.Info("DB saved on disk"); !s.foreground {
			log.Info("Background saving terminated with success")
		}
	}
}

func (p *Persistence) saveIfDue() {
	state, now := &p.saves, p.e.NowMs()
	if p.Snapshotting() || len(p.settings().Save) == 0 || state.failed && now-state.triedAtMs < saveRetryMs {
		return
	}
	// With writes refused no rule might ever be met again, so a failed save is always retried.
	due := state.failed
	for _, rule := range p.settings().Save {
		if !due && p.e.Stats.Changes-state.savedChanges >= rule.Changes && (now-state.savedAtMs)/1000 >= max(rule.Seconds, 1) {
			p.e.Log.Info(fmt.Sprintf("%d changes in %d seconds. Saving...", rule.Changes, rule.Seconds))
			due = true
		}
	}
	if due {
		p.scheduleSave()
	}
}

func (p *Persistence) scheduleSave() {
	if !slices.ContainsFunc(p.snapshots.queue, func(s *Snapshot) bool { return s.purpose == forRDBFile }) {
		p.Snapshot(SnapshotRequest{})
	}
}

// saveAndWait writes the RDB file while the command, and with it every other client, waits.
func (p *Persistence) saveAndWait(c *engine.Call, changedData bool) (err error) {
	if !c.CanSuspend() {
		return errCannotSuspend
	}
	done := false
	s := p.newSnapshot(forRDBFile, SnapshotRequest{Done: func(outcome error) { done, err = true, outcome }})
	s.position = p.position(!changedData && c.Caller == nil)
	s.beginAtOnce()
	c.Await(func() bool { return done })
	return err
}

func (p *Persistence) save(c *engine.Call) error {
	if p.backgroundSave() != nil {
		return errSaveInProgress
	}
	if err := p.saveAndWait(c, false); err != nil {
		return err
	}
	c.OK()
	return nil
}

func (p *Persistence) bgsave(c *engine.Call) error {
	schedule := len(c.Args) == 2 && engine.Is(c.Args[1], "schedule")
	switch running := p.snapshots.running; {
	case len(c.Args) > 1 && !schedule:
		return engine.ErrSyntax
	case p.backgroundSave() != nil:
		return errSaveInProgress
	case running == nil && c.Caller == nil:
		p.newSnapshot(forRDBFile, SnapshotRequest{}).begin()
		c.Status("Background saving started")
	case schedule || c.Caller != nil || running.purpose == forPath:
		p.scheduleSave()
		c.Status("Background saving scheduled")
	default:
		return engine.Error("ERR Another child process is active (AOF?): can't BGSAVE right now. Use BGSAVE SCHEDULE in order to schedule a BGSAVE whenever possible.")
	}
	return nil
}

func (p *Persistence) lastsave(c *engine.Call) error {
	c.Int(p.saves.savedAtMs / 1000)
	return nil
}

// flushedAll keeps the flushed data from coming back out of the RDB file.
func (p *Persistence) flushedAll(c *engine.Call) {
	if p.e.Mode.Loading {
		return
	}
	// In a batch of its own, FLUSHALL can be cut from the log without harm to the writes before it.
	// Amid a master's stream the position is not known, and no batch leaves without one.
	if p.e.Effects.Log.Pending() > 0 && !c.Obeyed() {
		p.sendEffects(true)
	}
	p.preempt(forRDBFile)
	switch {
	case len(p.settings().Save) == 0:
	case p.snapshots.running == nil && c.Caller == nil && c.CanSuspend():
		if p.saveAndWait(c, true) != nil {
			p.scheduleSave()
		}
	default:
		p.scheduleSave()
	}
}
