package sandbox

import (
	"strconv"
	"strings"

	lua "github.com/yuin/gopher-lua"

	"github.com/understudy-db/understudy/actors/keyspace/internal/script/pattern"
)

// libraryState is what the standard library keeps between calls.
type libraryState struct {
	random   uint64
	patterns map[string]*pattern.Pattern
}

func (m *Machine) installBase() {
	var typeNames [lua.LTChannel]lua.LValue
	for kind := range typeNames {
		typeNames[kind] = lua.LString(lua.LValueType(kind).String())
	}
	nextPair, nextElement := m.newFunction("next", next), m.newFunction("ipairs", nextInOrder)
	m.standard.RawSetString("next", nextPair)
	m.Define(m.standard, map[string]Function{
		"assert": assert, "error": raise, "pcall": pcall, "xpcall": xpcall,
		"tonumber": tonumber, "tostring": tostring, "select": selectArguments, "unpack": unpack,
		"getmetatable": getmetatable, "setmetatable": setmetatable, "rawset": rawset,
		"loadstring": loadstring, "load": load, "getfenv": getfenv, "setfenv": setfenv,
		"collectgarbage": collectgarbage,
		"gcinfo":         func(c Call) int { return c.ReturnNumber(float64(heapBytes() >> 10)) },
		"type":           func(c Call) int { return c.Return(typeNames[c.Any(1).Type()]) },
		"pairs":          func(c Call) int { c.Table(1); return c.Return(nextPair, c.Get(1), lua.LNil) },
		"ipairs":         func(c Call) int { c.Table(1); return c.Return(nextElement, c.Get(1), lua.LNumber(0)) },
		"rawget":         func(c Call) int { return c.Return(c.Table(1).RawGet(c.Any(2))) },
		"rawequal":       func(c Call) int { return c.Return(lua.LBool(c.Any(1) == c.Any(2))) },
	})
}

func next(c Call) int {
	key, value := c.Table(1).Next(c.Get(2))
	if key == lua.LNil {
		return c.Return(key)
	}
	return c.Return(key, value)
}

func nextInOrder(c Call) int {
	index := c.Int(2) + 1
	if value := Element(c.Table(1), index); value != lua.LNil {
		return c.Return(Number(float64(index)), value)
	}
	return 0
}

func assert(c Call) int {
	switch {
	case lua.LVAsBool(c.Any(1)):
		return c.GetTop()
	case c.Get(2) == lua.LNil:
		return c.Fail("assertion failed!")
	}
	return c.Fail("%s", c.Text(2))
}

func raise(c Call) int {
	value, level := c.Get(1), c.IntOr(2, 1)
	if text, ok := ToString(value); ok && level > 0 {
		c.M.Reserve(len(text))
		value = lua.LString(positionAt(c.LState, level).prefix() + text)
	}
	Throw(value)
	return 0
}

// try calls the value at an index with those above it. On success it pushes true and the results.
func (c Call) try(index int) (results int, failure *Failure) {
	if c.M.nesting >= maxNesting {
		return 0, &Failure{Value: lua.LString("C stack overflow")}
	}
	thread := c.M.takeThread()
	failure = c.M.protect(thread, func() {
		c.XMoveTo(thread, c.GetTop()-index+1)
		thread.Call(thread.GetTop()-1, lua.MultRet)
	})
	if failure != nil {
		if failure.aborted {
			panic(failure)
		}
		return 0, failure
	}
	results = thread.GetTop()
	c.Push(lua.LTrue)
	thread.XMoveTo(c.LState, results)
	c.M.returnThread(thread)
	return 1 + results, nil
}

func pcall(c Call) int {
	c.Any(1)
	results, failure := c.try(1)
	if failure == nil {
		return results
	}
	// Scripts from before Redis 7 expect the text of an error reply, not its table.
	if reply, ok := failure.Value.(*lua.LTable); ok && lua.LVCanConvToString(reply.RawGetString("err")) {
		return c.Return(lua.LFalse, reply.RawGetString("err"))
	}
	return c.Return(lua.LFalse, failure.Value)
}

func xpcall(c Call) int {
	fn, handler := c.Get(1), c.Any(2)
	c.SetTop(0)
	c.Push(fn)
	results, failure := c.try(1)
	if failure == nil {
		return results
	}
	c.SetTop(0)
	c.Return(handler, failure.Value)
	if _, again := c.try(1); again != nil {
		return c.Return(lua.LFalse, lua.LString("error in error handling"))
	}
	return c.Return(lua.LFalse, c.Get(2))
}

func tonumber(c Call) int {
	base := c.IntOr(2, 10)
	if base == 10 {
		if n, ok := ToNumber(c.Any(1)); ok {
			return c.ReturnNumber(n)
		}
		return c.Return(lua.LNil)
	}
	digits := strings.ToLower(strings.Trim(c.Text(1), spaces))
	if base < 2 || base > 36 {
		c.BadArgument(2, "base out of range")
	}
	digits, negative := strings.CutPrefix(strings.TrimPrefix(digits, "+"), "-")
	if base == 16 {
		digits = strings.TrimPrefix(digits, "0x")
	}
	n, err := strconv.ParseUint(digits, base, 64)
	if err != nil && n == 0 {
		return c.Return(lua.LNil)
	}
	if negative {
		n = -n
	}
	return c.ReturnNumber(float64(n))
}

func tostring(c Call) int {
	if handler := metamethod("__tostring", c.Any(1)); handler != lua.LNil {
		return c.Return(c.invoke(handler, c.Get(1)))
	}
	return c.ReturnString(Describe(c.Get(1)))
}

// Describe is tostring without metamethods.
func Describe(value lua.LValue) string {
	if text, ok := ToString(value); ok {
		return text
	}
	return value.String()
}

func selectArguments(c Call) int {
	count := c.GetTop() - 1
	if text, ok := c.Get(1).(lua.LString); ok && strings.HasPrefix(string(text), "#") {
		return c.ReturnNumber(float64(count))
	}
	index := c.Int(1)
	if index < 0 {
		index += count + 1
	}
	if index < 1 {
		c.BadArgument(1, "index out of range")
	}
	return max(0, count-index+1)
}

func unpack(c Call) int {
	table, first := c.Table(1), c.IntOr(2, 1)
	var last int
	if c.Get(3) == lua.LNil {
		last = Length(table)
	} else {
		last = c.Int(3)
	}
	count := max(0, last-first+1)
	if count+c.GetTop() > MaxResults {
		c.Fail("too many results to unpack")
	}
	c.M.Step(count)
	for index := first; index <= last; index++ {
		c.Push(Element(table, index))
	}
	return count
}

func getmetatable(c Call) int {
	switch value := c.Any(1).(type) {
	case *lua.LTable, lua.LString:
		return c.Return(c.GetMetatable(value))
	}
	return c.Return(lua.LNil)
}

func setmetatable(c Call) int {
	table := c.writableTable(1)
	if kind := c.Get(2).Type(); c.GetTop() < 2 || kind != lua.LTNil && kind != lua.LTTable {
		c.BadArgument(2, "nil or table expected")
	}
	if metamethod("__metatable", table) != lua.LNil {
		c.Fail("cannot change a protected metatable")
	}
	table.Metatable = c.Get(2)
	return c.Return(table)
}

func rawset(c Call) int {
	table := c.writableTable(1)
	c.RawSet(table, c.Any(2), c.Any(3))
	return c.Return(table)
}

func collectgarbage(c Call) int {
	option := "collect"
	if c.Get(1) != lua.LNil {
		option = c.Text(1)
	}
	// The collector is the whole server's, so a script does not steer it.
	switch option {
	case "count":
		return c.ReturnNumber(float64(heapBytes()) / 1024)
	case "step":
		return c.Return(lua.LTrue)
	case "collect", "stop", "restart", "setpause", "setstepmul":
		return c.ReturnNumber(0)
	}
	return c.BadArgument(1, "invalid option '"+option+"'")
}
