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

// Memory is the feature's state.
type Memory struct {
	Eviction *Eviction
	Expiry   *Expiry

	account  *account
	hoarders *hoarders
	reports  *reports
	upkeep   *engine.Job
	heap     heapRelease
}

// Install adds the feature.
func Install(e *engine.Engine) *Memory {
	m := &Memory{account: newAccount(e), heap: heapRelease{store: e.Store}}
	m.Expiry = installExpiry(e)
	m.Eviction = installEviction(e, m.account)
	m.hoarders = &hoarders{account: m.account, hoards: engine.NewAttachment[hoard](e)}
	m.reports = installReports(e, m.account)
	m.upkeep = e.NewJob(func() bool { return maintain(e) })
	return m
}

// maintain has the store free and compact itself for one slice.
func maintain(e *engine.Engine) (more bool) {
	deadline := e.Elapsed() + sliceTime
	for !e.Suspended() && e.Store.Maintain() {
		if e.Elapsed() > deadline {
			return true
		}
	}
	return false
}

// Tick does the periodic work. Expiry comes before eviction, so that no live key goes for a dead one.
func (m *Memory) Tick() {
	m.account.process.measureIfDue(m.account.used())
	m.Expiry.tick()
	m.Eviction.makeRoom()
	m.hoarders.tick()
	m.upkeep.Run()
	m.heap.check()
}

// FollowSettings applies maxmemory and its policy.
func (m *Memory) FollowSettings() {
	e := m.account.engine
	m.Eviction.configure(e.Settings)
	e.ReplyCeiling = 0
	if e.Settings.Keyspace.Maxmemory != 0 {
		e.ReplyCeiling = max(e.Settings.Keyspace.Maxmemory, minReplyCeiling)
	}
}

// ResetStats is part of CONFIG RESETSTAT.
func (m *Memory) ResetStats() {
	data := m.account.engine.Store
	m.account.peak, m.Expiry.spent = 0, 0
	m.Eviction.overSince, m.Eviction.overTotal = 0, 0
	_, m.reports.lazyFreedAtReset = data.LazyFreeCounts()
	m.reports.movedAtReset, _ = data.Compacted()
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
