package simnet

import (
	"bytes"
	"errors"
	"io"
	"net"
	"net/netip"
	"os"
	"sync"
	"syscall"
	"time"
)

const (
	// bufferBytes is the size of each end's send buffer and receive buffer.
	bufferBytes = 256 << 10
	// segmentBytes is how much of a narrow link one connection takes at a turn.
	segmentBytes = 16 << 10

	minRetransmitDelay = 200 * time.Millisecond
	maxRetransmitDelay = 3 * time.Second
	// orphanLifetime is how long a host goes on sending for a connection that has been closed.
	orphanLifetime = time.Minute
)

// conn is one end of a connection. It has one segment under way at a time.
type conn struct {
	stack         *Stack
	local, remote netip.AddrPort
	peer          *conn

	unsent, unread  bytes.Buffer
	sending         bool
	segmentLength   int
	retransmitDelay time.Duration
	arrival         *time.Timer

	closedAt time.Time // zero while it is open
	// forgotten means that the host no longer knows the connection, and sends nothing more for it.
	forgotten      bool
	discardOnClose bool
	sawEnd         bool
	sawReset       bool

	readable, writable condition
}

func newConn(stack *Stack, local, remote netip.AddrPort) *conn {
	c := &conn{stack: stack, local: local, remote: remote}
	c.readable.L, c.writable.L = &stack.host.network.mu, &stack.host.network.mu
	stack.own(c)
	return c
}

func (c *conn) Read(into []byte) (int, error) {
	c.readable.L.Lock()
	defer c.readable.L.Unlock()
	for {
		switch {
		case c.released():
			return 0, net.ErrClosed
		case c.readable.expired():
			return 0, os.ErrDeadlineExceeded
		case c.unread.Len() > 0:
			n, err := c.unread.Read(into)
			c.peer.send()
			return n, err
		case c.sawEnd:
			return 0, io.EOF
		case c.sawReset:
			return 0, syscall.ECONNRESET
		}
		c.readable.wait()
	}
}

func (c *conn) Write(data []byte) (written int, err error) {
	c.writable.L.Lock()
	defer c.writable.L.Unlock()
	for {
		switch {
		case c.released():
			return written, net.ErrClosed
		case c.sawReset:
			return written, syscall.EPIPE
		case c.writable.expired():
			return written, os.ErrDeadlineExceeded
		}
		fitting := min(len(data)-written, bufferBytes-c.unsent.Len())
		c.unsent.Write(data[written : written+fitting])
		written += fitting
		c.send()
		if written == len(data) {
			return written, nil
		}
		c.writable.wait()
	}
}

// send puts the next segment on its way. After the last byte of a closed end comes an empty one.
func (c *conn) send() {
	idle := c.unsent.Len() == 0 && !c.released()
	windowShut := c.peer.unread.Len() >= bufferBytes
	if c.sending || c.forgotten || idle || windowShut {
		return
	}
	host := c.stack.host
	c.sending, c.segmentLength = true, c.unsent.Len()
	if host.isNarrowTo(c.remote.Addr()) {
		c.segmentLength = min(c.segmentLength, segmentBytes)
	}
	delay := host.transit(c.remote.Addr(), c.segmentLength) + c.retransmitDelay
	if c.arrival == nil {
		c.arrival = host.network.after(delay, c.arrive)
	} else {
		c.arrival.Reset(delay)
	}
}

func (c *conn) arrive() {
	c.sending = false
	host := c.stack.host
	abandoned := c.released() && (!host.powered || time.Since(c.closedAt) > orphanLifetime)
	if c.forgotten || abandoned {
		c.forgotten = true
		return
	}
	if host.exchangeWith(c.remote.Addr()) == nil {
		c.retransmitDelay = min(max(2*c.retransmitDelay, minRetransmitDelay), maxRetransmitDelay)
		c.send()
		return
	}
	c.retransmitDelay = 0
	switch {
	case c.peer.released():
		c.sawReset, c.forgotten = true, true
	case c.segmentLength == 0:
		c.peer.sawEnd, c.forgotten = true, true
	default:
		c.peer.unread.Write(c.unsent.Next(c.segmentLength))
	}
	if c.sawReset {
		c.readable.Broadcast()
	}
	c.peer.readable.Broadcast()
	c.writable.Broadcast()
	c.send()
}

func (c *conn) Close() error {
	c.readable.L.Lock()
	defer c.readable.L.Unlock()
	c.release()
	return nil
}

func (c *conn) released() bool { return !c.closedAt.IsZero() }

func (c *conn) release() {
	if c.released() {
		return
	}
	c.closedAt = time.Now()
	c.forgotten = c.forgotten || !c.stack.host.powered
	if c.discardOnClose {
		c.unsent.Reset()
		c.segmentLength = 0
	}
	c.unread.Reset()
	c.send()
	c.peer.send()
	c.readable.Broadcast()
	c.writable.Broadcast()
}

// SetLinger with zero makes Close discard what is unsent, as it does on a real connection.
func (c *conn) SetLinger(seconds int) error {
	c.readable.L.Lock()
	defer c.readable.L.Unlock()
	c.discardOnClose = seconds == 0
	return nil
}

func (c *conn) LocalAddr() net.Addr  { return net.TCPAddrFromAddrPort(c.local) }
func (c *conn) RemoteAddr() net.Addr { return net.TCPAddrFromAddrPort(c.remote) }

func (c *conn) SetReadDeadline(at time.Time) error  { return c.readable.setDeadline(at) }
func (c *conn) SetWriteDeadline(at time.Time) error { return c.writable.setDeadline(at) }

func (c *conn) SetDeadline(at time.Time) error {
	return errors.Join(c.SetReadDeadline(at), c.SetWriteDeadline(at))
}

// condition is a sync.Cond with a deadline.
type condition struct {
	sync.Cond
	deadline time.Time
}

func (c *condition) setDeadline(at time.Time) error {
	c.L.Lock()
	defer c.L.Unlock()
	c.deadline = at
	c.Broadcast()
	return nil
}

func (c *condition) expired() bool { return !c.deadline.IsZero() && !time.Now().Before(c.deadline) }

func (c *condition) wait() {
	if !c.deadline.IsZero() {
		alarm := time.AfterFunc(time.Until(c.deadline), c.Broadcast)
		defer alarm.Stop()
	}
	c.Wait()
}
