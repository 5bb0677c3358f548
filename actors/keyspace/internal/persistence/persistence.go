// Package persistence is the keyspace's side of saving and loading. It decides when, fixes the
// instants, and holds replies back; the snapshot and AOF actors do the reading and writing.
package persistence

import (
	"errors"
	"strings"

	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	"github.com/understudy-db/understudy/actors/keyspace/internal/script"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const (
	errLoading      = engine.Error("LOADING Redis is loading the dataset in memory")
	errSavesFailing = engine.Error("MISCONF Redis is configured to save RDB snapshots, but it's currently unable to persist to disk. " +
		"Commands that may modify the data set are disabled until a save succeeds (see stop-writes-on-bgsave-error). The log has the cause.")
)

// Persistence takes snapshots, keeps the log and loads data.
type Persistence struct {
	Hooks Hooks

	e         *engine.Engine
	functions *script.Functions
	lastID    uint64
	// deferred waits for a suspended command to end.
	deferred []func()

	claims    claims
	requests  requests
	snapshots snapshots
	saves     saves
	log       log
	rewrites  rewrites
	loads     loads
	shutdown  *shutdown
	// signalled is a shutdown that begins at the next tick, unless it is aborted first.
	signalled *shutdownOptions
}

// Install adds the feature. The server answers LOADING until it has had pb.Start and read its files.
func Install(e *engine.Engine, functions *script.Functions) *Persistence {
	p := &Persistence{e: e, functions: functions}
	e.Mode.Loading = true
	p.installSnapshots()
	p.installSaves()
	p.installLog()
	p.installRewrites()
	p.installLoads()
	p.installShutdown()
	p.installRequests()
	p.installDebug()
	p.installInfo()
	installTransfers(e)
	engine.Handle(e, func(*pb.Start) { p.start() })
	e.Guard(engine.StageDisk, p.guardDisk)
	e.Guard(engine.StageLoading, p.guardLoading)
	e.Hooks.BeforeFlush = append(e.Hooks.BeforeFlush, p.endMessage)
	e.Hooks.Tick = append(e.Hooks.Tick, p.tick)
	e.Hooks.Closing = append(e.Hooks.Closing, p.claims.release)
	return p
}

func (p *Persistence) settings() *pb.PersistenceSettings { return p.e.Settings.Persistence }

func (p *Persistence) nextID() uint64 {
	p.lastID++
	return p.lastID
}

func (p *Persistence) endMessage() {
	if p.log.phase != logOff {
		p.feedLog()
	}
	if p.snapshots.running != nil || len(p.snapshots.queue) > 0 {
		p.beginNextSnapshot()
		p.limitPreImages()
	}
	if len(p.deferred) > 0 && !p.e.Suspended() {
		for _, work := range p.deferred {
			p.e.After(0, func() { p.whenQuiet(work) })
		}
		p.deferred = nil
	}
}

// whenQuiet runs work now, or once no command is stopped half-way.
func (p *Persistence) whenQuiet(work func()) {
	if p.e.Suspended() {
		p.deferred = append(p.deferred, work)
	} else {
		work()
	}
}

func (p *Persistence) tick() {
	if p.loads.starting && !p.startsShortly() {
		p.e.ResumePostponed()
	}
	if signalled := p.signalled; signalled != nil {
		p.signalled = nil
		p.beginShutdown(*signalled, nil)
	}
	if p.e.Mode.Loading || p.shutdown.finishing() {
		return
	}
	p.watchLog()
	p.reportDisk()
	p.rewriteIfDue()
	p.saveIfDue()
}

// position returns where the data stands, or only its lineage in the middle of a command's changes.
func (p *Persistence) position(exact bool) *pb.DataPosition {
	position := &pb.DataPosition{StreamDb: -1}
	if p.Hooks.Position != nil {
		p.Hooks.Position(position)
	} else {
		p.e.Position(position, false)
	}
	if !exact {
		position.ReplicationId = ""
	}
	return position
}

// DiskError returns the MISCONF error while the disk is failing.
func (p *Persistence) DiskError() error {
	if settings := p.settings(); p.saves.failed && settings.StopWritesOnBgsaveError && len(settings.Save) > 0 {
		return errSavesFailing
	}
	return p.log.refusal
}

func (p *Persistence) guardDisk(c *engine.Call) error {
	if !p.saves.failed && p.log.refusal == nil || c.Flags&engine.Write == 0 || c.Obeyed() {
		return nil
	}
	return p.DiskError()
}

func (p *Persistence) guardLoading(c *engine.Call) error {
	mode := &p.e.Mode
	if mode.Loading && c.Flags&engine.Loading == 0 || mode.AsyncLoading && c.Flags&engine.NoAsyncLoading != 0 {
		if p.startsShortly() {
			return engine.ErrPostpone
		}
		return errLoading
	}
	return nil
}

// failure turns a message's error text back into an error.
func failure(text string) error {
	if text == "" {
		return nil
	}
	// A path may hold line breaks, and the text goes into replies and log lines.
	return errors.New(strings.NewReplacer("\n", "; ", "\r", " ").Replace(text))
}
