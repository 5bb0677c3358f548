package gateway

import (
	"golang.org/x/sys/unix"

	"github.com/understudy-db/understudy/actors/gateway/internal/ring"
)

// How many small reads show that a socket's bulk input is over.
const smallReadsAfterBulk = 16

// uringSocket takes its input in one of two ways. Usually the ring receives it, and it waits in
// unread. Bulk input, input that the loop is not keeping up with, and the end are read directly,
// which saves a copy and pushes back on the client. A direct read comes only after all that the
// ring has received, and never while the ring can receive more.
type uringSocket struct {
	poller *uring
	owner  *connection
	fd     descriptor
	serial uint32

	unread []byte
	taken  int
	// sentAhead is how much of the next write has left in a batch.
	sentAhead int
	// smallReadsOwed is above zero while the socket is read directly for its bulk.
	smallReadsOwed int
	// The loop waits to hear of input, and of room.
	drained, full bool
	// The peer has hung up: read until the end shows.
	ending, closed bool

	pending, cancelled [requestKinds]bool
	changed            bool
}

func (s *uringSocket) read(into []byte) (n int, more bool, err error) {
	receiving := s.pending[receiveInput] && !s.poller.away
	switch {
	case s.unread != nil:
		n = s.takeUnread(into)
		more = s.unread != nil || !receiving
	case !receiving:
		n, more, err = s.fd.receive(into)
		more = more || n > 0 && s.ending
		s.noteDirectRead(n)
	}
	s.drained = !more && err == nil
	if s.drained && !receiving {
		s.noteChange()
	}
	return n, more, err
}

func (s *uringSocket) takeUnread(into []byte) int {
	n := copy(into, s.unread[s.taken:])
	s.taken += n
	if s.taken == len(s.unread) {
		s.dropUnread()
	}
	return n
}

func (s *uringSocket) dropUnread() {
	s.poller.unreadBytes -= len(s.unread)
	s.poller.buffers.put(s.unread)
	s.unread, s.taken = nil, 0
}

func (s *uringSocket) noteDirectRead(n int) {
	if n >= ring.BufferBytes {
		s.smallReadsOwed = smallReadsAfterBulk
	} else if n > 0 {
		s.smallReadsOwed = max(s.smallReadsOwed-1, 0)
	}
}

func (s *uringSocket) write(buffers [][]byte) (int, bool, error) {
	if s.sentAhead > 0 {
		n := s.sentAhead
		s.sentAhead = 0
		return n, true, nil
	}
	n, room, err := s.fd.send(buffers, &s.poller.vectors)
	s.full = !room
	if s.full {
		s.noteChange()
	}
	return n, room, err
}

// close shuts the socket down, since the ring's requests keep it open until they are cancelled.
func (s *uringSocket) close() {
	_ = unix.Shutdown(int(s.fd), unix.SHUT_RDWR) // the peer may have reset it
	unix.Close(int(s.fd))
	s.poller.sockets[s.fd], s.owner, s.closed = nil, nil, true
	s.dropUnread()
	if s.pending != [requestKinds]bool{} {
		s.noteChange()
	}
}

func (s *uringSocket) noteChange() {
	if !s.changed {
		s.changed, s.poller.changed = true, append(s.poller.changed, s)
	}
}

func (s *uringSocket) tag(kind request) uint64 {
	return uint64(s.serial)<<(requestBits+descriptorBits) | uint64(s.fd)<<requestBits | uint64(kind)
}

func (s *uringSocket) readsDirectly() bool { return s.smallReadsOwed > 0 || s.ending }

// updateRequests queues at most one request of each kind.
func (s *uringSocket) updateRequests() {
	s.changed = false
	if s.closed {
		for kind := range requestKinds {
			s.cancel(kind)
		}
		return
	}
	// A receive may miss an end that comes together with data.
	if !s.ending {
		s.poll(awaitEnd, unix.POLLRDHUP)
	}
	if s.full {
		s.poll(awaitRoom, unix.POLLOUT)
	}
	switch {
	case s.pending[receiveInput] && s.readsDirectly():
		s.cancel(receiveInput)
	case s.pending[receiveInput] || s.pending[awaitInput] || !s.drained:
	case s.readsDirectly() || !s.poller.mayReadAhead():
		s.poll(awaitInput, unix.POLLIN)
	default:
		s.pending[receiveInput] = true
		s.poller.queues.Receive(int(s.fd), s.tag(receiveInput))
	}
}

func (s *uringSocket) poll(kind request, events uint32) {
	if !s.pending[kind] {
		s.pending[kind] = true
		s.poller.queues.Poll(int(s.fd), events, s.tag(kind))
	}
}

func (s *uringSocket) cancel(kind request) {
	if s.pending[kind] && !s.cancelled[kind] {
		s.cancelled[kind] = true
		s.poller.queues.Cancel(s.tag(kind))
	}
}

// completed leaves errors to the direct call that follows, which meets them or the end.
func (s *uringSocket) completed(kind request, done ring.Completion) readiness {
	if done.Last {
		s.pending[kind], s.cancelled[kind] = false, false
	}
	switch kind {
	case awaitRoom:
		s.full = false
		return canWrite
	case awaitEnd:
		s.ending = true
		s.noteChange()
	case receiveInput:
		s.keep(done.Data)
	default:
	}
	s.drained = false
	return canRead
}

func (s *uringSocket) keep(data []byte) {
	if len(data) == 0 {
		return
	}
	if s.unread == nil {
		s.unread = s.poller.buffers.get(len(data))
	}
	s.unread = append(s.unread, data...)
	s.poller.unreadBytes += len(data)
	if len(s.unread) >= ring.BufferBytes {
		// A cancellation that finds the request between two shots may miss it, so it is repeated.
		s.smallReadsOwed, s.cancelled[receiveInput] = smallReadsAfterBulk, false
		s.noteChange()
	}
}

// awaitedEvents and polled serve a stand-in.
func (s *uringSocket) awaitedEvents() (events int16) {
	if s.drained {
		events |= unix.POLLIN
	}
	if s.full {
		events |= unix.POLLOUT
	}
	return events
}

func (s *uringSocket) polled(events int16) (what readiness) {
	const failures = unix.POLLHUP | unix.POLLERR
	if events&(unix.POLLIN|failures) != 0 {
		s.drained, what = false, what|canRead
	}
	if events&(unix.POLLOUT|failures) != 0 {
		s.full, what = false, what|canWrite
	}
	return what
}
