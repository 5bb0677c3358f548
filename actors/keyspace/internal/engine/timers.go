package engine

import (
	"container/heap"
	"time"
)

// clock reads the wall clock once a message and the cheaper monotonic clock once a command.
type clock struct {
	origin    time.Time
	skew      time.Duration
	elapsed   time.Duration // at the last reading
	messageAt time.Duration // when the present message began
	wallUs    int64         // Unix time less elapsed
}

func (c *clock) read() time.Duration {
	c.elapsed = time.Since(c.origin) + c.skew
	return c.elapsed
}

func (c *clock) unixUs() int64 { return c.wallUs + c.elapsed.Microseconds() }

func (e *Engine) readClock() {
	c, now := &e.clock, time.Now()
	c.elapsed = now.Sub(c.origin) + c.skew
	c.messageAt = c.elapsed
	c.wallUs = now.Add(c.skew).UnixMicro() - c.elapsed.Microseconds()
	e.Store.Usage.NowMs = c.unixUs() / 1000
}

// SkewClock moves the engine's time forward, so that tests need not wait.
func (e *Engine) SkewClock(by time.Duration) { e.clock.skew += by }

// NowUs returns the Unix time: frozen during a command, and otherwise as last read.
func (e *Engine) NowUs() int64 {
	if e.unit.client != nil {
		return e.unit.nowUs
	}
	return e.clock.unixUs()
}

// NowMs is NowUs in milliseconds.
func (e *Engine) NowMs() int64 { return e.NowUs() / 1000 }

// Elapsed reads the monotonic clock, for measuring a slice of work.
func (e *Engine) Elapsed() time.Duration { return e.clock.read() }

// MessageAge returns how long the present message has taken so far.
func (e *Engine) MessageAge() time.Duration { return e.clock.read() - e.clock.messageAt }

// Timer is a pending call.
type Timer struct {
	queue  *timerQueue
	due    time.Duration
	number uint64 // orders the timers that are due at one instant
	index  int    // in the queue, or -1
	fire   func()
}

// Stop cancels the call. A nil or fired timer is left alone.
func (t *Timer) Stop() {
	if t != nil && t.index >= 0 {
		heap.Remove(t.queue, t.index)
	}
}

// Pending reports whether the call is still to come.
func (t *Timer) Pending() bool { return t != nil && t.index >= 0 }

type timers struct {
	queue timerQueue
	made  uint64
	armed time.Duration // when the host will wake us, or zero
}

// After calls fire after delay, between commands. With no delay it runs once the messages now in
// the mailbox have been handled, which is how long work goes on in slices.
func (e *Engine) After(delay time.Duration, fire func()) *Timer {
	e.timers.made++
	t := &Timer{queue: &e.timers.queue, number: e.timers.made, due: e.clock.read() + max(delay, 0), fire: fire}
	heap.Push(t.queue, t)
	return t
}

// RunDue fires the timers that are due. Those that they set wait for the next call, even on a clock
// that has not moved.
func (e *Engine) RunDue() {
	e.readClock()
	e.timers.armed = 0
	now, newest := e.clock.elapsed, e.timers.made
	for len(e.timers.queue) > 0 {
		next := e.timers.queue[0]
		if next.due > now || next.number > newest {
			break
		}
		next.Stop()
		next.fire()
	}
	e.finishMessage()
}

func (e *Engine) armTimers() {
	// The tick is always there.
	due := e.timers.queue[0].due
	if e.timers.armed == 0 || due < e.timers.armed {
		e.timers.armed = due
		e.Wake(due - e.clock.read())
	}
}

func (e *Engine) scheduleTick() {
	e.After(time.Second/time.Duration(max(e.Settings.Keyspace.Hz, 1)), func() {
		e.scheduleTick()
		e.output.trim()
		if !e.TicksPaused {
			e.Features.Tick()
		}
	})
}

// Job is long work done in slices between rounds.
type Job struct {
	engine *Engine
	step   func() (more bool)
	next   *Timer
}

// NewJob returns an idle job. Each step should take well under a millisecond.
func (e *Engine) NewJob(step func() (more bool)) *Job { return &Job{engine: e, step: step} }

// Run does one step now, and starts the job if more is due.
func (j *Job) Run() {
	if j.step() {
		j.Start()
	}
}

// Start runs steps until one reports that no more is due. It does nothing to a running job.
func (j *Job) Start() {
	if !j.next.Pending() {
		j.next = j.engine.After(0, j.Run)
	}
}

type timerQueue []*Timer

func (q *timerQueue) Len() int { return len(*q) }

func (q *timerQueue) Less(i, j int) bool {
	a, b := (*q)[i], (*q)[j]
	return a.due < b.due || a.due == b.due && a.number < b.number
}

func (q *timerQueue) Swap(i, j int) {
	all := *q
	all[i], all[j] = all[j], all[i]
	all[i].index, all[j].index = i, j
}

func (q *timerQueue) Push(item any) {
	t, _ := item.(*Timer)
	t.index, *q = len(*q), append(*q, t)
}

func (q *timerQueue) Pop() any {
	all, last := *q, len(*q)-1
	t := all[last]
	t.index, all[last], *q = -1, nil, all[:last]
	return t
}
