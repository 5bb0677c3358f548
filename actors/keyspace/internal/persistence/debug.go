package persistence

import (
	"errors"
	"fmt"

	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

func (p *Persistence) installDebug() {
	p.e.Commands.AddDebug(
		engine.DebugCommand{Name: "reload", Arity: -2, Run: p.reload, Syntax: "[MERGE] [NOFLUSH] [NOSAVE]",
			Summary: "Saves the RDB file and loads it again. NOFLUSH adds it to the data, and MERGE lets its keys replace others."},
		engine.DebugCommand{Name: "loadaof", Arity: 2, Run: p.loadAOF, Summary: "Syncs the AOF and loads it in place of the data."},
		engine.DebugCommand{Name: "aof-flush-sleep", Arity: 3, Run: p.delayLogWrites, Syntax: "<microseconds>", Summary: "Delays every write to the AOF."},
	)
}

func (p *Persistence) delayLogWrites(c *engine.Call) error {
	const longestUs = 60_000_000
	delay, err := engine.IntegerIn(c.Args[2], 0, longestUs, nil)
	if err == nil {
		p.log.writeDelayUs = delay
		c.OK()
	}
	return err
}

func (p *Persistence) reload(c *engine.Call) error {
	save, flush, merge := true, true, false
	for _, option := range c.Args[2:] {
		switch {
		case engine.Is(option, "nosave"):
			save = false
		case engine.Is(option, "noflush"):
			flush = false
		case engine.Is(option, "merge"):
			merge = true
		default:
			return engine.Error("ERR DEBUG RELOAD only supports the MERGE, NOFLUSH and NOSAVE options.")
		}
	}
	if p.loads.running != nil || p.e.Mode.Loading {
		return errLoading
	}
	if !c.CanSuspend() {
		return errCannotSuspend
	}
	if save {
		if err := p.saveAndWait(c, false); err != nil {
			return err
		}
	}
	if p.loads.running != nil {
		return errLoading
	}
	l := p.newLoad()
	if l.dropExpired, l.merge, l.atOnce = !p.e.Mode.Replica, merge, !c.CanWait(); flush {
		l.staged = p.emptyDataset()
	}
	return p.loadFor(c, "Error trying to load the RDB dump", func(answer func(error)) {
		l.done = func(_ *pb.LoadEnded, err error) {
			if flush {
				err = l.commit(err)
			}
			// Without the save, the data is no longer what the log leads to.
			if !save && p.log.phase != logOff {
				p.reseedLog(false)
			}
			if err == nil {
				p.e.Log.Info("DB reloaded by DEBUG RELOAD")
			}
			answer(err)
		}
		l.begin(pb.LoadSource_LOAD_SOURCE_RDB_FILE)
	})
}

// loadFor runs a load and gives the command its outcome. Other clients get LOADING meanwhile, or
// wait if the command is part of a transaction.
func (p *Persistence) loadFor(c *engine.Call, problem string, begin func(answer func(error))) error {
	client, waits, done := c.Client, c.CanWait(), false
	var outcome error
	reply := func(c *engine.Call) error {
		if outcome != nil {
			return engine.Errorf("%s: %v", problem, outcome)
		}
		c.OK()
		return nil
	}
	p.block(true)
	begin(func(err error) {
		if done, outcome = true, err; err != nil {
			p.e.Log.Warn(fmt.Sprintf("%s: %v", problem, err))
		}
		if waits {
			p.e.Resume(client, reply)
		}
	})
	if waits {
		return c.Wait(engine.Wait{SurvivesDemotion: true})
	}
	c.Await(func() bool { return done })
	return reply(c)
}

func (p *Persistence) loadAOF(c *engine.Call) error {
	if p.loads.running != nil || p.e.Mode.Loading {
		return errLoading
	}
	if !c.CanWait() {
		return errCannotSuspend
	}
	if err := p.claimLog(); err != nil {
		return err
	}
	return p.loadFor(c, "Error loading AOF files", func(answer func(error)) {
		before, rewriting := p.log.phase, p.rewrites.running != nil || p.rewrites.scheduled != nil
		p.closeLog(func(unsynced error) {
			p.replayLog(unsynced, func(err error) {
				p.restoreLog(before, err == nil, func() {
					if rewriting {
						p.scheduleRewrite()
					}
					answer(err)
				})
			})
		})
	})
}

// replayLog loads the AOF in place of the data, which it keeps if that fails. Commands run against
// the live databases, so the old ones step aside meanwhile.
func (p *Persistence) replayLog(earlier error, then func(error)) {
	if earlier != nil || p.shutdown.finishing() {
		then(errors.Join(earlier, errPreempted))
		return
	}
	exchange := func(dataset []*store.DB) []*store.DB {
		previous := p.e.Dataset()
		for i, db := range p.e.Databases() {
			db.Data = dataset[i]
		}
		return previous
	}
	l, old, oldSources := p.newLoad(), exchange(p.emptyDataset()), p.functions.Sources()
	p.functions.Flush()
	l.done = func(ended *pb.LoadEnded, err error) {
		if err == nil && ended.Missing {
			err = errors.New("there is no AOF")
		}
		loaded := exchange(old)
		if err == nil {
			p.e.ReplaceDataset(loaded)
			p.e.Log.Info("Append Only File loaded by DEBUG LOADAOF")
		} else if p.discard(loaded); len(oldSources)+len(p.functions.Sources()) > 0 {
			if libraries, err := p.functions.Compile(oldSources); err == nil {
				p.functions.Swap(libraries)
			}
		}
		then(err)
	}
	l.begin(pb.LoadSource_LOAD_SOURCE_LOG)
}

// restoreLog takes the log up again after DEBUG LOADAOF.
func (p *Persistence) restoreLog(phase logPhase, filesMatchData bool, then func()) {
	finish := func(reseed bool) {
		if p.block(false); reseed {
			p.reseedLog(p.log.requested)
		}
		then()
	}
	if phase != logOn || !filesMatchData {
		finish(phase != logOff)
		return
	}
	p.block(true)
	p.resumeLog(func(err error) { finish(err != nil) })
}
