package gateway

import (
	"errors"
	"net"
	"runtime"
	"time"
)

// transports are named as in gateway-transport.
var transports = map[string]func() (poller, error){"io_uring": newUring, "epoll": newEpoll, "net": newBellPoller}

// chooseTransport returns the one asked for, or else the best that works, with why that is not io_uring.
func chooseTransport(wanted string) (name string, why error) {
	if transports[wanted] != nil {
		return wanted, nil
	}
	if runtime.GOMAXPROCS(0) == 1 {
		// Every other goroutine would have to be handed the processor by the ring's thread.
		why = errors.New("it is slower with one processor")
	} else {
		why = tryTransport("io_uring")
	}
	switch {
	case why == nil:
		return "io_uring", nil
	case tryTransport("epoll") == nil:
		return "epoll", why
	}
	return "net", why
}

func tryTransport(name string) error {
	trial, err := transports[name]()
	if err == nil {
		trial.close()
	}
	return err
}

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
	// wait reports what the adopted sockets are ready for.
	wait(until wakeRule, ready func(owner *connection, what readiness))
	// ring ends the present or the next sleep.
	ring()
	close()
}

// threadBoundPoller works fully only on the locked thread that has called bindThread.
type threadBoundPoller interface {
	bindThread(buffers *bufferPool) error
	// setThreadAway says whether the calls come from a stand-in.
	setThreadAway(away bool)
}

// wakeRule says how long to wait: for that many sockets or rings, but once gatherTime has passed,
// only for one. The zero value does not wait.
type wakeRule struct {
	events     int
	gatherTime time.Duration
	// orNone ends the wait after gatherTime in any case.
	orNone bool
}

// batchingPoller can make several sockets' writes in one system call.
type batchingPoller interface {
	// stage may take data for the socket's next write, which must follow flush and offer the same.
	stage(to socket, data []byte)
	flush()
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

func (b bellPoller) wait(until wakeRule, _ func(*connection, readiness)) {
	if until.events > 0 && !until.orNone {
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
