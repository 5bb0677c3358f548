// Package loader applies the data that the snapshot actor reads, and swaps it in.
//
// A load is prepared, gets its batches, and ends. Except at the start, and where it is asked to
// add, it builds a second dataset, so a load that fails leaves the old data as it was. The package
// alone sets Mode.Loading: from the start until the replication actor has adopted the data, and
// while a load or a command asks for it.
package loader

import (
	"time"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/internal/tree"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	"github.com/understudy-db/understudy/actors/keyspace/internal/journal"
	"github.com/understudy-db/understudy/actors/keyspace/internal/script"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// ErrLoading is the reply to a command that needs the data.
const ErrLoading = redis.Error("LOADING Redis is loading the dataset in memory")

const (
	// Files up to this size load in a moment.
	smallBytes = 256 << 10
	pauseOwner = "load"
)

// Loader is the keyspace's end of loads.
type Loader struct {
	// Serving runs once, when the first load is over and before any client is served.
	Serving func()
	// KeysLoaded and KeysExpired are about the last load that succeeded.
	KeysLoaded, KeysExpired int64

	e         *engine.Engine
	functions *script.Functions
	log       *journal.Journal
	// The snapshot actor runs one load at a time, but the order that ends one may still wait for a
	// command when the next is prepared.
	loads map[uint64]*load

	starting bool
	// sizeable says that the first load has been seen to take more than a moment.
	sizeable bool
	// expired names keys that the first load has left out, for replicas that still have them.
	expired []droppedKey
	// held says that a command keeps clients away.
	held bool
}

// Progress describes a load for INFO.
type Progress struct {
	BeganAtMs                            int64
	Elapsed                              time.Duration
	LoadedBytes, TotalBytes, SavedMemory int64
}

// Install adds the loader. The server answers LOADING until the first load is over.
func Install(e *engine.Engine, functions *script.Functions, log *journal.Journal) *Loader {
	r := &Loader{e: e, functions: functions, log: log, loads: map[uint64]*load{}, starting: true}
	e.Mode.Loading = true
	engine.Handle(e, r.prepare)
	engine.Handle(e, r.applyBatch)
	// Only a staged load runs beside clients' commands. Any other may be what the stopped command
	// waits for.
	engine.Handle(e, func(ended *pb.LoadEnded) {
		l := r.loads[ended.Id]
		if l != nil && !l.awaitsAcceptance() {
			l.end(ended)
		}
	})
	engine.HandleInOrder(e, r.stage)
	engine.HandleInOrder(e, r.accept)
	engine.HandleInOrder(e, func(order *pb.LoadDropped) {
		l := r.loads[order.Id]
		if l != nil {
			l.drop()
		}
	})
	engine.HandleInOrder(e, r.serve)
	return r
}

// Tick lets the commands that have waited for a quick start get LOADING.
func (r *Loader) Tick() {
	if r.starting && !r.startsShortly() {
		r.e.ResumePostponed()
	}
}

// Starting reports whether clients have yet to be served.
func (r *Loader) Starting() bool { return r.starting }

// HalfLoaded reports whether a load is changing the live databases.
func (r *Loader) HalfLoaded() bool {
	for _, l := range r.loads {
		if l.staged == nil {
			return true
		}
	}
	return false
}

// Progress describes the latest load, if there is one.
func (r *Loader) Progress() (progress Progress, found bool) {
	var latest uint64
	for id, l := range r.loads {
		if id > latest {
			latest, progress = id, l.progress
			progress.Elapsed = r.e.Elapsed() - l.began
		}
	}
	return progress, latest != 0
}

// Hold keeps clients away for a command that is about to have the data loaded again.
func (r *Loader) Hold(on bool) {
	r.held = on
	r.updateMode()
}

// updateMode also pauses writes, which holds back the master's commands.
func (r *Loader) updateMode() {
	blocked, async := r.held, false
	for _, l := range r.loads {
		blocked = blocked || l.blocks
		async = async || l.order.Mode == pb.LoadMode_LOAD_MODE_ASYNC
	}
	r.e.Mode.Loading, r.e.Mode.AsyncLoading = blocked || r.starting, async
	if blocked {
		r.e.Pause(pauseOwner, engine.PauseWrites)
	} else {
		r.e.Pause(pauseOwner, engine.NotPaused)
	}
}

// Check refuses or postpones a command that needs data which is being loaded.
func (r *Loader) Check(c *engine.Call) error {
	mode := &r.e.Mode
	needsData := mode.Loading && c.Flags&redis.Loading == 0
	needsSettledData := mode.AsyncLoading && c.Flags&redis.NoAsyncLoading != 0
	switch {
	case !needsData && !needsSettledData:
		return nil
	case r.startsShortly():
		return engine.ErrPostpone
	}
	return ErrLoading
}

// startsShortly reports whether a command had better wait than get LOADING: a server with little or
// no data should simply work for a client that connects as soon as the port is open.
func (r *Loader) startsShortly() bool {
	const withDataMs, withoutDataMs = 200, 10_000
	sinceMs := r.e.NowMs() - r.e.Stats.StartedAtMs
	return r.starting && (sinceMs < withDataMs || sinceMs < withoutDataMs && !r.sizeable)
}

func (r *Loader) serve(*pb.DataAdopted) {
	if !r.starting {
		return
	}
	r.starting = false
	r.updateMode()
	r.e.ResumePostponed()
	r.Serving()
	for _, gone := range r.expired {
		r.e.Propagate(gone.db, command.ToStream, command.DeleteVerb(false), gone.key)
	}
	r.expired = nil
}

// accept swaps the data, the log's files and the position in one step.
func (r *Loader) accept(accepted *pb.LoadAccepted) {
	e, l := r.e, r.loads[accepted.LoadId]
	if l == nil || l.libraries == nil {
		return
	}
	if r.log.Enabled() {
		r.log.Seed(false)
	}
	l.swapIn()
	l.succeed()
	e.AdoptPosition(accepted.Position)
	e.Stats.Changes += l.loaded + 1
	r.log.Revise()
	e.Send(tree.Snapshot, &pb.DataReplaced{LoadId: accepted.LoadId, Position: accepted.Position, Changes: e.Stats.Changes})
}
