package gateway

import (
	"crypto/tls"
	"errors"
	"net"
	"os"
	"time"
)

const (
	// One write encrypts this much, so that little ciphertext waits for a slow client.
	maxEncryptedBytes = 128 << 10
	// A peer that asks for key updates must read the answers.
	maxUnsentBytes = 2 * maxEncryptedBytes
	// A record's header, type and tag, with room to spare.
	recordOverheadBytes = 64
)

// errNoInput is temporary to package tls, which then keeps its place in the record.
var errNoInput = os.ErrDeadlineExceeded

// wire is what a TLS connection runs on: a plain one for the handshake, and from then on a loop's
// socket, if the loop adopts it. That never blocks, so writes gather in unsent.
type wire struct {
	net.Conn
	socket   socket
	buffers  *bufferPool
	hasInput bool
	unsent   []byte
	sent     int
}

func (w *wire) Read(into []byte) (n int, err error) {
	if w.socket == nil {
		return w.Conn.Read(into)
	}
	for n == 0 && err == nil {
		if !w.hasInput {
			return 0, errNoInput
		}
		n, w.hasInput, err = w.socket.read(into)
	}
	return n, err
}

func (w *wire) Write(data []byte) (int, error) {
	if w.socket == nil {
		return w.Conn.Write(data)
	}
	if len(w.unsent) > maxUnsentBytes {
		return 0, errors.New("the peer does not read")
	}
	w.unsent = append(w.unsent, data...)
	return len(data), nil
}

// flush reports whether everything has left.
func (w *wire) flush(parts *[1][]byte) (done bool, err error) {
	for room := true; w.sent < len(w.unsent); {
		if !room || err != nil {
			return false, err
		}
		var n int
		parts[0] = w.unsent[w.sent:]
		n, room, err = w.socket.write(parts[:])
		parts[0], w.sent = nil, w.sent+n
	}
	w.buffers.put(w.unsent)
	w.unsent, w.sent = nil, 0
	return true, nil
}

func (w *wire) SetWriteDeadline(deadline time.Time) error {
	if w.socket == nil {
		return w.Conn.SetWriteDeadline(deadline)
	}
	return nil
}

// Close leaves an adopted socket to tlsSocket.
func (w *wire) Close() error {
	if w.socket == nil {
		return w.Conn.Close()
	}
	return nil
}

// tlsSocket decrypts and encrypts on the loop's goroutine.
type tlsSocket struct {
	conn *tls.Conn
	wire *wire
	// encrypted counts the bytes whose records are in the wire, and not yet reported as sent.
	encrypted int
	parts     [1][]byte
}

// adoptTLS is poller.adopt for a connection that has shaken hands on a wire.
func (l *loop) adoptTLS(conn *tls.Conn, owner *connection) (socket, int) {
	w := conn.NetConn().(*wire)
	adopted, fd := l.poller.adopt(w.Conn, owner)
	if adopted == nil {
		return nil, 0
	}
	w.socket, w.buffers = adopted, &l.buffers
	// The handshake may have read past its end.
	l.markReady(owner, canRead)
	return &tlsSocket{conn: conn, wire: w}, fd
}

func (s *tlsSocket) read(into []byte) (total int, more bool, err error) {
	s.wire.hasInput = true
	for total < len(into) && err == nil {
		var n int
		n, err = s.conn.Read(into[total:])
		total += n
	}
	switch {
	case errors.Is(err, errNoInput):
		return total, false, nil
	case total > 0:
		// The next read meets any error again.
		return total, true, nil
	}
	return 0, false, err
}

func (s *tlsSocket) write(buffers [][]byte) (int, bool, error) {
	if s.encrypted == 0 {
		err := s.encrypt(buffers)
		if err != nil {
			return 0, false, err
		}
	}
	done, err := s.wire.flush(&s.parts)
	if !done {
		return 0, false, err
	}
	n := s.encrypted
	s.encrypted = 0
	return n, true, nil
}

func (s *tlsSocket) encrypt(buffers [][]byte) error {
	if s.wire.unsent == nil {
		s.wire.unsent = s.wire.buffers.get(min(len(buffers[0]), maxEncryptedBytes) + recordOverheadBytes)
	}
	for _, data := range buffers {
		n, err := s.conn.Write(data[:min(len(data), maxEncryptedBytes-s.encrypted)])
		s.encrypted += n
		if err != nil || s.encrypted == maxEncryptedBytes {
			return err
		}
	}
	return nil
}

// close says goodbye if there is room for that.
func (s *tlsSocket) close() {
	_ = s.conn.Close()
	_, _ = s.wire.flush(&s.parts)
	s.wire.socket.close()
}
