package sandbox

import (
	"runtime"
	"runtime/metrics"
	"time"

	lua "github.com/yuin/gopher-lua"
)

const (
	defaultMemoryLimit = 1 << 30
	stepsPerLook       = 1000
	bytesPerStep       = 64
	interruptEvery     = time.Millisecond
	largeAllocation    = 1 << 20
)

// watchdog poses as a context, whose Done is the only hook that gopher-lua calls per instruction.
type watchdog struct {
	machine   *Machine
	stepsLeft int
	started   time.Time
	nextLook  time.Duration
	// baseline is the heap when the run was first looked at. Most runs end before that.
	baseline int64
}

func (w *watchdog) Deadline() (time.Time, bool) { return time.Time{}, false }
func (w *watchdog) Err() error                  { return nil }
func (w *watchdog) Value(any) any               { return nil }

func (w *watchdog) Done() <-chan struct{} {
	if w.stepsLeft--; w.stepsLeft < 0 {
		w.look()
	}
	return nil
}

func (w *watchdog) start() {
	w.stepsLeft, w.started, w.nextLook, w.baseline = stepsPerLook, time.Now(), interruptEvery, 0
}

func (w *watchdog) look() {
	w.stepsLeft = stepsPerLook
	elapsed := time.Since(w.started)
	if elapsed < w.nextLook {
		return
	}
	w.checkHeap(0)
	if interrupt := w.machine.Interrupt; interrupt != nil {
		interrupt(elapsed)
	}
	w.nextLook = time.Since(w.started) + interruptEvery
}

func (w *watchdog) checkHeap(wanted int64) {
	heap, limit := heapBytes(), w.machine.MemoryLimit
	if w.baseline == 0 || heap < w.baseline {
		w.baseline = heap
	}
	// The margin keeps a script that lives near the limit from forcing one collection after another.
	if wanted <= limit && heap+wanted-w.baseline <= limit+limit/8 {
		return
	}
	if wanted <= limit {
		runtime.GC()
		if heapBytes()+wanted-w.baseline <= limit {
			return
		}
	}
	Abort(lua.LString("not enough memory: the script passed its memory limit"))
}

func heapBytes() int64 {
	samples := [...]metrics.Sample{{Name: "/memory/classes/heap/objects:bytes"}, {Name: "/memory/classes/heap/stacks:bytes"}}
	metrics.Read(samples[:])
	return int64(samples[0].Value.Uint64() + samples[1].Value.Uint64())
}

// Step accounts for work done in Go, in units of about one instruction. The run may end here.
func (m *Machine) Step(steps int) {
	if m.watchdog.stepsLeft -= steps; m.watchdog.stepsLeft < 0 {
		m.watchdog.look()
	}
}

// Reserve comes before allocating some bytes. The run may end here.
func (m *Machine) Reserve(bytes int) {
	if bytes >= largeAllocation {
		m.watchdog.checkHeap(int64(bytes))
	}
	m.Step(1 + bytes/bytesPerStep)
}

// Grow is Reserve for appending some bytes to a buffer.
func (m *Machine) Grow(buf []byte, bytes int) []byte {
	m.Step(1 + bytes/bytesPerStep)
	if len(buf)+bytes <= cap(buf) {
		return buf
	}
	size := len(buf) + bytes + len(buf)/2 + 32
	m.Reserve(size)
	return append(make([]byte, 0, size), buf...)
}

// Append adds text to a buffer, within the limits.
func (m *Machine) Append(buf []byte, text string) []byte {
	return append(m.Grow(buf, len(text)), text...)
}

// Elapsed returns how long the current run has taken.
func (m *Machine) Elapsed() time.Duration { return time.Since(m.watchdog.started) }
