package gateway

import (
	"sync/atomic"
	"time"
)

// A call is taken for long after one to two of these.
const watchdogPeriod = 25 * time.Millisecond

// watchdog notices that a goroutine has been inside one call for long, and has another carry on in
// its place. A call costs it two atomic writes; its timer runs only while calls are being made.
type watchdog struct {
	// Odd during a call. Whoever makes it even again is the one to carry on.
	steps    atomic.Uint64
	seen     atomic.Uint64
	armed    atomic.Bool
	timer    *time.Timer
	takeOver func()
}

func (w *watchdog) init(takeOver func()) {
	w.takeOver, w.timer = takeOver, stoppedTimer(w.check)
}

func (w *watchdog) enter() (step uint64) {
	step = w.steps.Add(1)
	if !w.armed.Load() {
		w.arm()
	}
	return step
}

// leave reports whether the caller is still in charge.
func (w *watchdog) leave(step uint64) bool { return w.steps.CompareAndSwap(step, step+1) }

func (w *watchdog) arm() {
	if !w.armed.Swap(true) {
		w.seen.Store(w.steps.Load())
		w.timer.Reset(watchdogPeriod)
	}
}

func (w *watchdog) check() {
	seen := w.seen.Load()
	w.armed.Store(false)
	switch {
	case seen%2 == 1 && w.leave(seen):
		w.takeOver()
	case w.steps.Load() != seen:
		w.arm()
	}
}
