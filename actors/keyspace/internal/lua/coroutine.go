package lua

// Status is the state of a coroutine.
type Status uint8

// The states. A coroutine is Normal while it waits for one that it has resumed.
const (
	Suspended Status = iota
	Running
	Normal
	Dead
)

func (s Status) String() string { return [...]string{"suspended", "running", "normal", "dead"}[s] }

// Status returns the coroutine's state.
func (t *Thread) Status() Status { return t.status }

// NewThread returns a coroutine that will run a function.
func (m *Machine) NewThread(body *Function) *Thread {
	m.Reserve(threadBytes + valueBytes)
	return &Thread{stack: []Value{body.Value()}, top: 1, limit: 1}
}

// RunningThread returns the running coroutine, or nil on the main thread.
func (m *Machine) RunningThread() *Thread {
	if m.thread == m.main {
		return nil
	}
	return m.thread
}

// Resume runs a coroutine until it yields or ends, and pushes the values that it gives, or its error.
func (m *Machine) Resume(t *Thread, arguments []Value) (count int, ok bool) {
	refusal := ""
	switch {
	case t.status != Suspended:
		refusal = "cannot resume " + t.status.String() + " coroutine"
	case m.resumed >= maxNesting:
		refusal = nestedTooDeep
	}
	if refusal != "" {
		m.Push(m.NewString(refusal))
		return 1, false
	}

	resumer := m.thread
	t.resumer, t.status, resumer.status, m.thread = resumer, Running, Normal, t
	m.resumed++
	ok = m.proceed(t, arguments)
	m.resumed--
	t.resumer, resumer.status, m.thread = nil, Running, resumer

	switch {
	case !ok:
		t.die()
		m.Push(m.takeFailure())
		m.Step(panicSteps)
		return 1, false
	case t.status == Suspended:
		given := t.stack[t.frame().base:t.top]
		m.pushAll(resumer, given)
		t.top -= len(given)
		return len(given), true
	}
	results := t.stack[:t.top]
	t.die()
	m.pushAll(resumer, results)
	return len(results), true
}

// proceed starts a coroutine with some arguments, or makes them the results of its yield.
func (m *Machine) proceed(t *Thread, arguments []Value) (ok bool) {
	depth, buffered := m.depth, len(m.scratch)
	defer func() {
		if !ok && m.isCatchable() {
			_ = recover()
			m.depth, m.scratch = depth, m.scratch[:min(buffered, len(m.scratch))]
		}
	}()
	m.pushAll(t, arguments)
	if len(t.frames) == 0 {
		// A new thread has a stack of one slot.
		m.need(t, t.limit+1)
		m.drive(t, 0, 0, allResults)
	} else {
		t.leave(t.top-len(arguments), len(arguments))
		m.drive(t, 0, goOn, 0)
	}
	return true
}

// suspend leaves the frame of the yield on the stack, with the values to give as its arguments.
func (m *Machine) suspend(t *Thread) {
	if t == m.main || t.hostCalls > 0 {
		m.fail("attempt to yield across metamethod/C-call boundary")
	}
	t.status = Suspended
}

func (t *Thread) die() { *t = Thread{status: Dead, mark: t.mark} }

// abandonThreads ends the coroutines that were under way when a run was aborted.
func (m *Machine) abandonThreads() {
	for m.thread != m.main {
		ended := m.thread
		m.thread = ended.resumer
		ended.die()
	}
	m.main.status = Running
}
