package lua

// An error is a panic that unwinds the Go stack as far as the drive whose frames include the innermost
// protected call. That drive drops the frames above it, gives it its results, and goes on.

import (
	"fmt"
	"slices"
)

// Failure is a Lua error and the place where it was raised.
type Failure struct {
	Value Value
	// Source is empty if no Lua function was running.
	Source string
	Line   int
	// aborted failures pass through pcall.
	aborted bool
}

func (m *Machine) newFailure(value Value) *Failure {
	failure := &Failure{Value: value}
	for _, f := range slices.Backward(m.thread.frames) {
		if f.function.proto != nil {
			failure.Source, failure.Line = f.function.proto.chunk.name, f.line()
			break
		}
	}
	return failure
}

// Throw raises a Lua error.
func (m *Machine) Throw(value Value) {
	m.failure = m.newFailure(value)
	panic(m.failure)
}

// Abort ends the run with an error that the script cannot catch.
func (m *Machine) Abort(value Value) {
	m.failure = m.newFailure(value)
	m.failure.aborted = true
	panic(m.failure)
}

// ThrowAt raises a message that starts with the position of a level of the stack.
func (m *Machine) ThrowAt(level int, message string) {
	prefix := ""
	f, _ := m.thread.frameAt(level)
	if f != nil && f.function.proto != nil {
		prefix = fmt.Sprintf("%s:%d: ", f.function.proto.chunk.name, f.line())
	}
	m.Throw(m.Join([]Value{String(prefix), String(message)}, ""))
}

func (m *Machine) fail(message string) { m.ThrowAt(0, message) }

// frameAt counts from the running call, which is level zero. A level that a tail call has
// replaced exists, but has no frame.
func (t *Thread) frameAt(level int) (f *frame, exists bool) {
	for i := len(t.frames) - 1; i >= 0 && level >= 0; i-- {
		if level == 0 {
			return &t.frames[i], true
		}
		level -= 1 + int(t.frames[i].replaced)
		if level < 0 {
			return nil, true
		}
	}
	return nil, false
}

// FunctionAt returns the function at a level of the stack. It is nil where a tail call has replaced it.
func (m *Machine) FunctionAt(level int) (function *Function, exists bool) {
	f, exists := m.thread.frameAt(level)
	if f == nil {
		return nil, exists
	}
	return f.function, true
}

const noRegister = -1

func (t *Thread) registerAt(slot int) int {
	if len(t.frames) == 0 {
		return noRegister
	}
	return slot - int(t.frame().base)
}

// failOnOperand reports an operation on the wrong type, and names what the register holds if it can.
func (m *Machine) failOnOperand(action string, value Value, register int) {
	subject := "a " + value.Kind().String() + " value"
	f, _ := m.thread.frameAt(0)
	if f != nil && f.function.proto != nil {
		from := f.function.proto.originOf(f.pc-1, register)
		if from.kind != unnamed {
			subject = fmt.Sprintf("%s '%s' (%s)", from.kind, from.name, subject)
		}
	}
	m.fail("attempt to " + action + " " + subject)
}

// CheckWritable raises an error for a frozen table.
func (m *Machine) CheckWritable(t *Table) {
	if t.readOnly {
		m.fail("Attempt to modify a readonly table")
	}
}

const nestedTooDeep = "C stack overflow"

func (m *Machine) enterProtected(t *Thread, slot int) {
	t.frame().catches = true
	t.catchers = append(t.catchers, int32(len(t.frames)-1))
	if len(t.catchers) > maxNesting {
		m.Throw(String(nestedTooDeep))
	}
	m.enter(t, slot, allResults)
}

// The slot of a drive that has no call to start.
const (
	goOn = -1 - iota
	goOnAfterError
)

// drive starts the call at a slot, and runs until no more than floor frames are left or the thread yields.
func (m *Machine) drive(t *Thread, floor, slot, wanted int) {
	for !m.attempt(t, floor, slot, wanted) {
		slot = goOnAfterError
	}
}

func (m *Machine) attempt(t *Thread, floor, slot, wanted int) (finished bool) {
	depth, hostCalls, buffered := m.depth, t.hostCalls, len(m.scratch)
	defer func() {
		if finished || !m.isCatchable() || len(t.catchers) == 0 || int(t.catchers[len(t.catchers)-1]) < floor {
			return
		}
		_ = recover()
		m.depth, t.hostCalls, m.scratch = depth, hostCalls, m.scratch[:min(buffered, len(m.scratch))]
	}()
	switch slot {
	case goOn:
	case goOnAfterError:
		m.catch(t)
	default:
		m.enter(t, slot, wanted)
	}
	m.execute(t, floor)
	return true
}

// isCatchable reports whether the panic under way is an error that a script may catch.
func (m *Machine) isCatchable() bool { return m.failure != nil && !m.failure.aborted }

func (m *Machine) takeFailure() Value {
	value := m.failure.Value
	m.failure, m.held = nil, notHeld
	return value
}

// catch ends the innermost protected call with the pending error.
func (m *Machine) catch(t *Thread) {
	value, last := m.takeFailure(), len(t.catchers)-1
	t.frames, t.catchers = t.frames[:t.catchers[last]+1], t.catchers[:last]
	f := t.frame()
	f.catches = false
	base := int(f.base)
	t.top = base + 1
	switch {
	case f.function.intrinsic == HandledCall:
		value = m.handle(t.stack[base], value)
	case f.function.intrinsic == ProtectedCall && m.Caught != nil:
		value = m.Caught(value)
	}
	t.top = base
	m.Push(False)
	m.Push(value)
	t.leave(base, 2)
	m.Step(panicSteps)
}

// panicSteps is about what a Go panic costs.
const panicSteps = 200

func (m *Machine) handle(handler, value Value) Value {
	if m.depth >= maxFrames {
		return String("error in error handling")
	}
	result, ok := m.Try(handler, value)
	if !ok {
		return String("error in error handling")
	}
	return result
}

// Try calls a value, and returns its first result or its error.
func (m *Machine) Try(callee Value, arguments ...Value) (result Value, ok bool) {
	t := m.thread
	slot := t.top
	m.Push(m.protector.Value())
	m.Push(callee)
	m.pushAll(t, arguments)
	m.callAt(t, slot, 2)
	t.top = slot
	return t.stack[slot+1], t.stack[slot].IsTrue()
}
