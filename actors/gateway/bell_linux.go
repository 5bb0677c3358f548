package gateway

import (
	"encoding/binary"
	"fmt"
	"sync"
	"unsafe"

	"golang.org/x/sys/unix"
)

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
