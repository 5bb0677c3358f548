package gateway

import (
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/understudy-db/understudy/actors/internal/tree"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const (
	// How often a loop with loose ends looks at them. One without any has no timer running.
	tickPeriod = 100 * time.Millisecond
	// How long a stopping loop waits for clients to take their replies.
	flushOnStop = time.Second
)

// loop serves a share of the connections. It is an actor and that actor's dispatcher: the mailbox
// is drained by the goroutine that polls the sockets, and only that goroutine touches the fields
// below inbox. A restart finds them as they were.
type loop struct {
	system *tree.System
	shared *shared
	path   string
	poller poller
	done   chan struct{}

	woken, asleep atomic.Bool
	inbox         inbox

	settings    *pb.Settings
	connections map[uint64]*connection
	// Connections with input to take, in turn; with output to write; and with gated output.
	readable, writable, gated []*connection
	overSoftLimit             map[*connection]time.Time
	committed                 watermarks

	exchange  exchange
	watchdog  watchdog
	updates   updates
	returning returning
	crowd     crowd
	buffers   bufferPool
	outgoing  [][]byte
	notices   []notice

	standingIn, handingBack bool
	handedBack              chan struct{}

	timer   *time.Timer
	ticking bool
	stopBy  time.Time
}

// inbox is what other goroutines leave for a loop. A connection has at most two notices in it.
type inbox struct {
	sync.Mutex
	drain   func()
	notices []notice
	tick    bool
	// The polling goroutine has ended.
	abandoned bool
}

// notice brings a new connection, says what a netSocket is ready for, or asks the loop to stop or
// a stand-in to leave.
type notice struct {
	stop, handBack bool
	arrival        net.Conn
	peer           *pb.ConnectionOpened
	about          *connection
	what           readiness
}

func newLoop(system *tree.System, shared *shared, path string, poller poller, settings *pb.Settings) *loop {
	l := &loop{
		system: system, shared: shared, path: path, poller: poller, settings: settings, done: make(chan struct{}),
		connections: map[uint64]*connection{}, overSoftLimit: map[*connection]time.Time{},
		exchange: newExchange(path, system.Inline(shared.backendPath)),
	}
	l.watchdog.init(l.standIn)
	l.handedBack = make(chan struct{}, 1)
	l.timer = stoppedTimer(func() {
		l.inbox.Lock()
		l.inbox.tick = true
		l.inbox.Unlock()
		l.wake()
	})
	return l
}

func stoppedTimer(fire func()) *time.Timer {
	timer := time.AfterFunc(time.Hour, fire)
	timer.Stop()
	return timer
}

// Schedule implements actor.Dispatcher.
func (l *loop) Schedule(drain func()) {
	l.inbox.Lock()
	l.inbox.drain = drain
	abandoned := l.inbox.abandoned
	l.inbox.Unlock()
	if abandoned {
		go drain()
	} else {
		l.wake()
	}
}

// Throughput implements actor.Dispatcher. The tree's mailbox does not ask.
func (l *loop) Throughput() int { return 0 }

func (l *loop) post(n notice) {
	l.inbox.Lock()
	l.inbox.notices = append(l.inbox.notices, n)
	l.inbox.Unlock()
	l.wake()
}

// wake pairs with poll: each sets its own flag and then reads the other's.
func (l *loop) wake() {
	if !l.woken.Swap(true) && l.asleep.Load() {
		l.poller.ring()
	}
}

func (l *loop) Receive(ctx actor.Context) {
	switch message := ctx.Message().(type) {
	case *pb.Round:
		l.finishRound()
	case *pb.Output:
		l.takeOutput(message)
	case *pb.Reconfigure:
		l.settings = message.Settings
		l.shared.configure(l.settings.Network)
		for _, c := range l.connections {
			l.enforceOutputLimit(c)
		}
	}
}

// run serves until the loop has finished, or until it is another goroutine's turn.
func (l *loop) run() (finished bool) {
	ready := l.markReady
	for {
		if l.woken.Load() {
			l.emptyInbox()
		}
		if l.handingBack {
			return false
		}
		l.writeAll()
		if l.hasErrand() {
			if !l.runErrand() {
				return false
			}
			continue
		}
		stopping := !l.stopBy.IsZero()
		if stopping && (!l.owesOutput() || time.Now().After(l.stopBy)) {
			l.finish()
			return true
		}
		if !l.ticking && (stopping || l.hasLooseEnds()) {
			l.ticking = true
			l.timer.Reset(tickPeriod)
		}
		l.poll(stopping, ready)
		switch {
		case stopping:
		case l.exchange.away:
			l.answerIfStuck()
		case l.fillRound() && !l.sendRound():
			return false
		}
	}
}

func (l *loop) emptyInbox() {
	l.woken.Store(false)
	l.inbox.Lock()
	drain, tick := l.inbox.drain, l.inbox.tick
	l.inbox.drain, l.inbox.tick = nil, false
	l.notices, l.inbox.notices = l.inbox.notices, l.notices[:0]
	l.inbox.Unlock()

	for _, n := range l.notices {
		switch {
		case n.stop:
			l.stopBy = time.Now().Add(flushOnStop)
		case n.handBack:
			l.handingBack = true
		case n.arrival != nil:
			l.open(n.arrival, n.peer)
		default:
			l.markReady(n.about, n.what)
		}
	}
	clear(l.notices)
	if drain != nil {
		drain()
	}
	if tick {
		l.tick()
	}
}

func (l *loop) hasLooseEnds() bool {
	return l.exchange.away || len(l.overSoftLimit) > 0 || l.buffers.bytes > 0 || l.updates.spareBytes > 0 ||
		l.updates.any() || l.shared.rejected.Load() > 0
}

func (l *loop) tick() {
	l.ticking = false
	for c := range l.overSoftLimit {
		l.enforceOutputLimit(c)
	}
	l.buffers.trim()
	if l.updates.any() || l.shared.rejected.Load() > 0 {
		l.updates.urgent = true
	} else {
		l.updates.dropSpares()
	}
	l.exchange.age()
}

func (l *loop) owesOutput() bool {
	for _, c := range l.connections {
		if c.full {
			return true
		}
	}
	return len(l.writable) > 0 || l.exchange.away && !l.exchange.stuck
}

func (l *loop) finish() {
	for _, c := range l.connections {
		l.close(c)
	}
	l.timer.Stop()
	l.poller.close()
	l.inbox.Lock()
	drain := l.inbox.drain
	l.inbox.abandoned = true
	l.inbox.Unlock()
	if drain != nil {
		drain()
	}
	close(l.done)
}
