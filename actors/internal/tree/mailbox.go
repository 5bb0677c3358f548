package tree

import (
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

	busySince atomic.Int64 // since processStart; zero between messages
	busyTotal atomic.Int64
	handled   atomic.Uint64

	mu            sync.Mutex
	user, control queue
	claimed       bool // some goroutine is draining, or is about to
	suspended     bool
	vital         bool // its failure ends the process
	detail        string
	failures      failureHistory
}

func newMailbox(system *System, path string, spec Spec) *mailbox {
	// Claimed until Start: senders can find the actor before it has its handlers.
	m := &mailbox{system: system, path: path, vital: spec.Vital, vitalFor: spec.VitalFor, claimed: true}
	m.drainFunc = m.drain
	return m
}

func (m *mailbox) RegisterHandlers(invoker actor.MessageInvoker, dispatcher actor.Dispatcher) {
	m.invoker, m.dispatcher = invoker, dispatcher
}

func (m *mailbox) Start() {
	m.system.list(m)
	m.dispatcher.Schedule(m.drainFunc)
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
	wake := !m.claimed
	m.claimed = true
	m.mu.Unlock()
	if wake {
		m.dispatcher.Schedule(m.drainFunc)
	}
}

func (m *mailbox) drain() {
	for {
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
		case m.user.length > 0 && !m.suspended:
			message := m.user.pop()
			m.mu.Unlock()
			m.invoke(message)
		default:
			m.claimed = false
			m.mu.Unlock()
			return
		}
	}
}

// runHere handles one message on the caller's goroutine if the actor is idle.
func (m *mailbox) runHere(message any) bool {
	m.mu.Lock()
	idle := !m.claimed && !m.suspended
	if idle {
		m.claimed = true
	}
	m.mu.Unlock()
	if !idle {
		return false
	}
	m.invoke(message)

	// What arrived meanwhile is not the caller's work.
	m.mu.Lock()
	more := m.user.length+m.control.length > 0
	m.claimed = more
	m.mu.Unlock()
	if more {
		m.dispatcher.Schedule(m.drainFunc)
	}
	return true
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

// queue is a ring that doubles when full.
type queue struct {
	ring         []any
	head, length int
}

func (q *queue) push(message any) {
	if q.length == len(q.ring) {
		grown := make([]any, max(8, 2*len(q.ring)))
		n := copy(grown, q.ring[q.head:])
		copy(grown[n:], q.ring[:q.head])
		q.ring, q.head = grown, 0
	}
	q.ring[(q.head+q.length)&(len(q.ring)-1)] = message
	q.length++
}

func (q *queue) pop() any {
	message := q.ring[q.head]
	q.ring[q.head] = nil
	q.head = (q.head + 1) & (len(q.ring) - 1)
	q.length--
	return message
}
