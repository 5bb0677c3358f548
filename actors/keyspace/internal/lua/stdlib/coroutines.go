package stdlib

import "github.com/understudy-db/understudy/actors/keyspace/internal/lua"

func installCoroutines(m *lua.Machine) {
	library := m.AddLibrary("coroutine", map[string]lua.Native{
		"resume": resume, "wrap": wrap, "running": running,
		"create": func(c lua.Call) int { return c.Return(newCoroutine(c).Value()) },
		"status": func(c lua.Call) int { return c.Return(lua.String(coroutineArgument(c).Status().String())) },
	})
	m.Define(library, "yield", m.NewIntrinsic(lua.Yield, requiring(0)))
}

func newCoroutine(c lua.Call) *lua.Thread {
	body := c.Get(1).Function()
	if body == nil || body.IsNative() {
		c.BadArgument(1, "Lua function expected")
	}
	return c.M.NewThread(body)
}

func coroutineArgument(c lua.Call) *lua.Thread {
	thread := c.Get(1).Thread()
	if thread == nil {
		c.BadArgument(1, "coroutine expected")
	}
	return thread
}

func resume(c lua.Call) int {
	thread := coroutineArgument(c)
	c.M.Push(lua.True)
	count, ok := c.M.Resume(thread, c.Args[1:])
	if !ok {
		return c.ReturnAll(lua.False, c.M.Pop())
	}
	return 1 + count
}

func wrap(c lua.Call) int {
	const closureBytes = 16
	thread := newCoroutine(c)
	return c.Return(c.M.NewNative(func(c lua.Call) int {
		count, ok := c.M.Resume(thread, c.Args)
		if ok {
			return count
		}
		failure := c.M.Pop()
		if failure.IsText() {
			c.M.ThrowAt(1, failure.String())
		}
		c.M.Throw(failure)
		return 0
	}, closureBytes, thread.Value()))
}

func running(c lua.Call) int {
	thread := c.M.RunningThread()
	if thread == nil {
		return c.Return(lua.Nil)
	}
	return c.Return(thread.Value())
}
