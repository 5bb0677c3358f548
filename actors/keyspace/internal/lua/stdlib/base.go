package stdlib

import (
	"strconv"
	"strings"

	"github.com/understudy-db/understudy/actors/keyspace/internal/lua"
)

var (
	metatableField = lua.Name("__metatable")
	tostringField  = lua.Name("__tostring")
)

func installBase(m *lua.Machine) {
	var typeNames [lua.KindUserdata + 1]lua.Value
	for kind := range typeNames {
		typeNames[kind] = m.Intern(lua.Kind(kind).String())
	}
	nextPair, nextElement := m.NewIntrinsic(lua.NextPair, next), m.NewIntrinsic(lua.NextElement, nextInOrder)
	m.Define(m.Globals, "next", nextPair)
	m.Define(m.Globals, "pcall", m.NewIntrinsic(lua.ProtectedCall, requiring(1)))
	m.Define(m.Globals, "xpcall", m.NewIntrinsic(lua.HandledCall, requiring(2)))
	m.DefineAll(m.Globals, map[string]lua.Native{
		"assert": assert, "error": raise,
		"tonumber": tonumber, "tostring": tostring, "select": selectArguments, "unpack": unpack,
		"getmetatable": getmetatable, "setmetatable": setmetatable,
		"rawget": rawget, "rawset": rawset, "rawequal": rawequal,
		"loadstring": loadstring, "load": load, "getfenv": getfenv, "setfenv": setfenv,
		"collectgarbage": newCollector().control,
		"gcinfo":         func(c lua.Call) int { return c.Return(lua.Int(m.Used() >> 10)) },
		"type":           func(c lua.Call) int { return c.Return(typeNames[c.Any(1).Kind()]) },
		"pairs":          func(c lua.Call) int { return c.ReturnAll(nextPair, c.Table(1).Value(), lua.Nil) },
		"ipairs":         func(c lua.Call) int { return c.ReturnAll(nextElement, c.Table(1).Value(), lua.Int(0)) },
	})
}

// requiring returns a function that only checks that it has some arguments.
func requiring(count int) lua.Native {
	return func(c lua.Call) int {
		if len(c.Args) < count {
			c.Any(count)
		}
		return 0
	}
}

func next(c lua.Call) int {
	c.M.StepOver(len(c.Get(2).Text()))
	key, value := c.M.Next(c.Table(1), c.Get(2))
	if key.IsNil() {
		return c.Return(key)
	}
	return c.ReturnAll(key, value)
}

func nextInOrder(c lua.Call) int {
	index := c.Int(2) + 1
	value := c.Table(1).Element(index)
	if value.IsNil() {
		return 0
	}
	return c.ReturnAll(lua.Int(index), value)
}

func assert(c lua.Call) int {
	if !c.Any(1).IsTrue() {
		c.M.ThrowAt(1, c.TextOr(2, "assertion failed!"))
	}
	return len(c.Args)
}

func raise(c lua.Call) int {
	value, level := c.Get(1), c.IntOr(2, 1)
	if value.IsText() && level > 0 {
		c.M.ThrowAt(level, value.String())
	}
	c.M.Throw(value)
	return 0
}

func tonumber(c lua.Call) int {
	base := c.IntOr(2, 10)
	if base != 10 {
		return c.Return(parseInBase(c, base))
	}
	n, ok := c.M.ToNumber(c.Any(1))
	if !ok {
		return c.Return(lua.Nil)
	}
	return c.ReturnNumber(n)
}

func parseInBase(c lua.Call, base int) lua.Value {
	digits := strings.Trim(c.Text(1), lua.Spaces)
	if base < 2 || base > 36 {
		c.BadArgument(2, "base out of range")
	}
	c.M.Step(len(digits))
	digits, negative := strings.CutPrefix(digits, "-")
	if !negative {
		digits = strings.TrimPrefix(digits, "+")
	}
	if base == 16 && len(digits) > 2 && strings.EqualFold(digits[:2], "0x") {
		digits = digits[2:]
	}
	n, err := strconv.ParseUint(digits, base, 64)
	if err != nil && n == 0 {
		return lua.Nil
	}
	if negative && err == nil {
		n = -n
	}
	return lua.Number(float64(n))
}

func metafield(c lua.Call, value, name lua.Value) lua.Value {
	meta := c.M.Metatable(value)
	if meta == nil {
		return lua.Nil
	}
	return meta.Get(name)
}

func tostring(c lua.Call) int {
	value := c.Any(1)
	if value.IsNumber() {
		return c.Return(c.M.Format(value.Float()))
	}
	handler := metafield(c, value, tostringField)
	switch {
	case !handler.IsNil():
		return c.Return(c.M.Call(handler, value))
	case value.IsString():
		return c.Return(value)
	}
	return c.ReturnString(value.String())
}

func selectArguments(c lua.Call) int {
	count := len(c.Args) - 1
	if strings.HasPrefix(c.Get(1).Text(), "#") {
		return c.Return(lua.Int(count))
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

// lastOr returns an optional argument that is a position, or else the table's length.
func lastOr(c lua.Call, index int, table *lua.Table) int {
	if c.Get(index).IsNil() {
		return table.Length()
	}
	return c.Int(index)
}

func unpack(c lua.Call) int {
	table, first := c.Table(1), c.IntOr(2, 1)
	last := lastOr(c, 3, table)
	count := max(0, last-first+1)
	if count+len(c.Args) > lua.MaxResults {
		c.Fail("too many results to unpack")
	}
	c.M.Step(count)
	for index := first; index <= last; index++ {
		c.M.Push(table.Element(index))
	}
	return count
}

func getmetatable(c lua.Call) int {
	meta := c.M.Metatable(c.Any(1))
	if meta == nil {
		return c.Return(lua.Nil)
	}
	shown := meta.Get(metatableField)
	if shown.IsNil() {
		shown = meta.Value()
	}
	return c.Return(shown)
}

func setmetatable(c lua.Call) int {
	table, meta := c.Table(1), c.Get(2)
	if len(c.Args) < 2 || !meta.IsNil() && meta.Table() == nil {
		c.BadArgument(2, "nil or table expected")
	}
	if !metafield(c, table.Value(), metatableField).IsNil() {
		c.Fail("cannot change a protected metatable")
	}
	c.M.CheckWritable(table)
	table.SetMetatable(meta.Table())
	return c.Return(table.Value())
}

func rawget(c lua.Call) int {
	table, key := c.Table(1), c.Any(2)
	c.M.StepOver(len(key.Text()))
	return c.Return(table.Get(key))
}

func rawset(c lua.Call) int {
	table, key, value := c.Table(1), c.Any(2), c.Any(3)
	c.M.CheckWritable(table)
	c.M.StepOver(len(key.Text()))
	c.M.Set(table, key, value)
	return c.Return(table.Value())
}

func rawequal(c lua.Call) int {
	c.M.StepOver(len(c.Any(1).Text()))
	return c.Return(lua.Bool(c.Get(1).Equals(c.Any(2))))
}

// collector remembers the settings that a script gives it. They steer nothing: Go frees the memory.
type collector struct{ settings map[string]int }

func newCollector() *collector {
	return &collector{map[string]int{"setpause": 200, "setstepmul": 200}}
}

func (g *collector) control(c lua.Call) int {
	switch option := c.TextOr(1, "collect"); option {
	case "count":
		return c.ReturnNumber(float64(c.M.Used()) / 1024)
	case "collect":
		c.M.Collect()
	case "step":
		c.M.Collect()
		return c.Return(lua.True)
	case "setpause", "setstepmul":
		previous := g.settings[option]
		g.settings[strings.Clone(option)] = c.IntOr(2, 0)
		return c.Return(lua.Int(previous))
	case "stop", "restart":
	default:
		c.BadArgument(1, "invalid option '"+option+"'")
	}
	return c.ReturnNumber(0)
}
