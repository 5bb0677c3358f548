package persistence

import (
	"errors"
	"fmt"
	"time"

	"github.com/understudy-db/understudy/actors/internal/tree"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const loadPause = "load"

var errLoadUnderWay = errors.New("another load, or a shutdown, is under way")

// Load is a dataset on its way in.
type Load struct {
	// ID goes in its pb.LoadBytes.
	ID uint64

	p *Persistence
	// Records go to staged, or without it into the live databases, as commands always do.
	staged []*store.DB
	// blocking makes clients get LOADING from the first batch on.
	blocking bool
	// atOnce lets it end during a suspended command: its own.
	atOnce bool
	// dropExpired leaves out keys whose time has passed, and merge lets a key replace another.
	dropExpired, merge bool
	tempPath           string
	// done runs at the end, with the modes already put back.
	done      func(*pb.LoadEnded, error)
	cancelled bool
	// stage, if set, takes a whole load in place of done, and ended is then its result.
	stage func(*pb.LoadEnded)
	ended *pb.LoadEnded

	importer
	began                   time.Duration
	beganAtMs               int64
	loadedBytes, totalBytes int64
	savedMemory             int64
}

type loads struct {
	running *Load
	// starting lasts until the node has heard Ready.
	starting bool
	// sizeable says that a load has been seen to take more than a moment.
	sizeable                bool
	keysLoaded, keysExpired int64
}

func (p *Persistence) installLoads() {
	p.loads.starting = true
	engine.Handle(p.e, func(batch *pb.LoadBatch) {
		l := p.loads.running
		if l == nil || l.ID != batch.Id {
			return
		}
		p.loads.sizeable = p.loads.sizeable || batch.TotalBytes > batchBytes || p.settings().KeyLoadDelay != 0
		if err := l.apply(batch); err != nil {
			l.stop(err)
			return
		}
		p.e.Send(tree.Snapshot, batch)
	})
	engine.Handle(p.e, func(ended *pb.LoadEnded) {
		finish := func() {
			if l := p.loads.running; l != nil && l.ID == ended.Id && l.stage != nil && ended.Error == "" {
				l.stage(ended)
			} else if l != nil && l.ID == ended.Id {
				l.end(ended, failure(ended.Error))
			} else if ended.TempPath != "" {
				p.e.Send(tree.Snapshot, &pb.FileKeep{TempPath: ended.TempPath})
			}
		}
		if l := p.loads.running; l != nil && l.atOnce {
			finish()
		} else {
			p.whenQuiet(finish)
		}
	})
}

func (p *Persistence) newLoad() *Load {
	return &Load{ID: p.nextID(), p: p, began: p.e.Elapsed(), beganAtMs: p.e.NowMs()}
}

func (p *Persistence) emptyDataset() []*store.DB {
	dataset := make([]*store.DB, len(p.e.Databases()))
	for i := range dataset {
		dataset[i] = p.e.Store.NewDB()
	}
	return dataset
}

func (p *Persistence) discard(dataset []*store.DB) {
	for _, db := range dataset {
		p.e.Store.Discard(db)
	}
}

func (l *Load) begin(source pb.LoadSource) {
	p, settings := l.p, l.p.settings()
	p.loads.running = l
	p.e.Send(tree.Snapshot, &pb.LoadBegin{
		Id: l.ID, Source: source, RdbPath: p.RDBPath(), TempPath: l.tempPath,
		Dir: p.e.Settings.Process.Dir, LogDirName: settings.Appenddirname, LogName: settings.Appendfilename,
		AllowTornTail: settings.AofLoadTruncated, Checksum: settings.Rdbchecksum || source == pb.LoadSource_LOAD_SOURCE_STREAM,
		KeyDelayUs: settings.KeyLoadDelay, IncrementalSync: settings.RdbSaveIncrementalFsync,
	})
}

// block answers LOADING, and holds the master's commands, until the load ends.
func (p *Persistence) block(on bool) {
	if p.e.Mode.Loading = on || p.loads.starting; on {
		p.e.Pause(loadPause, engine.PauseWrites)
	} else {
		p.e.Pause(loadPause, engine.NotPaused)
	}
}

// Cancel abandons the load and keeps the old data. It does nothing to one that has ended.
func (l *Load) Cancel() {
	l.cancelled = true
	l.stop(errPreempted)
}

func (l *Load) stop(cause error) {
	if l.p.loads.running == l {
		l.p.e.Send(tree.Snapshot, &pb.SnapshotCancel{Id: l.ID})
		l.end(&pb.LoadEnded{TempPath: l.ended.GetTempPath()}, cause)
	}
}

func (l *Load) end(ended *pb.LoadEnded, err error) {
	p := l.p
	p.loads.running, p.e.Mode.AsyncLoading = nil, false
	p.requests.load, p.requests.accept = nil, nil
	l.closeClient()
	p.block(false)
	if ended.Position == nil {
		ended.Position = &pb.DataPosition{StreamDb: -1}
	}
	if err == nil {
		p.loads.keysLoaded, p.loads.keysExpired = l.loaded, l.expired
		p.interruptLog()
	}
	l.done(ended, err)
}

// commit puts the staged keys and functions in place of the old. With an error, it drops them.
func (l *Load) commit(err error) error {
	if err != nil {
		l.p.discard(l.staged)
		return err
	}
	libraries, err := l.p.functions.Compile(l.sources)
	if err != nil {
		return l.commit(fmt.Errorf("can't load a function library: %w", err))
	}
	l.p.functions.Swap(libraries)
	l.p.e.ReplaceDataset(l.staged)
	return nil
}

func (l *Load) elapsed() time.Duration { return l.p.e.Elapsed() - l.began }

// Load prepares for pb.LoadBytes with the returned ID.
func (p *Persistence) Load(request LoadRequest) *Load {
	l := p.newLoad()
	var err error
	if p.loads.running != nil || p.e.Mode.Loading || p.shutdown.finishing() {
		err = errLoadUnderWay
	} else if request.Mode == LoadViaDisk {
		l.tempPath = p.rdbTempPath(p.uniqueKind("sync", l.ID))
		if locked := p.claimRDB(); locked != nil {
			// The data matters more than the copy on disk.
			p.e.Log.Warn(fmt.Sprintf("The master's RDB will not be kept: %v", locked))
		}
	}
	if err != nil {
		p.e.After(0, func() {
			if !l.cancelled {
				request.Done(Loaded{Position: &pb.DataPosition{}}, err)
			}
		})
		return l
	}
	l.staged, l.blocking = p.emptyDataset(), request.Mode != LoadAsync
	l.done = func(ended *pb.LoadEnded, err error) { p.received(l, request, ended, err) }
	l.begin(pb.LoadSource_LOAD_SOURCE_STREAM)
	if p.e.Mode.AsyncLoading = request.Mode == LoadAsync; request.Mode == LoadBlocking {
		l.blockClients()
	}
	return l
}

// blockClients waits for a running script, whose effects would be lost while loading.
func (l *Load) blockClients() {
	if e := l.p.e; l.blocking && !e.Mode.Loading && !e.Suspended() {
		l.p.block(true)
	}
}

func (p *Persistence) received(l *Load, request LoadRequest, ended *pb.LoadEnded, err error) {
	loaded := Loaded{Position: ended.Position, Aux: ended.Aux}
	if err == nil && request.Accept != nil {
		err = request.Accept(loaded)
	}
	if err = l.commit(err); err == nil {
		// Whatever is on its way to disk belongs to the old data.
		p.preempt(forRDBFile)
		if p.log.phase != logOff {
			p.reseedLog(false)
		}
		p.e.Stats.Changes += l.loaded + 1
	}
	if ended.TempPath != "" {
		keep := &pb.FileKeep{TempPath: ended.TempPath}
		if err == nil && p.claimRDB() == nil {
			keep.Path, p.saves.savedChanges = p.RDBPath(), p.e.Stats.Changes
		}
		p.e.Send(tree.Snapshot, keep)
	}
	if !l.cancelled {
		request.Done(loaded, err)
	}
}
