package gateway

import (
	"net"
	"sync"
)

const (
	minReadAheadBytes = 1 << 10
	maxReadAheadBytes = 64 << 10
)

// netSocket makes a socket of any net.Conn. One goroutine reads a buffer ahead, and another lives
// for the length of each write.
type netSocket struct {
	conn     net.Conn
	notify   func(readiness)
	consumed chan struct{}
	outgoing net.Buffers

	mu       sync.Mutex
	unread   []byte
	readErr  error
	writing  bool
	written  int
	writeErr error
}

func newNetSocket(conn net.Conn, notify func(readiness)) *netSocket {
	s := &netSocket{conn: conn, notify: notify, consumed: make(chan struct{}, 1)}
	go s.readAhead()
	return s
}

func (s *netSocket) readAhead() {
	buffer := make([]byte, minReadAheadBytes)
	for {
		n, err := s.conn.Read(buffer)
		if n == 0 && err == nil {
			continue
		}
		s.mu.Lock()
		s.unread, s.readErr = buffer[:n], err
		s.mu.Unlock()
		s.notify(canRead)
		if err != nil {
			return
		}
		_, open := <-s.consumed
		if !open {
			return
		}
		if n == len(buffer) && n < maxReadAheadBytes {
			buffer = make([]byte, 4*n)
		} else if n < len(buffer)/16 && len(buffer) > minReadAheadBytes {
			buffer = make([]byte, len(buffer)/4)
		}
	}
}

func (s *netSocket) read(into []byte) (int, bool, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.unread) == 0 {
		return 0, false, s.readErr
	}
	n := copy(into, s.unread)
	s.unread = s.unread[n:]
	if len(s.unread) == 0 {
		s.consumed <- struct{}{}
	}
	return n, len(s.unread) > 0 || s.readErr != nil, nil
}

// write starts a write, and reports its bytes at the first call after it has ended.
func (s *netSocket) write(buffers [][]byte) (int, bool, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	n := s.written
	if n > 0 || s.writeErr != nil {
		s.written = 0
		return n, true, s.writeErr
	}
	if !s.writing {
		s.writing, s.outgoing = true, append(s.outgoing[:0], buffers...)
		go s.writeBehind(s.outgoing)
	}
	return 0, false, nil
}

func (s *netSocket) writeBehind(buffers net.Buffers) {
	n, err := buffers.WriteTo(s.conn)
	s.mu.Lock()
	clear(s.outgoing)
	s.writing, s.written, s.writeErr = false, int(n), err
	s.mu.Unlock()
	s.notify(canWrite)
}

func (s *netSocket) close() {
	close(s.consumed)
	// TLS says goodbye first, which may take a while.
	go s.conn.Close()
}
