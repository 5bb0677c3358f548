package stdlib

import (
	"cmp"
	"math"
	"slices"
	"sort"
	"strings"

	"github.com/understudy-db/understudy/actors/keyspace/internal/lua"
)

func sortElements(c lua.Call) int {
	s := sorter{m: c.M, table: c.Table(1), order: c.Get(2)}
	if !s.order.IsNil() {
		c.Function(2)
	}
	c.M.CheckWritable(s.table)
	list, inOnePiece := s.table.List()
	if !inOnePiece || !s.order.IsNil() || !sortPlain(c.M, list) {
		s.length = s.table.Length()
		sort.Sort(&s)
	}
	return 0
}

// sorter goes through the table for each element, since the order is Lua code and may change the table.
type sorter struct {
	m      *lua.Machine
	table  *lua.Table
	order  lua.Value
	length int
}

func (s *sorter) Len() int { return s.length }

func (s *sorter) Less(i, j int) bool {
	s.m.Step(1)
	a, b := s.table.Element(i+1), s.table.Element(j+1)
	if s.order.IsNil() {
		return s.m.Less(a, b)
	}
	return s.m.Call(s.order, a, b).IsTrue()
}

func (s *sorter) Swap(i, j int) {
	a, b := s.table.Element(i+1), s.table.Element(j+1)
	s.m.SetElement(s.table, i+1, b)
	s.m.SetElement(s.table, j+1, a)
}

// sortPlain sorts a list that is all strings or all numbers, and reports whether it was.
func sortPlain(m *lua.Machine, list []lua.Value) bool {
	switch {
	case !slices.ContainsFunc(list, func(v lua.Value) bool { return !v.IsString() }):
		slices.SortFunc(list, func(a, b lua.Value) int {
			m.Step(1 + len(a.Text())/64)
			return strings.Compare(a.Text(), b.Text())
		})
	case !slices.ContainsFunc(list, func(v lua.Value) bool { return !v.IsNumber() || math.IsNaN(v.Float()) }):
		slices.SortFunc(list, func(a, b lua.Value) int {
			m.Step(1)
			return cmp.Compare(a.Float(), b.Float())
		})
	default:
		return false
	}
	return true
}
