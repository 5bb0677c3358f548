package sandbox

import (
	"math"
	"strings"

	lua "github.com/yuin/gopher-lua"
)

// installIntrinsics defines the operations that the rewriter calls, and the hidden metatables
// through which plain values convert and fail as in Lua.
func (m *Machine) installIntrinsics() {
	m.intrinsics = map[string]*lua.LFunction{}
	for name, fn := range map[string]Function{
		"concat": concat, "length": length, "bound": loopBound, "extend": extend, "splice": splice, "trace": trace,
		"modulo": arithmetic("__mod", func(a, b float64) float64 { return a - float64(math.Floor(a/b)*b) }),
		"values": func(c Call) int { return c.GetTop() },
	} {
		m.intrinsics[name] = m.newFunction(name, fn)
	}
	for _, sample := range []lua.LValue{lua.LNil, lua.LTrue, lua.LNumber(0), lua.LString(""), m.intrinsics["values"], m.root} {
		meta := m.NewTable(0, 2)
		m.Define(meta, map[string]Function{
			"__call": func(c Call) int { return c.misuse("call", 1) },
			"__unm":  func(c Call) int { return c.ReturnNumber(-c.operand(1)) },
		})
		m.root.SetMetatable(sample, meta)
	}
	m.Define(m.stringMetatable(), map[string]Function{
		"__add": arithmetic("__add", func(a, b float64) float64 { return a + b }),
		"__sub": arithmetic("__sub", func(a, b float64) float64 { return a - b }),
		"__mul": arithmetic("__mul", func(a, b float64) float64 { return a * b }),
		"__div": arithmetic("__div", func(a, b float64) float64 { return a / b }),
		"__pow": arithmetic("__pow", math.Pow),
	})
}

func (m *Machine) stringMetatable() *lua.LTable {
	return m.root.GetMetatable(lua.LString("")).(*lua.LTable)
}

func (c Call) misuse(action string, index int) int {
	Throw(positionAt(c.LState, 1).misuse(action, index-1, c.Get(index).Type().String()))
	return 0
}

func (c Call) operand(index int) float64 {
	n, ok := ToNumber(c.Get(index))
	if !ok {
		c.misuse("perform arithmetic on", index)
	}
	return n
}

// metamethod returns the handler that a script gave to the first of the values that has one.
func metamethod(event string, values ...lua.LValue) lua.LValue {
	for _, value := range values {
		if table, ok := value.(*lua.LTable); ok {
			if meta, ok := table.Metatable.(*lua.LTable); ok && meta.RawGetString(event) != lua.LNil {
				return meta.RawGetString(event)
			}
		}
	}
	return lua.LNil
}

func arithmetic(event string, apply func(a, b float64) float64) Function {
	return func(c Call) int {
		left, right := c.Get(1), c.Get(2)
		if handler := metamethod(event, left, right); handler != lua.LNil {
			return c.Return(c.invoke(handler, left, right))
		}
		return c.ReturnNumber(apply(c.operand(1), c.operand(2)))
	}
}

func length(c Call) int {
	switch value := c.Get(1).(type) {
	case lua.LString:
		return c.ReturnNumber(float64(len(value)))
	case *lua.LTable:
		return c.ReturnNumber(float64(Length(value)))
	}
	return c.misuse("get length of", 1)
}

func loopBound(c Call) int {
	if _, ok := c.Get(1).(lua.LNumber); ok {
		return c.Return(c.Get(1))
	}
	n, ok := ToNumber(c.Get(1))
	if !ok {
		c.Fail("'for' %s must be a number", c.Text(2))
	}
	return c.ReturnNumber(n)
}

func extend(c Call) int {
	table, first := c.Table(1), c.Int(2)
	for i := 3; i <= c.GetTop(); i++ {
		table.RawSetInt(first+i-3, c.Get(i))
	}
	return c.Return(table)
}

func splice(c Call) int {
	table := c.Table(1)
	for part := range c.GetTop() - 1 {
		for key, value := range Pairs(c.Table(part + 2)) {
			table.RawSetInt(part*longestPlainList+int(key.(lua.LNumber)), value)
		}
	}
	return c.Return(table)
}

// concat works from the right, joining each run of strings and numbers at once.
func concat(c Call) int {
	for last := c.GetTop(); last > 1; last = c.GetTop() {
		first := last + 1
		for first > 1 && lua.LVCanConvToString(c.Get(first-1)) {
			first--
		}
		var result lua.LValue
		if first < last {
			result = c.join(first, last)
		} else if handler := metamethod("__concat", c.Get(last-1), c.Get(last)); handler != lua.LNil {
			first, result = last-1, c.invoke(handler, c.Get(last-1), c.Get(last))
		} else if lua.LVCanConvToString(c.Get(last - 1)) {
			c.misuse("concatenate", last)
		} else {
			c.misuse("concatenate", last-1)
		}
		c.SetTop(first - 1)
		c.Push(result)
	}
	return 1
}

func (c Call) join(first, last int) lua.LValue {
	const longestNumber = 22
	size := 0
	for i := first; i <= last; i++ {
		if text, ok := c.Get(i).(lua.LString); ok {
			size += len(text)
		} else {
			size += longestNumber
		}
	}
	c.M.Reserve(size)
	var joined strings.Builder
	joined.Grow(size)
	for i := first; i <= last; i++ {
		switch value := c.Get(i).(type) {
		case lua.LString:
			joined.WriteString(string(value))
		case lua.LNumber:
			var digits [32]byte
			joined.Write(AppendNumber(digits[:0], float64(value), 14))
		}
	}
	return lua.LString(joined.String())
}
