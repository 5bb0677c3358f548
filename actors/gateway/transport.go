package gateway

import "net"

// socket is a connection that never blocks. After a call that could not finish, its loop hears
// when to call again.
type socket interface {
	// read returns io.EOF at the end of input. More is false once the socket is drained.
	read(into []byte) (n int, more bool, err error)
	// write sends the first n bytes. Until it has reported bytes as sent, later calls must start
	// with those same bytes. Room is false if there is no use in calling again yet.
	write(buffers [][]byte) (n int, room bool, err error)
	close()
}

// poller is where a loop sleeps. Only ring may be called from other goroutines.
type poller interface {
	// adopt takes over a connection and returns its descriptor, or returns nil and leaves it alone.
	adopt(conn net.Conn, owner *connection) (socket, int)
	// wait reports what the adopted sockets are ready for. With sleep, it waits for one or for ring.
	wait(sleep bool, ready func(owner *connection, what readiness))
	// ring ends the present or the next sleep.
	ring()
	close()
}

type readiness uint8

const (
	canRead readiness = 1 << iota
	canWrite
)

// bellPoller adopts nothing, which leaves every connection to netSocket.
type bellPoller chan struct{}

func newBellPoller() (poller, error) { return make(bellPoller, 1), nil }

func (bellPoller) adopt(net.Conn, *connection) (socket, int) { return nil, 0 }

func (b bellPoller) wait(sleep bool, _ func(*connection, readiness)) {
	if sleep {
		<-b
	}
}

func (b bellPoller) ring() {
	select {
	case b <- struct{}{}:
	default:
	}
}

func (bellPoller) close() {}
