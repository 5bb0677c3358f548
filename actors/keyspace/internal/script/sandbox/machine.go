// Package sandbox runs untrusted Lua 5.1 on gopher-lua. It brings its own standard library, rewrites
// what gopher-lua would compile wrongly, and bounds stack and memory.
package sandbox

import (
	"fmt"
	"time"

	lua "github.com/yuin/gopher-lua"
)

const (
	// Protected calls and coroutines nest this deep. Only the outer ones get a large stack,
	// which keeps the sum of all within what Go allows a goroutine.
	maxNesting      = 200
	roomyNesting    = 4
	roomyFrames     = 16000
	narrowFrames    = 1000
	maxRegisters    = 1 << 18
	maxIdleThreads  = 8
	denseIndexLimit = 1 << 17
)

func init() {
	// gopher-lua fills an array up to any index below this, so t[userID] would cost a gigabyte.
	lua.MaxArrayIndex = denseIndexLimit
}

// Machine is one Lua interpreter. It runs one script at a time.
type Machine struct {
	// Interrupt is called about once a millisecond while a script runs. It may call Abort.
	Interrupt func(elapsed time.Duration)
	// Tracer hears from the functions that CompileTraced made.
	Tracer func(Stop)
	// MemoryLimit is how far a run may grow the heap, in bytes.
	MemoryLimit int64
	// InHost is set while the embedding program works for a script. A Go panic then is not the
	// script's fault, and is passed on.
	InHost bool

	root       *lua.LState
	env        *lua.LTable
	standard   *lua.LTable
	readOnly   map[*lua.LTable]*lua.LTable
	intrinsics map[string]*lua.LFunction
	idle       [2][]*lua.LState
	nesting    int
	watchdog   watchdog
	coroutines coroutines
	library    libraryState
}

// Failure is a Lua error and the place where it was raised.
type Failure struct {
	Value  lua.LValue
	Source string
	Line   int
	// aborted failures pass through pcall.
	aborted bool
}

// New returns a machine whose globals are the standard library.
func New() *Machine {
	m := &Machine{MemoryLimit: defaultMemoryLimit, readOnly: map[*lua.LTable]*lua.LTable{}}
	m.watchdog.machine = m
	m.root = lua.NewState(threadOptions(1))
	m.standard = m.NewGlobals()
	m.env = m.ReadOnly(m.standard)
	m.root.Env = m.env
	m.standard.RawSetString("_G", m.env)
	m.standard.RawSetString("_VERSION", lua.LString("Lua 5.1"))
	m.installIntrinsics()
	m.installBase()
	m.installStrings()
	m.installTables()
	m.installMath()
	m.installCoroutines()
	return m
}

func threadOptions(frames int) lua.Options {
	return lua.Options{
		CallStackSize: frames, MinimizeStackMemory: true, SkipOpenLibs: true,
		RegistrySize: 256, RegistryGrowStep: 8192, RegistryMaxSize: maxRegisters,
	}
}

// Run calls a function and hands its first result to use, under the same limits.
func (m *Machine) Run(fn *lua.LFunction, use func(lua.LValue), args ...lua.LValue) *Failure {
	m.watchdog.start()
	thread := m.takeThread()
	thread.Push(fn)
	for _, arg := range args {
		thread.Push(arg)
	}
	failure := m.protect(thread, func() {
		thread.Call(len(args), 1)
		use(thread.Get(1))
	})
	if failure == nil {
		m.returnThread(thread)
	}
	m.endCoroutines()
	return failure
}

// Each protected call has a thread of its own, which a failure discards. gopher-lua's own PCall
// detaches the upvalues of the frames that survive, and builds a trace in quadratic time.
func (m *Machine) protect(thread *lua.LState, body func()) (failure *Failure) {
	nesting := m.nesting
	m.nesting++
	defer func() {
		m.nesting = nesting
		if m.InHost {
			return
		}
		switch reason := recover().(type) {
		case nil:
			return
		case *Failure:
			failure = reason
		default:
			text := fmt.Sprint("internal error in the interpreter: ", reason)
			if reason == "lua callstack overflow" {
				text = "stack overflow"
			}
			failure = &Failure{Value: lua.LString(innermost(thread).prefix() + text)}
		}
		if at := innermost(thread); at.source != "" {
			failure.Source, failure.Line = at.source, at.line
		}
	}()
	body()
	return nil
}

func (m *Machine) threadClass() (idle *[]*lua.LState, frames int) {
	if m.nesting < roomyNesting {
		return &m.idle[0], roomyFrames
	}
	return &m.idle[1], narrowFrames
}

func (m *Machine) takeThread() *lua.LState {
	idle, frames := m.threadClass()
	if last := len(*idle) - 1; last >= 0 {
		thread := (*idle)[last]
		(*idle)[last], *idle = nil, (*idle)[:last]
		return thread
	}
	return m.newThread(frames)
}

func (m *Machine) newThread(frames int) *lua.LState {
	thread := lua.NewState(threadOptions(frames))
	thread.G, thread.Env, thread.Panic = m.root.G, m.env, raiseFromVM
	thread.SetContext(&m.watchdog)
	return thread
}

func (m *Machine) returnThread(thread *lua.LState) {
	thread.SetTop(0)
	if idle, frames := m.threadClass(); len(*idle) < maxIdleThreads && thread.Options.CallStackSize == frames {
		*idle = append(*idle, thread)
	}
}

// Throw raises a Lua error.
func Throw(value lua.LValue) { panic(&Failure{Value: value}) }

// Abort ends the run with an error that the script cannot catch.
func Abort(value lua.LValue) { panic(&Failure{Value: value, aborted: true}) }

// NewTable returns a table with room for some elements and fields.
func (m *Machine) NewTable(elements, fields int) *lua.LTable {
	return m.root.CreateTable(min(elements, denseIndexLimit), fields)
}

// NewUserData returns a value that is equal only to itself.
func (m *Machine) NewUserData() *lua.LUserData { return m.root.NewUserData() }
