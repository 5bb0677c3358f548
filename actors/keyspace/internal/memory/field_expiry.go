package memory

import (
	"slices"
	"time"

	"github.com/understudy-db/understudy/actors/keyspace/internal/command"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store/hash"
)

const (
	// A step does about the work of deleting this many fields, which fills a slice.
	fieldsPerStep = 1024
	// In that measure, visiting a hash costs this much, and so many fields are examined for the price of one.
	hashCost         = 4
	examinedPerField = 8
	// Finding even one field takes a look at a whole segment, which is no sign of a sweep in vain.
	unavoidableExamined = 2048
)

// fieldExpiry deletes the expired fields of hashes, which reads only hide.
type fieldExpiry struct {
	expiry *Expiry
	engine *engine.Engine
	job    *engine.Job
	db     int
	// As in Expiry.
	dbsLeft  int
	patience time.Duration
	// behind says that this pass over a database has left something due.
	behind bool

	key     []byte
	item    store.Item
	reaping hash.Reaping
}

func newFieldExpiry(x *Expiry) *fieldExpiry {
	f := &fieldExpiry{expiry: x, engine: x.engine}
	f.job = x.engine.NewJob(f.step)
	return f
}

func (f *fieldExpiry) tick() {
	databases := f.engine.Databases()
	if slices.ContainsFunc(databases, func(db *command.Database) bool { return db.Data.ExpiringHashes() > 0 }) {
		f.dbsLeft = len(databases) + 1
		f.patience = f.expiry.patiencePerTick()
		f.job.Run()
	}
}

// step sweeps for one slice, and like that of keys goes on for as long as sweeps pay.
func (f *fieldExpiry) step() (more bool) {
	e := f.engine
	if !f.expiry.sweeps() {
		return false
	}
	start := e.Elapsed()
	now := start
	for f.dbsLeft > 0 && f.patience > 0 && now-start < sliceTime {
		paid := f.sweep(e.Databases()[f.db])
		before := now
		now = e.Elapsed()
		if !paid {
			f.patience -= now - before
		}
	}
	e.Store.Settle()
	f.expiry.spent += now - start
	e.ReportLatency("expire-cycle", now-start)
	return f.dbsLeft > 0 && f.patience > 0
}

// sweep takes one step in a database, and reports whether it found enough to be worth its time.
func (f *fieldExpiry) sweep(db *command.Database) (paid bool) {
	nowMs, budget := f.engine.NowMs(), fieldsPerStep
	var examined, expired int
	sweep := db.Data.SweepFields(nowMs, func(key []byte, dueAt int64) int64 {
		if f.engine.Store.HidesKey(key) {
			return dueAt
		}
		if budget > 0 {
			f.key = append(f.key[:0], key...)
			db.Data.Find(f.key, &f.item)
			f.reap(db, &f.item, nowMs, budget)
			examined += max(0, f.reaping.Examined-unavoidableExamined)
			expired += len(f.reaping.Fields)
			budget -= hashCost + len(f.reaping.Fields) + f.reaping.Examined/examinedPerField
			dueAt = f.item.FieldsDueAt()
		}
		f.behind = f.behind || dueAt != 0 && dueAt < nowMs
		return dueAt
	})
	if sweep.Wrapped && !f.behind {
		f.db = (f.db + 1) % len(f.engine.Databases())
		f.dbsLeft--
	}
	f.behind = f.behind && !sweep.Wrapped
	return expired*20 >= examined+sweep.Examined
}

// reap deletes up to about limit expired fields of a hash.
func (f *fieldExpiry) reap(db *command.Database, item *store.Item, nowMs int64, limit int) {
	if f.engine.Expired(item.ExpireAt()) {
		f.engine.Expire(db, item)
		f.reaping = hash.Reaping{}
		return
	}
	h := hash.Hash{Item: item}
	h.Reap(nowMs, limit, &f.reaping)
	if len(f.reaping.Fields) > 0 {
		f.engine.FieldsExpired(db, item, f.reaping.Fields, h.Len())
	}
}
