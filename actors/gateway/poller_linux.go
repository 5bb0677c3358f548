package gateway

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"runtime"
	"sync"
	"sync/atomic"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	maxEvents = 1024
	// How long a loop sleeps without telling Go's scheduler.
	napMs = 5
	// The count of processors follows a container's limit, and reading it takes the scheduler's lock.
	sleepsPerRecount = 16

	readEvents = unix.EPOLLIN | unix.EPOLLRDHUP | unix.EPOLLET
	endEvents  = unix.EPOLLRDHUP | unix.EPOLLHUP | unix.EPOLLERR
)

// napping counts the processors that loops hold while asleep, over all servers in the process.
var napping atomic.Int32

// epoll watches plain sockets, edge-triggered so that leaving one unread costs nothing.
type epoll struct {
	fd       int
	sockets  []*rawSocket // by descriptor
	events   [maxEvents]unix.EpollEvent
	vectors  [maxWriteBuffers]unix.Iovec
	maxNaps  int32
	sleeps   uint
	bellLock sync.RWMutex
	bell     int // an eventfd, or -1 once closed
}

func newPoller() (poller, error) {
	fd, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return nil, fmt.Errorf("create an epoll instance: %w", err)
	}
	p := &epoll{fd: fd}
	p.bell, err = unix.Eventfd(0, unix.EFD_CLOEXEC|unix.EFD_NONBLOCK)
	if err == nil {
		// Every write is an edge, so the counter need never be read.
		err = p.watch(unix.EPOLL_CTL_ADD, p.bell, unix.EPOLLIN|unix.EPOLLET)
	}
	if err != nil {
		p.close()
		return nil, fmt.Errorf("create an eventfd: %w", err)
	}
	return p, nil
}

func (p *epoll) watch(operation, fd int, events uint32) error {
	return unix.EpollCtl(p.fd, operation, fd, &unix.EpollEvent{Events: events, Fd: int32(fd)})
}

func (p *epoll) adopt(conn net.Conn, owner *connection) (socket, int) {
	plain, ok := conn.(syscall.Conn)
	if !ok {
		return nil, 0
	}
	// Closing the original is the only way to take it out of Go's own poller.
	s := &rawSocket{poller: p, owner: owner}
	err := control(plain, func(fd int) (err error) {
		s.fd, err = unix.FcntlInt(uintptr(fd), unix.F_DUPFD_CLOEXEC, 0)
		return err
	})
	if err != nil {
		return nil, 0
	}
	if p.watch(unix.EPOLL_CTL_ADD, s.fd, readEvents) != nil {
		unix.Close(s.fd)
		return nil, 0
	}
	conn.Close()
	for len(p.sockets) <= s.fd {
		p.sockets = append(p.sockets, nil)
	}
	p.sockets[s.fd] = s
	return s, s.fd
}

func (p *epoll) wait(sleep bool, ready func(*connection, readiness)) {
	var count int
	if sleep {
		count = p.sleep()
	} else {
		count = p.rawWait(0)
	}
	for _, event := range p.events[:max(count, 0)] {
		if int(event.Fd) >= len(p.sockets) || p.sockets[event.Fd] == nil {
			continue
		}
		s := p.sockets[event.Fd]
		var what readiness
		if event.Events&unix.EPOLLIN != 0 {
			what |= canRead
		}
		if event.Events&unix.EPOLLOUT != 0 {
			what |= canWrite
		}
		if event.Events&endEvents != 0 {
			s.ending, what = true, canRead|canWrite
		}
		ready(s.owner, what)
	}
}

// sleep first naps while keeping its processor. An announced system call would have the runtime
// hand the processor to another thread and back for nearly every round. The runtime's preemption
// signal ends a nap, so the collector does not wait for it, and the other processors take over any
// goroutine that was left on this one.
func (p *epoll) sleep() (count int) {
	if p.sleeps%sleepsPerRecount == 0 {
		p.maxNaps = int32(runtime.GOMAXPROCS(0) / 2)
	}
	p.sleeps++
	if napping.Add(1) <= p.maxNaps {
		count = p.rawWait(napMs)
	}
	napping.Add(-1)
	if count != 0 {
		return count
	}
	// Whatever this goroutine has woken would otherwise wait for the processor to be taken back.
	runtime.Gosched()
	count, err := unix.EpollWait(p.fd, p.events[:], -1)
	if err != nil && !errors.Is(err, unix.EINTR) {
		panic(fmt.Errorf("epoll_wait: %w", err))
	}
	return count
}

// rawWait returns the number of events, or -1 if a signal came first.
func (p *epoll) rawWait(timeoutMs uintptr) int {
	count, _, errno := unix.RawSyscall6(unix.SYS_EPOLL_PWAIT, uintptr(p.fd), uintptr(unsafe.Pointer(&p.events[0])), maxEvents, timeoutMs, 0, 0)
	if errno != 0 {
		return -1
	}
	return int(count)
}

func (p *epoll) ring() {
	var one [8]byte
	binary.NativeEndian.PutUint64(one[:], 1)
	p.bellLock.RLock()
	defer p.bellLock.RUnlock()
	// This fails only once the loop has ended.
	_, _, _ = unix.RawSyscall(unix.SYS_WRITE, uintptr(p.bell), uintptr(unsafe.Pointer(&one)), uintptr(len(one)))
}

func (p *epoll) close() {
	p.bellLock.Lock()
	defer p.bellLock.Unlock()
	unix.Close(p.bell)
	unix.Close(p.fd)
	p.bell = -1
}
