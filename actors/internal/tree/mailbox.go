package tree

import (
	"cmp"
	"fmt"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"time"

	"github.com/asynkron/protoactor-go/actor"

	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

var processStart = time.Now()

// mailbox replaces the library's so that it can be observed, can lend its actor to a sender's
// goroutine, and allocates nothing per message. Senders bound it with credits.
type mailbox struct {
	system     *System
	path       string
	vitalFor   func(message any) bool
	parent     *mailbox // nil for a top-level actor
	invoker    actor.MessageInvoker
	dispatcher actor.Dispatcher
	drainFunc  func()
	// guest belongs to whoever has the claim.
	guest           *Guest
	hasOwnGoroutine bool
	arrived         chan struct{}

	busySince atomic.Int64 // since processStart; zero between messages
	busyTotal atomic.Int64
	handled   atomic.Uint64

	mu            sync.Mutex
	user, control queue
	claimed       bool // some goroutine is draining, or is about to
	awaited       bool // that goroutine waits on arrived
	suspended     bool
	vital         bool // its failure ends the process
	detail        string
	failures      failureHistory
}

func newMailbox(system *System, path string, spec Spec) *mailbox {
	// Claimed until Start: senders can find the actor before it has its handlers.
	m := &mailbox{system: system, path: path, vital: spec.Vital, vitalFor: spec.VitalFor, claimed: true}
	m.drainFunc, m.arrived = m.drain, make(chan struct{}, 1)
	m.guest, m.hasOwnGoroutine = cmp.Or(spec.Guest, &Guest{}), spec.Dispatcher == nil
	m.guest.system = system
	return m
}

func (m *mailbox) RegisterHandlers(invoker actor.MessageInvoker, dispatcher actor.Dispatcher) {
	m.invoker, m.dispatcher = invoker, dispatcher
}

func (m *mailbox) Start() {
	m.system.list(m)
	m.schedule()
}

func (m *mailbox) PostUserMessage(message any)   { m.post(&m.user, message) }
func (m *mailbox) PostSystemMessage(message any) { m.post(&m.control, message) }

func (m *mailbox) UserMessageCount() int {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.user.length
}

func (m *mailbox) post(to *queue, message any) {
	m.mu.Lock()
	to.push(message)
	idle, awaited := !m.claimed, m.awaited
	m.claimed, m.awaited = true, false
	m.mu.Unlock()
	if idle {
		m.schedule()
	} else if awaited {
		m.arrived <- struct{}{}
	}
}

// leave queues a message and wakes nobody. The caller must follow it with wake, a claim or release.
func (m *mailbox) leave(message any) {
	m.mu.Lock()
	m.user.push(message)
	awaited := m.awaited
	m.awaited = false
	m.mu.Unlock()
	if awaited {
		m.arrived <- struct{}{}
	}
}

// wake does nothing to a nil mailbox.
func (m *mailbox) wake() {
	if m != nil && m.claimWaiting() {
		m.schedule()
	}
}

func (m *mailbox) schedule() {
	if m.hasOwnGoroutine {
		m.system.unstarted.Add(1)
	}
	m.dispatcher.Schedule(m.drainFunc)
}

// drain goes on with the actor that this one has passed its last message to.
func (m *mailbox) drain() {
	if m.hasOwnGoroutine {
		m.system.unstarted.Add(-1)
	}
	for box := m; box != nil; {
		box = box.handleAll()
	}
}

// handleAll gives up the claim, and returns another mailbox that it has claimed, or nil.
func (m *mailbox) handleAll() *mailbox {
	for {
		m.handleNext()
		passed := m.guest.takePassed()
		m.mu.Lock()
		more := m.hasWork()
		m.claimed = more
		m.mu.Unlock()
		switch {
		case more:
			passed.wake()
		case passed != nil && passed.claimWaiting():
			return passed
		default:
			return nil
		}
	}
}

// hasWork needs the lock.
func (m *mailbox) hasWork() bool { return m.control.length > 0 || m.user.length > 0 && !m.suspended }

func (m *mailbox) handleNext() {
	m.mu.Lock()
	switch {
	case m.control.length > 0:
		message := m.control.pop()
		switch message.(type) {
		case *actor.SuspendMailbox:
			m.suspended = true
			m.mu.Unlock()
		case *actor.ResumeMailbox:
			m.suspended = false
			m.mu.Unlock()
		default:
			m.mu.Unlock()
			m.invokeControl(message)
		}
	case m.hasWork():
		message := m.user.pop()
		m.mu.Unlock()
		m.invoke(message)
	default:
		m.mu.Unlock()
	}
}

// claimIdle succeeds if a message that is handled now would overtake none.
func (m *mailbox) claimIdle() bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	idle := !m.claimed && !m.suspended && !m.hasWork()
	m.claimed = m.claimed || idle
	return idle
}

// claimWaiting succeeds if there is a message that nobody is on the way to.
func (m *mailbox) claimWaiting() bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	waiting := !m.claimed && m.hasWork()
	m.claimed = m.claimed || waiting
	return waiting
}

// release gives up a claim, and leaves what has arrived to the actor's dispatcher.
func (m *mailbox) release() {
	m.mu.Lock()
	more := m.hasWork()
	m.claimed = more
	m.mu.Unlock()
	if more {
		m.schedule()
	}
}

// popBrief returns nil unless the next message is brief.
func (m *mailbox) popBrief() any {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.guest.Brief == nil || m.control.length > 0 || !m.hasWork() || !m.guest.Brief(m.user.first()) {
		return nil
	}
	return m.user.pop()
}

// awaitMessage keeps the claim.
func (m *mailbox) awaitMessage() {
	m.mu.Lock()
	empty := !m.hasWork()
	m.awaited = empty
	m.mu.Unlock()
	if empty {
		<-m.arrived
	}
}

func (m *mailbox) invoke(message any) {
	defer m.recoverFailure(message)
	if _, injected := message.(*pb.InjectPanic); injected {
		panic("injected failure")
	}
	start := int64(time.Since(processStart))
	m.busySince.Store(start)
	m.invoker.InvokeUserMessage(message)
	m.busySince.Store(0)
	m.busyTotal.Add(int64(time.Since(processStart)) - start)
	m.handled.Add(1)
}

func (m *mailbox) invokeControl(message any) {
	defer m.recoverFailure(message)
	m.invoker.InvokeSystemMessage(message)
}

func (m *mailbox) recoverFailure(message any) {
	reason := recover()
	if reason == nil {
		return
	}
	m.busySince.Store(0)
	m.system.log.Warn(fmt.Sprintf("Actor %s failed: %v", m.path, reason), "stack", string(debug.Stack()))
	unsafe := m.vitalFor != nil && m.vitalFor(message)
	m.mu.Lock()
	m.vital = m.vital || unsafe
	m.failures.record(fmt.Sprint(reason), time.Now())
	m.mu.Unlock()
	m.invoker.EscalateFailure(reason, nil)
}

func (m *mailbox) status() *pb.ActorStatus {
	m.mu.Lock()
	defer m.mu.Unlock()
	status := &pb.ActorStatus{
		Path:            m.path,
		State:           "idle",
		Detail:          m.detail,
		MailboxDepth:    int64(m.user.length),
		MessagesHandled: m.handled.Load(),
		Restarts:        m.failures.count,
		HandlingTimeUs:  time.Duration(m.busyTotal.Load()).Microseconds(),
		LastFailure:     m.failures.lastReason,
	}
	if m.failures.count > 0 {
		status.LastFailureAtMs = m.failures.lastAt.UnixMilli()
	}
	if since := m.busySince.Load(); since != 0 {
		status.State = "busy"
		status.BusyForUs = (time.Since(processStart) - time.Duration(since)).Microseconds()
	} else if m.suspended {
		status.State = "restarting"
	}
	return status
}
