package gateway

import (
	"errors"
	"fmt"
	"net"
	"runtime"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/understudy-db/understudy/actors/internal/nap"
)

const (
	maxEvents = 1024

	readEvents = unix.EPOLLIN | unix.EPOLLRDHUP | unix.EPOLLET
	endEvents  = unix.EPOLLRDHUP | unix.EPOLLHUP | unix.EPOLLERR
)

// epoll watches sockets, edge-triggered so that leaving one unread costs nothing.
type epoll struct {
	bell      bell
	fd        int
	sockets   []*epollSocket // by descriptor
	events    [maxEvents]unix.EpollEvent
	vectors   writeVectors
	napper    nap.Napper
	lastCount int
}

func newEpoll() (poller, error) {
	fd, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return nil, fmt.Errorf("create an epoll instance: %w", err)
	}
	p := &epoll{fd: fd}
	err = p.bell.open()
	if err == nil {
		err = p.watch(unix.EPOLL_CTL_ADD, descriptor(p.bell.fd), unix.EPOLLIN|unix.EPOLLET)
	}
	if err != nil {
		p.close()
		return nil, err
	}
	return p, nil
}

func (p *epoll) watch(operation int, fd descriptor, events uint32) error {
	return unix.EpollCtl(p.fd, operation, int(fd), &unix.EpollEvent{Events: events, Fd: int32(fd)})
}

func (p *epoll) adopt(conn net.Conn, owner *connection) (socket, int) {
	fd, ok := duplicate(conn)
	if !ok {
		return nil, 0
	}
	if p.watch(unix.EPOLL_CTL_ADD, fd, readEvents) != nil {
		unix.Close(int(fd))
		return nil, 0
	}
	conn.Close()
	for len(p.sockets) <= int(fd) {
		p.sockets = append(p.sockets, nil)
	}
	p.sockets[fd] = &epollSocket{poller: p, owner: owner, fd: fd}
	return p.sockets[fd], int(fd)
}

func (p *epoll) wait(until wakeRule, ready func(*connection, readiness)) {
	var count int
	switch {
	case until.orNone:
		count = p.gather(until.gatherTime)
	case until.events > 0:
		count = p.sleep(until)
	default:
		count = p.rawWait(0)
	}
	p.lastCount = count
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

// gather cannot count sockets in its sleep, so it sleeps half of the limit.
func (p *epoll) gather(limit time.Duration) int {
	if p.napper.Begin() {
		pause(limit / 2)
	}
	p.napper.End()
	return p.rawWait(0)
}

func (p *epoll) sleep(until wakeRule) (count int) {
	if p.napper.Begin() {
		// After a large batch the next is likely to be there.
		if until.events > 1 && p.lastCount < until.events {
			pause(until.gatherTime)
		}
		count = p.rawWait(uintptr(nap.Longest.Milliseconds()))
	}
	p.napper.End()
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

// pause sleeps without telling Go's scheduler. A signal may cut it short.
func pause(length time.Duration) {
	const timerSlack = 50 * time.Microsecond
	asked := unix.NsecToTimespec(int64(max(length-timerSlack, 1)))
	_, _, _ = unix.RawSyscall(unix.SYS_NANOSLEEP, uintptr(unsafe.Pointer(&asked)), 0, 0)
}

// rawWait returns the number of events, or -1 if a signal came first.
func (p *epoll) rawWait(timeoutMs uintptr) int {
	count, _, errno := unix.RawSyscall6(unix.SYS_EPOLL_PWAIT, uintptr(p.fd), uintptr(unsafe.Pointer(&p.events[0])), maxEvents, timeoutMs, 0, 0)
	if errno != 0 {
		return -1
	}
	return int(count)
}

func (p *epoll) ring() { p.bell.ring() }

func (p *epoll) close() {
	p.bell.close()
	unix.Close(p.fd)
}

type epollSocket struct {
	poller *epoll
	owner  *connection
	fd     descriptor
	// The peer has hung up, and no further edge will say so: read until the end shows.
	ending     bool
	awaitsRoom bool
}

func (s *epollSocket) read(into []byte) (int, bool, error) {
	n, more, err := s.fd.receive(into)
	return n, more || n > 0 && s.ending, err
}

func (s *epollSocket) write(buffers [][]byte) (int, bool, error) {
	n, room, err := s.fd.send(buffers, &s.poller.vectors)
	if err != nil || room != s.awaitsRoom {
		return n, room, err
	}
	// Watching for room all the time would wake the loop whenever a Unix socket's peer reads.
	events := uint32(readEvents)
	s.awaitsRoom = !room
	if s.awaitsRoom {
		events |= unix.EPOLLOUT
	}
	return n, room, s.poller.watch(unix.EPOLL_CTL_MOD, s.fd, events)
}

func (s *epollSocket) close() {
	// A child process that is just starting may hold a copy, which would keep it in the set.
	_ = s.poller.watch(unix.EPOLL_CTL_DEL, s.fd, 0)
	s.poller.sockets[s.fd] = nil
	unix.Close(int(s.fd))
}
