package sandbox

import (
	"fmt"
	"maps"
	"slices"

	lua "github.com/yuin/gopher-lua"
)

// Function is a Lua function written in Go. It returns how many results it pushed.
type Function func(Call) int

// Call gives a Function its arguments, which count from one.
type Call struct {
	*lua.LState
	M    *Machine
	name string
}

// Return pushes results.
func (c Call) Return(results ...lua.LValue) int {
	for _, result := range results {
		c.Push(result)
	}
	return len(results)
}

// ReturnNumber pushes one number.
func (c Call) ReturnNumber(n float64) int { return c.Return(Number(n)) }

// ReturnString pushes one string.
func (c Call) ReturnString(s string) int { return c.Return(lua.LString(s)) }

// ResultsUnused reports whether the caller is sure to drop the results.
func (c Call) ResultsUnused() bool { return positionAt(c.LState, 1).statement }

// Fail raises an error that starts with the caller's position. It never returns.
func (c Call) Fail(format string, args ...any) int {
	Throw(lua.LString(positionAt(c.LState, 1).prefix() + fmt.Sprintf(format, args...)))
	return 0
}

// BadArgument raises Lua's error for an argument.
func (c Call) BadArgument(index int, problem string) int {
	return c.Fail("bad argument #%d to '%s' (%s)", index, c.name, problem)
}

func (c Call) wrongType(index int, wanted string) int {
	got := "no value"
	if index <= c.GetTop() {
		got = c.Get(index).Type().String()
	}
	return c.BadArgument(index, wanted+" expected, got "+got)
}

// Any returns an argument that must be present.
func (c Call) Any(index int) lua.LValue {
	if index > c.GetTop() {
		c.BadArgument(index, "value expected")
	}
	return c.Get(index)
}

// Text returns a string argument, or a number as a string.
func (c Call) Text(index int) string {
	text, ok := ToString(c.Get(index))
	if !ok {
		c.wrongType(index, "string")
	}
	return text
}

// Number returns a number argument, or a numeric string's value.
func (c Call) Number(index int) float64 {
	n, ok := ToNumber(c.Get(index))
	if !ok {
		c.wrongType(index, "number")
	}
	return n
}

// Int returns a number argument without its fraction, clamped so that sums of two cannot overflow.
func (c Call) Int(index int) int {
	const bound = int64(^uint(0) >> 3)
	return int(max(-bound, min(bound, Truncate(c.Number(index)))))
}

// IntOr is Int for an optional argument.
func (c Call) IntOr(index, otherwise int) int {
	if c.Get(index) == lua.LNil {
		return otherwise
	}
	return c.Int(index)
}

// Table returns a table argument for reading.
func (c Call) Table(index int) *lua.LTable {
	table, ok := c.Get(index).(*lua.LTable)
	if !ok {
		c.wrongType(index, "table")
	}
	return c.M.Contents(table)
}

func (c Call) writableTable(index int) *lua.LTable {
	table := c.Table(index)
	if table != c.Get(index) {
		Throw(lua.LString(readOnlyMessage))
	}
	return table
}

// invoke calls a value and returns its first result.
func (c Call) invoke(fn lua.LValue, args ...lua.LValue) lua.LValue {
	c.Push(fn)
	c.Call(c.Return(args...), 1)
	result := c.Get(-1)
	c.Pop(1)
	return result
}

// MaxResults is how many values a Function may return.
const MaxResults = 8000

func sortedKeys[V any](entries map[string]V) []string { return slices.Sorted(maps.Keys(entries)) }
