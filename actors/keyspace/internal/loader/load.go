package loader

import (
	"fmt"
	"time"

	"github.com/understudy-db/understudy/actors/internal/tree"
	"github.com/understudy-db/understudy/actors/keyspace/internal/script"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// load is a dataset on its way in.
type load struct {
	*Loader
	order *pb.LoadPrepare
	// Records go to staged, or without it into the live databases, as commands always do.
	staged []*store.DB
	// libraries is set once staged data is whole, so that nothing can fail after that.
	libraries *script.Libraries
	// The data and the functions that have stepped aside for a replay.
	aside        []*store.DB
	asideSources [][]byte

	blocks      bool
	dropExpired bool
	began       time.Duration
	progress    Progress
	importer
}

func (r *Loader) prepare(order *pb.LoadPrepare) {
	e := r.e
	l := &load{Loader: r, order: order, began: e.Elapsed(), progress: Progress{BeganAtMs: e.NowMs()}}
	l.dropExpired = order.DropExpired && !e.Mode.Replica
	switch order.Target {
	case pb.LoadTarget_LOAD_TARGET_STAGE, pb.LoadTarget_LOAD_TARGET_REPLACE:
		l.staged = r.emptyDataset()
	case pb.LoadTarget_LOAD_TARGET_REPLAY:
		l.aside, l.asideSources = r.exchange(r.emptyDataset()), r.functions.Sources()
		r.functions.Flush()
	default:
	}
	r.loads[order.Id] = l
	if order.Mode == pb.LoadMode_LOAD_MODE_BLOCKING {
		l.blockClients()
	}
	r.updateMode()
}

func (l *load) awaitsAcceptance() bool { return l.order.Target == pb.LoadTarget_LOAD_TARGET_STAGE }

// blockClients waits for a running script, whose effects would be lost while loading.
func (l *load) blockClients() {
	wanted := l.awaitsAcceptance() && l.order.Mode != pb.LoadMode_LOAD_MODE_ASYNC
	if wanted && !l.blocks && !l.e.Suspended() {
		l.blocks = true
		l.updateMode()
	}
}

func (r *Loader) applyBatch(batch *pb.LoadBatch) {
	l := r.loads[batch.Id]
	if l == nil {
		return
	}
	r.sizeable = r.sizeable || batch.TotalBytes > smallBytes || r.e.Settings.Persistence.KeyLoadDelay != 0
	l.blockClients()
	l.progress.LoadedBytes, l.progress.TotalBytes = batch.LoadedBytes, batch.TotalBytes
	l.progress.SavedMemory = max(l.progress.SavedMemory, batch.SavedMemory)
	err := l.apply(batch)
	if err != nil {
		l.end(&pb.LoadEnded{Id: batch.Id, Error: err.Error()})
		return
	}
	r.e.Send(tree.Snapshot, batch)
}

// stage ends a load that awaits acceptance. A received file that nobody wants any more is removed.
func (r *Loader) stage(ended *pb.LoadEnded) {
	l := r.loads[ended.Id]
	switch {
	case l != nil:
		l.end(ended)
	case ended.TempPath != "":
		r.e.Send(tree.Snapshot, &pb.FileKeep{TempPath: ended.TempPath})
	}
}

func (l *load) end(ended *pb.LoadEnded) {
	l.closeClient()
	l.verify(ended)
	switch {
	case ended.Error != "":
		l.drop()
	case l.awaitsAcceptance():
	case l.order.Target == pb.LoadTarget_LOAD_TARGET_FIRST:
		l.adopt(ended.Position)
		l.succeed()
	default:
		l.swapIn()
		l.succeed()
	}
	l.e.Send(tree.Snapshot, &pb.LoadApplied{
		Ended: ended, KeysLoaded: l.loaded, KeysExpired: l.skipped, Keys: int64(l.e.KeyCount()), Changes: l.e.Stats.Changes,
	})
}

// verify adds the keyspace's own verdict to the reader's.
func (l *load) verify(ended *pb.LoadEnded) {
	if ended.Position == nil {
		ended.Position = &pb.DataPosition{StreamDb: -1}
	}
	switch {
	case ended.Missing && l.order.Target == pb.LoadTarget_LOAD_TARGET_FIRST:
		ended.Error = ""
	case ended.Error != "":
	case ended.Missing:
		ended.Error = "there is no AOF"
	case l.staged != nil:
		libraries, err := l.functions.Compile(l.sources)
		if err != nil {
			ended.Error = fmt.Sprintf("can't load a function library: %v", err)
			return
		}
		l.libraries = libraries
	}
}

// adopt takes the position of the first load. Replicas that go on from there still have the keys
// that have expired, and must be told of each.
func (l *load) adopt(at *pb.DataPosition) {
	if l.skipped > int64(len(l.dropped)) {
		at.ReplicationId = ""
	}
	if at.ReplicationId != "" {
		l.expired = l.dropped
	}
	l.e.AdoptPosition(at)
	series, revision := at.Series, at.Revision
	if series == 0 || series == l.order.Series {
		series, revision = l.order.Series, max(revision, l.order.Revision)
	}
	l.log.Continue(series, revision)
}

// swapIn puts the new keys and functions in place of the old.
func (l *load) swapIn() {
	switch {
	case l.staged != nil:
		l.functions.Swap(l.libraries)
		l.e.ReplaceDataset(l.staged)
		l.e.AdoptLedger(l.slotLedger)
	case l.aside != nil:
		l.e.ReplaceDataset(l.exchange(l.aside))
	}
}

func (l *load) succeed() {
	l.KeysLoaded, l.KeysExpired = l.loaded, l.skipped
	l.log.Interrupt()
	l.forget()
}

// drop discards what has been loaded, as far as that is apart from the old data.
func (l *load) drop() {
	l.closeClient()
	l.discard(l.staged)
	if l.aside != nil {
		l.discard(l.exchange(l.aside))
		libraries, err := l.functions.Compile(l.asideSources)
		if err == nil {
			l.functions.Swap(libraries)
		}
	}
	l.forget()
}

func (l *load) forget() {
	delete(l.loads, l.order.Id)
	l.updateMode()
}

func (r *Loader) emptyDataset() []*store.DB {
	dataset := make([]*store.DB, len(r.e.Databases()))
	for i := range dataset {
		dataset[i] = r.e.Store.NewDB()
	}
	return dataset
}

// exchange changes the live data behind the backs of watchers and waiters, and returns the old.
func (r *Loader) exchange(dataset []*store.DB) []*store.DB {
	previous := r.e.Dataset()
	for i, db := range r.e.Databases() {
		db.Data = dataset[i]
	}
	return previous
}

func (r *Loader) discard(dataset []*store.DB) {
	for _, db := range dataset {
		r.e.Store.Discard(db)
	}
}
