package stdlib

import (
	"slices"

	"github.com/understudy-db/understudy/actors/keyspace/internal/lua"
)

func installTables(m *lua.Machine) {
	m.AddLibrary("table", map[string]lua.Native{
		"concat": joinElements, "insert": insert, "remove": remove, "sort": sortElements, "maxn": maxn,
		"foreach": foreach, "foreachi": foreachi,
		"getn": func(c lua.Call) int { return c.Return(lua.Int(c.Table(1).Length())) },
		"setn": func(c lua.Call) int { return c.Fail("'setn' is obsolete") },
	})
}

func isNotText(v lua.Value) bool { return !v.IsText() }

func joinElements(c lua.Call) int {
	separator, table, first := c.TextOr(2, ""), c.Table(1), c.IntOr(3, 1)
	last := lastOr(c, 4, table)
	list, _ := table.List()
	inList := first >= 1 && first <= last && last <= len(list)
	if inList && !slices.ContainsFunc(list[first-1:last], isNotText) {
		return c.Return(c.M.Join(list[first-1:last], separator))
	}
	joined := c.M.NewBuffer()
	for index := first; index <= last; index++ {
		c.M.Step(1)
		element := table.Element(index)
		if !element.IsText() {
			c.Fail("invalid value (%s) at index %d in table for 'concat'", element.Kind(), index)
		}
		joined.AddText(element)
		if index < last {
			joined.Add(separator)
		}
	}
	return c.Return(joined.Close())
}

func insert(c lua.Call) int {
	table := c.Table(1)
	end := table.Length() + 1
	at := end
	switch len(c.Args) {
	case 2:
	case 3:
		at = c.Int(2)
	default:
		c.Fail("wrong number of arguments to 'insert'")
	}
	c.M.CheckWritable(table)
	for index := end; index > at; index-- {
		c.M.Step(1)
		c.M.SetElement(table, index, table.Element(index-1))
	}
	c.M.SetElement(table, at, c.Get(len(c.Args)))
	return 0
}

func remove(c lua.Call) int {
	table := c.Table(1)
	last := table.Length()
	at := c.IntOr(2, last)
	if at < 1 || at > last {
		return 0
	}
	c.M.CheckWritable(table)
	removed := table.Element(at)
	c.M.Step(last - at)
	list, inOnePiece := table.List()
	if inOnePiece {
		copy(list[at-1:], list[at:])
	} else {
		for index := at; index < last; index++ {
			c.M.SetElement(table, index, table.Element(index+1))
		}
	}
	c.M.SetElement(table, last, lua.Nil)
	return c.Return(removed)
}

func maxn(c lua.Call) int {
	highest := 0.0
	for key := range c.Table(1).Pairs() {
		c.M.Step(1)
		if key.IsNumber() {
			highest = max(highest, key.Float())
		}
	}
	return c.ReturnNumber(highest)
}

func foreach(c lua.Call) int {
	table, visit := c.Table(1), c.Function(2)
	for key, value := range table.Pairs() {
		result := c.M.Call(visit.Value(), key, value)
		if !result.IsNil() {
			return c.Return(result)
		}
	}
	return 0
}

func foreachi(c lua.Call) int {
	table, visit := c.Table(1), c.Function(2)
	for i := range table.Length() {
		result := c.M.Call(visit.Value(), lua.Int(i+1), table.Element(i+1))
		if !result.IsNil() {
			return c.Return(result)
		}
	}
	return 0
}
