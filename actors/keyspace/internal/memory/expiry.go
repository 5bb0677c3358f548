package memory

import (
	"slices"
	"time"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
)

// Expiry deletes the expired keys that nobody asks for.
type Expiry struct {
	engine   *engine.Engine
	job      *engine.Job
	disabled bool
	db       int
	// What is left of this tick: databases to finish, and time to spend on sweeps that find little.
	dbsLeft  int
	patience time.Duration
	spent    time.Duration
	// A replica expires only the keys that were written to it directly.
	local map[localKey]struct{}
	key   []byte
	item  store.Item

	fields *fieldExpiry
}

type localKey struct {
	db  *command.Database
	key string
}

func installExpiry(e *engine.Engine) *Expiry {
	x := &Expiry{engine: e, local: map[localKey]struct{}{}}
	x.job = e.NewJob(x.step)
	x.fields = newFieldExpiry(x)
	e.AddInfo("stats", func(info *redis.Info) { info.Int("expire_cycle_cpu_milliseconds", x.spent.Milliseconds()) })
	e.AddInfo("replication", func(info *redis.Info) {
		if e.Mode.Replica {
			info.Count("slave_expires_tracked_keys", len(x.local))
		}
	})
	e.Commands.AddDebug(engine.DebugCommand{
		Name: "set-active-expire", Arity: 3, Syntax: "0|1", Summary: "With 0, keys and fields are deleted only when a command meets them expired.",
		Run: func(c *engine.Call) error {
			x.disabled = string(c.Args[2]) == "0"
			c.OK()
			return nil
		},
	})
	return x
}

func (x *Expiry) tick() {
	e := x.engine
	if x.sweeps() {
		x.fields.tick()
	}
	switch {
	case !x.allowed():
	case e.Mode.Replica:
		x.expireLocal()
	case slices.ContainsFunc(e.Databases(), func(db *command.Database) bool { return db.Data.Volatile() > 0 }):
		// One more than there are, since the first may be resumed half-way.
		x.dbsLeft = len(e.Databases()) + 1
		x.patience = x.patiencePerTick()
		x.job.Run()
	}
}

func (x *Expiry) patiencePerTick() time.Duration {
	settings := x.engine.Settings.Keyspace
	return time.Duration(settings.ActiveExpireEffort) * 5 * time.Millisecond / time.Duration(max(settings.Hz, 1))
}

// KeyModified notes the keys that a replica's own clients write.
func (x *Expiry) KeyModified(db *command.Database, key []byte, by *engine.Client) {
	// On a read-only replica the only change is PFCOUNT's cache, and the key stays the master's.
	writableReplica := x.engine.Mode.Replica && !x.engine.Settings.Replication.ReplicaReadOnly
	if writableReplica && by != nil && by.Kind == engine.Connection {
		x.local[localKey{db, string(key)}] = struct{}{}
	}
}

// RoleChanged forgets those keys.
func (x *Expiry) RoleChanged() { clear(x.local) }

func (x *Expiry) allowed() bool {
	return !x.disabled && !x.engine.TakesImport() && x.engine.MayDeleteUnasked() && !x.engine.Suspended()
}

// sweeps reports whether this server now looks for what has expired by its own clock.
func (x *Expiry) sweeps() bool { return x.allowed() && !x.engine.Mode.Replica }

// step sweeps for one slice. It goes on for as long as sweeps pay, so a mass expiry is cleared
// without delay while scattered ones cost a bounded share of a core.
func (x *Expiry) step() (more bool) {
	e := x.engine
	if !x.sweeps() {
		return false
	}
	start := e.Elapsed()
	now := start
	for x.dbsLeft > 0 && x.patience > 0 && now-start < sliceTime {
		db := e.Databases()[x.db]
		sweep := db.Data.SweepExpired(e.NowMs(), func(key []byte) {
			x.key = append(x.key[:0], key...)
			db.Data.Find(x.key, &x.item)
			e.Expire(db, &x.item)
		})
		if sweep.Wrapped {
			x.db, x.dbsLeft = (x.db+1)%len(e.Databases()), x.dbsLeft-1
		}
		before := now
		now = e.Elapsed()
		if sweep.Expired*20 < sweep.Examined {
			x.patience -= now - before
		}
	}
	x.spent += now - start
	e.ReportLatency("expire-cycle", now-start)
	return x.dbsLeft > 0 && x.patience > 0
}

func (x *Expiry) expireLocal() {
	deadline := x.engine.Elapsed() + 4*sliceTime
	for local := range x.local {
		local.db.Data.Find([]byte(local.key), &x.item)
		if x.engine.Expired(x.item.ExpireAt()) {
			x.engine.Expire(local.db, &x.item)
		}
		if x.engine.Expired(x.item.FieldsDueAt()) {
			x.fields.reap(local.db, &x.item, x.engine.NowMs(), fieldsPerStep)
		}
		if x.item.ExpireAt() == 0 && !x.item.FieldsExpire() {
			delete(x.local, local)
		}
		if x.engine.Elapsed() > deadline {
			return
		}
	}
}
