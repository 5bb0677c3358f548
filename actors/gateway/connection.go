package gateway

import (
	"crypto/tls"
	"net"

	"github.com/understudy-db/understudy/proto/resp"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// connection is a loop's state for one client. An idle one holds no buffer.
type connection struct {
	id     uint64
	socket socket
	parser resp.Parser
	// What has been read but not yet sent to the backend.
	input  []byte
	output outputQueue

	// The socket may have input, and has no room for output.
	hasInput, full bool
	// Which of the loop's lists it is on.
	inReadable, inWritable, inGated, inUsage bool
	// The backend has been sent ConnectionOpened, and has answered the round with that.
	introduced, known bool
	// Commands were sent that have not been seen to be answered.
	awaiting bool
	// Parsing waits for a reply that may lift the limits on unauthenticated requests.
	stalled bool
	// No more input is wanted; the connection ends when its output has left; it has ended.
	deaf, closing, closed bool
	// Some input has arrived.
	spoke bool

	authenticated bool
	class         pb.ClientClass
	user          string
	// The size of the last command, which the next is likely to match.
	lastCommandBytes int
	// The last of the crowd's windows in which it sent something.
	activeIn uint64
	// The usage that the backend knows of.
	toldInput, toldOutput int64

	remoteAddress     string
	local, unixSocket bool
	fallback          fallback
	tunnelBytes       int
}

func (l *loop) open(conn net.Conn, peer *pb.ConnectionOpened) {
	c := &connection{id: peer.Connection, remoteAddress: peer.RemoteAddress, local: peer.Local, unixSocket: peer.UnixSocket}
	adopted, fd := l.adopt(conn, c)
	if adopted != nil {
		c.socket, peer.Fd = adopted, int64(fd)
	} else {
		c.socket = newNetSocket(conn, func(what readiness) { l.post(notice{about: c, what: what}) })
	}
	l.connections[c.id] = c
	l.updates.opened, l.updates.urgent = append(l.updates.opened, peer), true
}

func (l *loop) adopt(conn net.Conn, owner *connection) (socket, int) {
	secured, isTLS := conn.(*tls.Conn)
	if isTLS {
		return l.adoptTLS(secured, owner)
	}
	return l.poller.adopt(conn, owner)
}

func (l *loop) markReady(c *connection, what readiness) {
	if c.closed {
		return
	}
	if what&canRead != 0 {
		c.hasInput = true
		l.queueRead(c)
	}
	if what&canWrite != 0 && c.full {
		c.full = false
		l.queueWrite(c)
	}
}

func (l *loop) queueRead(c *connection) {
	l.exchange.moreToInspect = l.exchange.stuck
	if !c.inReadable && !c.closing && !c.stalled {
		c.inReadable, l.readable = true, append(l.readable, c)
	}
}

func (l *loop) queueWrite(c *connection) {
	if !c.inWritable && !c.full {
		c.inWritable, l.writable = true, append(l.writable, c)
	}
}

func (l *loop) stopReading(c *connection) {
	c.deaf = true
	l.keepInput(c, nil)
}

// closeAfterOutput ends a connection once the replies it already has are written.
func (l *loop) closeAfterOutput(c *connection) {
	l.stopReading(c)
	c.closing = true
	l.queueWrite(c)
}

func (l *loop) close(c *connection) {
	if c.closed {
		return
	}
	l.stopReading(c)
	c.closed, c.closing = true, true
	// Counted out first, so that a client who sees the end finds the place free.
	l.shared.clients.Add(-1)
	c.socket.close()
	delete(l.connections, c.id)
	delete(l.overSoftLimit, c)
	// The buffers are not reused: a netSocket may still be writing from them.
	for _, unsent := range c.output.pending() {
		l.notifyClosed(c.id, unsent.notify)
	}
	c.output = outputQueue{}
	l.endTunnel(c)
	l.updates.noteClosed(c)
}
