// Package lua compiles and runs Lua 5.1, within limits on memory, depth and time.
//
// Source passes through the lexer, the parser and the compiler to become a Chunk, whose instructions
// execute.go runs. The libraries are in package stdlib. Nothing here knows of Redis.
//
// A Machine runs one script at a time, on its caller's goroutine. Three rules hold throughout:
//
//   - Whatever allocates for a script calls Reserve first (memory.go).
//   - Whatever may take long calls Step, so that the embedding program can interrupt it.
//   - A Lua error is a Go panic, which only Throw and Abort start. It may leave from any call that
//     reserves, steps or runs Lua, so such a call comes before a change, never in the middle of one.
package lua

import (
	"fmt"
	"time"
)

const (
	stepsPerLook   = 4000
	bytesPerStep   = 64
	slotsPerStep   = 8
	interruptEvery = time.Millisecond
)

// Machine is one Lua interpreter.
type Machine struct {
	thread    *Thread
	stepsLeft int
	memory
	arena arena
	// scratch holds the open Buffers, each after the one that it interrupted.
	scratch []byte
	// depth counts the calls from Go into Lua that are under way, and resumed the coroutines among them.
	depth, resumed int
	// failure is the error that is unwinding the Go stack.
	failure *Failure

	// Globals is the environment of the chunks that are instantiated from now on.
	Globals *Table
	// StringMetatable is the metatable of every string.
	StringMetatable *Table
	// Interrupt is called about once a millisecond while a script runs. It may call Abort.
	Interrupt func(elapsed time.Duration)
	// Tracer hears from the code that CompileTraced made.
	Tracer func(Stop)
	// Caught, if set, turns an error into what pcall returns for it.
	Caught func(Value) Value
	// InHost is set while the embedding program works for a script. A Go panic then is not the
	// script's fault, and is passed on.
	InHost bool

	main              *Thread
	protector         *Function
	libraryNames      map[string]Value
	started, nextLook time.Duration
}

// New returns a machine with empty globals and no limit on memory.
func New() *Machine {
	m := &Machine{main: &Thread{status: Running}, libraryNames: map[string]Value{}}
	m.thread, m.memory = m.main, newMemory()
	m.Globals = m.NewTable(0, 0)
	m.protector = &Function{intrinsic: plainProtectedCall, native: func(Call) int { return 0 }}
	return m
}

// Run calls body, which may call Lua, and returns the error that ended it, if any. The values that
// it made, the error among them, are good until EndRun.
func (m *Machine) Run(body func()) (failure *Failure) {
	m.started = clock()
	m.stepsLeft, m.nextLook = stepsPerLook, m.started+interruptEvery
	m.arena.open()
	m.running = true
	defer func() {
		m.running = false
		if m.InHost {
			return
		}
		reason := recover()
		failure = m.failure
		if reason != nil && reason != any(failure) {
			failure = m.newFailure(String(fmt.Sprint("internal error in the interpreter: ", reason)))
		}
		if failure != nil {
			m.abandonThreads()
		}
	}()
	body()
	return nil
}

// EndRun lets go of what the last Run has left on the stack and in the arena.
func (m *Machine) EndRun() {
	const keptBytes = 64 << 10
	main := m.main
	clear(main.stack[:main.limit])
	clear(main.frames[:main.deepest])
	main.top, main.limit, main.deepest = 0, 0, 0
	main.frames, main.catchers = main.frames[:0], main.catchers[:0]
	m.failure, m.scratch, m.held = nil, m.scratch[:0], notHeld
	m.depth, m.resumed, main.hostCalls = 0, 0, 0
	if main.size()+cap(m.scratch) > keptBytes {
		main.stack, main.frames, m.scratch = nil, nil, nil
	}
	m.arena.close()
	m.settleCount()
}

var epoch = time.Now()

func clock() time.Duration { return time.Since(epoch) }

// Elapsed returns how long the current run has taken.
func (m *Machine) Elapsed() time.Duration { return clock() - m.started }

// Step accounts for work, in units of about one instruction. The run may end here.
func (m *Machine) Step(steps int) {
	m.stepsLeft -= steps
	if m.stepsLeft < 0 {
		m.look()
	}
}

// StepOver accounts for reading some bytes.
func (m *Machine) StepOver(bytes int) { m.Step(bytes / bytesPerStep) }

func (m *Machine) look() {
	m.stepsLeft = stepsPerLook
	if !m.running || m.Interrupt == nil || clock() < m.nextLook {
		return
	}
	m.Interrupt(m.Elapsed())
	m.nextLook = clock() + interruptEvery
}
