package script

import (
	"strings"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/lua"
)

const (
	maxReplyDepth   = 1000
	errReplyTooDeep = redis.Error("ERR reached lua stack limit")
)

var oneLine = strings.NewReplacer("\r", " ", "\n", " ").Replace

func beforeZero(text string) string {
	text, _, _ = strings.Cut(text, "\x00")
	return text
}

// reply writes a script's result. It runs under the script's limits, since tables that share
// their parts can stand for a reply of any size. No metamethod is called.
func (r *runner) reply(result lua.Value) {
	table := result.Table()
	if table != nil && table.Get(errField).IsString() {
		r.active.returned = result
		return
	}
	r.write(result, 0)
}

// allow checks that the reply may grow by some bytes.
func (r *runner) allow(bytes int) {
	m := r.active.machine
	m.Afford(len(r.active.call.Buf) - r.replyStart + bytes)
	m.Step(1)
	m.StepOver(bytes)
}

func (r *runner) write(value lua.Value, depth int) {
	c := r.active.call
	r.allow(len(value.Text()))
	switch value.Kind() {
	case lua.KindString:
		c.BulkString(value.Text())
	case lua.KindNumber:
		c.Int(lua.Truncate(value.Float()))
	case lua.KindBoolean:
		switch {
		case r.client.Out.RESP3:
			c.Bool(value.IsTrue())
		case value.IsTrue():
			c.Int(1)
		default:
			c.Null()
		}
	case lua.KindTable:
		r.writeTable(value.Table(), depth)
	default:
		c.Null()
	}
}

func (r *runner) writeTable(table *lua.Table, depth int) {
	switch {
	case depth >= maxReplyDepth:
		r.active.call.WriteError(errReplyTooDeep)
	case table.HasFields() && r.writeScalar(table):
	case table.HasFields() && r.writeCollection(table, depth+1):
	default:
		r.writeArray(table, depth+1)
	}
}

// hasText reports whether a field is a string, which the reply must then have room for.
func (r *runner) hasText(table *lua.Table, field lua.Value) bool {
	value := table.Get(field)
	r.allow(len(value.Text()))
	return value.IsString()
}

// writeScalar reports whether the table stood for one.
func (r *runner) writeScalar(table *lua.Table) bool {
	c, verbatim := r.active.call, table.Get(verbatimField).Table()
	switch {
	case r.hasText(table, errField):
		c.WriteError(r.errorReply(table.Value(), ""))
	case r.hasText(table, okField):
		c.Status(beforeZero(table.Get(okField).Text()))
	case table.Get(doubleField).IsNumber():
		c.Double(table.Get(doubleField).Float())
	case r.hasText(table, bigNumberField):
		c.BigNumber([]byte(oneLine(table.Get(bigNumberField).Text())))
	case verbatim != nil && r.hasText(verbatim, formatField) && r.hasText(verbatim, stringField):
		c.Verbatim((beforeZero(verbatim.Get(formatField).Text()) + "   ")[:3], verbatim.Get(stringField).Text())
	default:
		return false
	}
	return true
}

// writeCollection reports whether the table stood for a map or a set.
func (r *runner) writeCollection(table *lua.Table, depth int) bool {
	c, entries := r.active.call, table.Get(mapField).Table()
	isMap := entries != nil
	if !isMap {
		entries = table.Get(setField).Table()
	}
	if entries == nil {
		return false
	}
	count := 0
	for range entries.Pairs() {
		count++
	}
	if isMap {
		c.Map(count)
	} else {
		c.Set(count)
	}
	for key, value := range entries.Pairs() {
		r.write(key, depth)
		if isMap {
			r.write(value, depth)
		}
	}
	return true
}

func (r *runner) writeArray(table *lua.Table, depth int) {
	count := 0
	for !table.Element(count + 1).IsNil() {
		count++
	}
	r.active.call.Array(count)
	for i := range count {
		r.write(table.Element(i+1), depth)
	}
}
