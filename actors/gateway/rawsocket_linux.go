package gateway

import (
	"io"
	"unsafe"

	"golang.org/x/sys/unix"
)

// rawSocket is a non-blocking descriptor. Its calls cannot sleep, so they bypass Go's scheduler.
type rawSocket struct {
	poller *epoll
	owner  *connection
	fd     int
	// The peer has hung up, and no further edge will say so: read until the end shows.
	ending     bool
	awaitsRoom bool
}

func (s *rawSocket) read(into []byte) (int, bool, error) {
	n, _, errno := unix.RawSyscall6(unix.SYS_RECVFROM, uintptr(s.fd), uintptr(unsafe.Pointer(&into[0])), uintptr(len(into)), 0, 0, 0)
	switch {
	case errno == unix.EAGAIN || errno == unix.EINTR:
		return 0, errno == unix.EINTR, nil
	case errno != 0:
		return 0, false, errno
	case n == 0:
		return 0, false, io.EOF
	}
	return int(n), int(n) == len(into) || s.ending, nil
}

func (s *rawSocket) write(buffers [][]byte) (int, bool, error) {
	n, offered, errno := s.send(buffers)
	switch errno {
	case 0:
	case unix.EAGAIN:
		n = 0
	case unix.EINTR:
		return 0, true, nil
	default:
		return 0, false, errno
	}
	room := n == offered
	if room != s.awaitsRoom {
		return n, room, nil
	}
	// Watching for room all the time would wake the loop whenever a Unix socket's peer reads.
	events := uint32(readEvents)
	s.awaitsRoom = !room
	if s.awaitsRoom {
		events |= unix.EPOLLOUT
	}
	return n, room, s.poller.watch(unix.EPOLL_CTL_MOD, s.fd, events)
}

func (s *rawSocket) send(buffers [][]byte) (sent, offered int, errno unix.Errno) {
	var n uintptr
	if len(buffers) == 1 {
		data := buffers[0]
		n, _, errno = unix.RawSyscall6(unix.SYS_SENDTO, uintptr(s.fd), uintptr(unsafe.Pointer(&data[0])), uintptr(len(data)), unix.MSG_NOSIGNAL, 0, 0)
		return int(n), len(data), errno
	}
	vectors := s.poller.vectors[:len(buffers)]
	for i, data := range buffers {
		vectors[i].Base = &data[0]
		vectors[i].SetLen(len(data))
		offered += len(data)
	}
	message := unix.Msghdr{Iov: &vectors[0]}
	message.SetIovlen(len(vectors))
	n, _, errno = unix.RawSyscall(unix.SYS_SENDMSG, uintptr(s.fd), uintptr(unsafe.Pointer(&message)), unix.MSG_NOSIGNAL)
	clear(vectors)
	return int(n), offered, errno
}

func (s *rawSocket) close() {
	// A child process that is just starting may hold a copy, which would keep it in the set.
	_ = s.poller.watch(unix.EPOLL_CTL_DEL, s.fd, 0)
	s.poller.sockets[s.fd] = nil
	unix.Close(s.fd)
}
