// Package memory keeps the data within bounds: it expires and evicts keys, has the store free and
// compact itself, and reports what is used. All of it runs in short slices between rounds.
//
// maxmemory limits the data alone, so no key is evicted for a buffer; clients that hoard replies are
// dropped instead. Nothing is deleted unasked while a command is suspended, writes are paused or data
// loads. A replica leaves expiry to its master, except for keys that were written to it directly.
package memory

import (
	"runtime/metrics"
	"time"

	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
)

// sliceTime is how long background work may keep clients waiting at a stretch.
const sliceTime = 250 * time.Microsecond

// Install adds the feature.
func Install(e *engine.Engine) {
	account := newAccount(e)
	installExpiry(e)
	installEviction(e, account)
	installHoarders(e, account)
	installReports(e, account)

	upkeep := e.NewJob(func() bool {
		for deadline := e.Elapsed() + sliceTime; !e.Suspended() && e.Store.Maintain(); {
			if e.Elapsed() > deadline {
				return true
			}
		}
		return false
	})
	heap := &heapRelease{store: e.Store}
	e.Hooks.Tick = append(e.Hooks.Tick, upkeep.Run, heap.check)
}

// What the process needs before it holds any key. Embedded in a larger program, the heap at start
// is mostly that program's, hence the cap.
const maxStartupBytes = 1 << 20

// account adds up the memory in use.
type account struct {
	engine        *engine.Engine
	startup, peak int64
	process       process
}

func newAccount(e *engine.Engine) *account {
	a := &account{engine: e, startup: min(runtimeMetric("/memory/classes/heap/objects:bytes"), maxStartupBytes)}
	a.process.engine = e
	e.After(0, a.process.measure)
	e.Hooks.Tick = append(e.Hooks.Tick, func() { a.process.measureIfDue(a.used()) })
	e.Hooks.ResetStats = append(e.Hooks.ResetStats, func() { a.peak = 0 })
	return a
}

// counted is what maxmemory limits. Buffers are left out, so that no key is evicted for them.
func (a *account) counted() int64 { return a.startup + int64(a.engine.Store.Memory().Used) }

func (a *account) buffers() int64 {
	s := &a.engine.Stats
	return s.ClientBufferBytes + s.BacklogBytes + s.ReplicaBufferBytes + s.AOFBufferBytes + s.ScriptBytes
}

func (a *account) used() int64 {
	used := a.counted() + a.buffers()
	a.peak = max(a.peak, used)
	return used
}

func runtimeMetric(name string) int64 {
	sample := []metrics.Sample{{Name: name}}
	metrics.Read(sample)
	return int64(sample[0].Value.Uint64())
}
