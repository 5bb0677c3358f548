package memory

import (
	"cmp"
	"fmt"
	"math"
	"strings"
	"time"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// Eviction holds the data under maxmemory.
type Eviction struct {
	engine  *engine.Engine
	account *account
	job     *engine.Job

	limit   int64
	enabled bool
	victims victims
	// Whether memory was full when the present top-level command began.
	wasFull bool

	overSince time.Duration // zero while under the limit
	overTotal time.Duration
	item      store.Item
}

func installEviction(e *engine.Engine, account *account) *Eviction {
	v := &Eviction{engine: e, account: account, victims: victims{engine: e}}
	v.job = e.NewJob(func() bool {
		v.makeRoom()
		return false
	})
	e.AddInfo("stats", func(info *redis.Info) {
		var current time.Duration
		if v.overSince != 0 {
			current = e.Elapsed() - v.overSince
		}
		info.Int("total_eviction_exceeded_time", (v.overTotal + current).Milliseconds())
		info.Int("current_eviction_exceeded_time", current.Milliseconds())
	})
	return v
}

func (v *Eviction) configure(settings *pb.Settings) {
	s, usage := settings.Keyspace, &v.engine.Store.Usage
	newLimit := s.Maxmemory != v.limit && s.Maxmemory != 0
	if newLimit && s.Maxmemory < v.account.counted() {
		v.engine.Log.Warn(fmt.Sprintf("The new maxmemory of %d bytes is below the %d in use. Keys will be evicted or writes refused, as maxmemory-policy says.", s.Maxmemory, v.account.counted()))
		v.job.Start()
	}
	v.limit, v.enabled, v.wasFull = s.Maxmemory, s.MaxmemoryPolicy != "noeviction", false
	v.victims.setPolicy(s.MaxmemoryPolicy)
	usage.ByFrequency, usage.LogFactor, usage.DecayMinutes = strings.HasSuffix(s.MaxmemoryPolicy, "-lfu"), s.LfuLogFactor, s.LfuDecayTime
	usage.ByModification = strings.HasSuffix(s.MaxmemoryPolicy, "-lrm")
}

// Check makes room for a command, or refuses it.
func (v *Eviction) Check(c *engine.Call) error {
	if v.limit == 0 {
		return nil
	}
	return v.checkLimit(c)
}

func (v *Eviction) checkLimit(c *engine.Call) error {
	if c.Caller == nil && !v.engine.Suspended() {
		v.wasFull = !v.makeRoom()
	}
	// Queueing takes memory too, whatever the command.
	queueing := c.Caller == nil && c.Client.InMulti() && c.Flags&redis.Unqueued == 0
	if v.wasFull && (c.Flags&redis.DenyOOM != 0 || queueing) {
		return redis.ErrOutOfMemory
	}
	return nil
}

// makeRoom evicts for one slice, and reports false if memory is full with nothing to be done.
func (v *Eviction) makeRoom() bool {
	e := v.engine
	if v.limit == 0 || v.account.counted() <= v.limit {
		if v.overSince != 0 {
			v.overTotal, v.overSince = v.overTotal+e.Elapsed()-v.overSince, 0
		}
		return true
	}
	masterEvicts := e.Mode.Replica && e.Settings.Replication.ReplicaIgnoreMaxmemory
	if masterEvicts || !e.MayDeleteUnasked() || e.Suspended() {
		return true
	}
	start := e.Elapsed()
	v.overSince = cmp.Or(v.overSince, start)
	defer func() { e.ReportLatency("eviction-cycle", e.Elapsed()-start) }()
	for done := 1; v.account.counted() > v.limit; done++ {
		if !e.Store.Collect() {
			// Garbage that a snapshot still holds will go by itself.
			if v.account.counted()-int64(e.Store.Memory().Garbage) <= v.limit {
				return true
			}
			if !v.evictOne() {
				return false
			}
		}
		if done%16 == 0 && e.Elapsed()-start > v.slice() {
			v.job.Start()
			break
		}
	}
	return true
}

// slice follows maxmemory-eviction-tenacity: half a millisecond at 10, and no limit at 100.
func (v *Eviction) slice() time.Duration {
	const step = 50 * time.Microsecond
	switch tenacity := v.engine.Settings.Keyspace.MaxmemoryEvictionTenacity; {
	case tenacity <= 10:
		return step * time.Duration(tenacity)
	case tenacity < 100:
		return time.Duration(float64(10*step) * math.Pow(1.15, float64(tenacity-10)))
	}
	return math.MaxInt64
}

func (v *Eviction) evictOne() bool {
	if !v.enabled || v.engine.TakesImport() {
		return false
	}
	db := v.victims.next(&v.item)
	if db != nil {
		v.engine.Evict(db, &v.item)
	}
	return db != nil
}
