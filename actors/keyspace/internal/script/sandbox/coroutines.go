package sandbox

import (
	"iter"

	lua "github.com/yuin/gopher-lua"
)

const maxCoroutines = 10000

// coroutines are goroutines that take turns, so they all end with the run that made them.
type coroutines struct {
	unfinished map[*lua.LState]*coroutine
	running    *coroutine
}

type coroutine struct {
	thread *lua.LState
	resume func() (struct{}, bool)
	stop   func()
	yield  func(struct{}) bool
	active bool
	// passed holds the values on their way in or out.
	passed  []lua.LValue
	failure *Failure
}

func (m *Machine) installCoroutines() {
	m.coroutines.unfinished = map[*lua.LState]*coroutine{}
	m.AddLibrary("coroutine", map[string]Function{
		"create": func(c Call) int { return c.Return(c.newCoroutine()) },
		"resume": resume, "wrap": wrap, "yield": yield, "status": status,
		"running": func(c Call) int {
			if running := m.coroutines.running; running != nil {
				return c.Return(running.thread)
			}
			return c.Return(lua.LNil)
		},
	})
}

func (m *Machine) endCoroutines() {
	if len(m.coroutines.unfinished) == 0 {
		return
	}
	for _, co := range m.coroutines.unfinished {
		co.stop()
	}
	clear(m.coroutines.unfinished)
	m.nesting = 0
}

func (c Call) newCoroutine() *lua.LState {
	m := c.M
	fn, ok := c.Get(1).(*lua.LFunction)
	if !ok || fn.IsG {
		c.BadArgument(1, "Lua function expected")
	}
	if len(m.coroutines.unfinished) >= maxCoroutines {
		c.Fail("more than %d unfinished coroutines", maxCoroutines)
	}
	co := &coroutine{thread: m.newThread(narrowFrames)}
	co.resume, co.stop = iter.Pull(func(yield func(struct{}) bool) {
		co.yield = yield
		co.failure = m.protect(co.thread, func() {
			body := Call{LState: co.thread}
			body.Push(fn)
			body.Call(body.Return(co.passed...), lua.MultRet)
			co.passed = body.from(1)
		})
	})
	m.coroutines.unfinished[co.thread] = co
	return co.thread
}

func (c Call) from(first int) []lua.LValue {
	values := make([]lua.LValue, 0, c.GetTop())
	for i := first; i <= c.GetTop(); i++ {
		values = append(values, c.Get(i))
	}
	return values
}

func (m *Machine) switchTo(thread *lua.LState, args []lua.LValue) ([]lua.LValue, *Failure) {
	all := &m.coroutines
	co := all.unfinished[thread]
	switch {
	case co == nil:
		return nil, &Failure{Value: lua.LString("cannot resume dead coroutine")}
	case co.active:
		return nil, &Failure{Value: lua.LString("cannot resume " + all.status(thread) + " coroutine")}
	case m.nesting >= maxNesting:
		return nil, &Failure{Value: lua.LString("C stack overflow")}
	}
	outer, nesting := all.running, m.nesting
	all.running, co.active, co.passed = co, true, args
	if _, yielded := co.resume(); !yielded {
		delete(all.unfinished, thread)
	}
	all.running, co.active, m.nesting = outer, false, nesting
	if co.failure != nil && co.failure.aborted {
		panic(co.failure)
	}
	return co.passed, co.failure
}

func (c Call) coroutineArgument() *lua.LState {
	thread, ok := c.Get(1).(*lua.LState)
	if !ok {
		c.BadArgument(1, "coroutine expected")
	}
	return thread
}

func resume(c Call) int {
	results, failure := c.M.switchTo(c.coroutineArgument(), c.from(2))
	if failure != nil {
		return c.Return(lua.LFalse, failure.Value)
	}
	return c.Return(lua.LTrue) + c.Return(results...)
}

func wrap(c Call) int {
	thread := c.newCoroutine()
	return c.Return(c.M.newFunction("wrap", func(c Call) int {
		results, failure := c.M.switchTo(thread, c.from(1))
		if failure == nil {
			return c.Return(results...)
		}
		if text, ok := ToString(failure.Value); ok {
			c.Fail("%s", text)
		}
		panic(failure)
	}))
}

func yield(c Call) int {
	co, nesting := c.M.coroutines.running, c.M.nesting
	if co == nil {
		Throw(lua.LString("attempt to yield across metamethod/C-call boundary"))
		return 0
	}
	co.passed = c.from(1)
	if !co.yield(struct{}{}) {
		Abort(lua.LNil)
	}
	c.M.nesting = max(nesting, c.M.nesting+1)
	return c.Return(co.passed...)
}

func status(c Call) int { return c.ReturnString(c.M.coroutines.status(c.coroutineArgument())) }

func (all *coroutines) status(thread *lua.LState) string {
	switch co := all.unfinished[thread]; {
	case co == nil:
		return "dead"
	case co == all.running:
		return "running"
	case co.active:
		return "normal"
	}
	return "suspended"
}
