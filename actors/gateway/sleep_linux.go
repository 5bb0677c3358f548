package gateway

import (
	"encoding/binary"
	"fmt"
	"runtime"
	"sync"
	"sync/atomic"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	// How long a loop sleeps without telling Go's scheduler.
	napTime = 5 * time.Millisecond
	// The count of processors follows a container's limit, and reading it takes the scheduler's lock.
	sleepsPerRecount = 16
)

// napping counts the processors that loops hold while asleep, over all servers in the process.
var napping atomic.Int32

// napper lets a loop begin its sleep while keeping its processor. An announced system call would
// have the runtime hand the processor to another thread and back for nearly every round. The
// runtime's preemption signal ends a nap, so the collector does not wait for it, and the other
// processors take over any goroutine that was left on this one.
type napper struct {
	maxNaps int32
	sleeps  uint
}

// begin reports whether a nap is allowed. Either way end must follow.
func (n *napper) begin() bool {
	if n.sleeps%sleepsPerRecount == 0 {
		n.maxNaps = int32(runtime.GOMAXPROCS(0) / 2)
	}
	n.sleeps++
	return napping.Add(1) <= n.maxNaps
}

func (n *napper) end() { napping.Add(-1) }

// bell is an eventfd. Every write is an edge, so the counter need never be read.
type bell struct {
	lock sync.RWMutex
	fd   int // -1 once closed
}

func (b *bell) open() (err error) {
	b.fd, err = unix.Eventfd(0, unix.EFD_CLOEXEC|unix.EFD_NONBLOCK)
	if err != nil {
		b.fd = -1
		return fmt.Errorf("create an eventfd: %w", err)
	}
	return nil
}

func (b *bell) ring() {
	var one [8]byte
	binary.NativeEndian.PutUint64(one[:], 1)
	b.lock.RLock()
	defer b.lock.RUnlock()
	// This fails only once the loop has ended.
	_, _, _ = unix.RawSyscall(unix.SYS_WRITE, uintptr(b.fd), uintptr(unsafe.Pointer(&one)), uintptr(len(one)))
}

// silence is for a waiter that sees levels, not edges.
func (b *bell) silence() {
	var count [8]byte
	_, _ = unix.Read(b.fd, count[:]) // it may be silent already
}

func (b *bell) close() {
	b.lock.Lock()
	defer b.lock.Unlock()
	unix.Close(b.fd)
	b.fd = -1
}
