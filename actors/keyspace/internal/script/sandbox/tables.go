package sandbox

import (
	"sort"

	lua "github.com/yuin/gopher-lua"
)

func (m *Machine) installTables() {
	m.AddLibrary("table", map[string]Function{
		"concat": joinElements, "insert": insert, "remove": remove, "sort": sortElements, "maxn": maxn,
		"foreach": foreach, "foreachi": foreachi,
		"getn": func(c Call) int { return c.ReturnNumber(float64(Length(c.Table(1)))) },
		"setn": func(c Call) int { return c.Fail("'setn' is obsolete") },
	})
}

func joinElements(c Call) int {
	table, separator := c.Table(1), ""
	if c.Get(2) != lua.LNil {
		separator = c.Text(2)
	}
	var joined []byte
	for index, last := c.IntOr(3, 1), c.IntOr(4, Length(table)); index <= last; index++ {
		text, ok := ToString(Element(table, index))
		if !ok {
			c.Fail("invalid value (%s) at index %d in table for 'concat'", Element(table, index).Type(), index)
		}
		if joined = c.M.Append(joined, text); index < last {
			joined = c.M.Append(joined, separator)
		}
	}
	return c.ReturnString(string(joined))
}

func insert(c Call) int {
	table := c.writableTable(1)
	end := Length(table) + 1
	at := end
	switch c.GetTop() {
	case 2:
	case 3:
		at = c.Int(2)
	default:
		c.Fail("wrong number of arguments to 'insert'")
	}
	for index := end; index > at; index-- {
		c.M.Step(1)
		table.RawSetInt(index, Element(table, index-1))
	}
	table.RawSetInt(at, c.Get(-1))
	return 0
}

func remove(c Call) int {
	table := c.writableTable(1)
	last := Length(table)
	at := c.IntOr(2, last)
	if at < 1 || at > last {
		return 0
	}
	removed := Element(table, at)
	c.M.Step(last - at)
	for index := at; index < last; index++ {
		table.RawSetInt(index, Element(table, index+1))
	}
	table.RawSetInt(last, lua.LNil)
	return c.Return(removed)
}

func sortElements(c Call) int {
	table, order := c.writableTable(1), c.Get(2)
	if order != lua.LNil && order.Type() != lua.LTFunction {
		c.wrongType(2, "function")
	}
	const bytesPerValue = 16
	count := Length(table)
	c.M.Reserve(count * bytesPerValue)
	values := make([]lua.LValue, count)
	for i := range values {
		values[i] = Element(table, i+1)
	}
	sort.Slice(values, func(i, j int) bool {
		c.M.Step(1)
		if order == lua.LNil {
			return c.LessThan(values[i], values[j])
		}
		return lua.LVAsBool(c.invoke(order, values[i], values[j]))
	})
	for i, value := range values {
		table.RawSetInt(i+1, value)
	}
	return 0
}

func maxn(c Call) int {
	highest := 0.0
	for key := range Pairs(c.Table(1)) {
		c.M.Step(1)
		if n, ok := key.(lua.LNumber); ok {
			highest = max(highest, float64(n))
		}
	}
	return c.ReturnNumber(highest)
}

func foreach(c Call) int {
	for key, value := range Pairs(c.Table(1)) {
		c.M.Step(1)
		if result := c.invoke(c.Any(2), key, value); result != lua.LNil {
			return c.Return(result)
		}
	}
	return 0
}

func foreachi(c Call) int {
	table := c.Table(1)
	for i := range Length(table) {
		c.M.Step(1)
		if result := c.invoke(c.Any(2), Number(float64(i+1)), Element(table, i+1)); result != lua.LNil {
			return c.Return(result)
		}
	}
	return 0
}
