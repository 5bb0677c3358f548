// Package nap lets a busy goroutine wait for a moment in a system call while keeping its processor.
//
// An announced wait would have the runtime hand the processor to another thread and back, and wake
// its monitor thread, for nearly every request. The runtime's preemption signal ends a nap, so the
// collector does not wait for it, and the other processors take over any goroutine that was left on
// this one. At most half of the processors nap at once.
package nap

import (
	"runtime"
	"sync/atomic"
	"time"
)

const (
	// Longest is how long a nap may last.
	Longest = 5 * time.Millisecond
	// The count of processors follows a container's limit, and reading it takes the scheduler's lock.
	napsPerRecount = 16
)

// napping counts the processors that are held, over all servers in the process.
var napping atomic.Int32

// Napper belongs to one goroutine.
type Napper struct {
	allowed int32
	naps    uint
}

// Begin reports whether a nap is allowed. Either way End must follow.
func (n *Napper) Begin() bool {
	if n.naps%napsPerRecount == 0 {
		n.allowed = int32(runtime.GOMAXPROCS(0) / 2)
	}
	n.naps++
	return napping.Add(1) <= n.allowed
}

// End follows Begin.
func (n *Napper) End() { napping.Add(-1) }
