package script

import (
	"strings"

	lua "github.com/yuin/gopher-lua"

	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	"github.com/understudy-db/understudy/actors/keyspace/internal/script/sandbox"
)

const (
	maxReplyDepth   = 1000
	errReplyTooDeep = engine.Error("ERR reached lua stack limit")
)

var oneLine = strings.NewReplacer("\r", " ", "\n", " ").Replace

func beforeZero(text string) string {
	text, _, _ = strings.Cut(text, "\x00")
	return text
}

// reply writes a script's result. It runs under the script's limits, since tables that share
// their parts can stand for a reply of any size. No metamethod is called.
func (r *runner) reply(result lua.LValue) {
	if table, ok := result.(*lua.LTable); ok && table.RawGetString("err").Type() == lua.LTString {
		r.active.returned = table
		return
	}
	r.write(result, 0)
}

func (r *runner) makeRoom(bytes int) {
	const header = 32
	c := r.active.call
	c.Buf = r.active.machine.Grow(c.Buf, bytes+header)
}

func (r *runner) write(value lua.LValue, depth int) {
	c := r.active.call
	r.makeRoom(0)
	switch v := value.(type) {
	case lua.LString:
		r.makeRoom(len(v))
		c.BulkString(string(v))
	case lua.LNumber:
		c.Int(sandbox.Truncate(float64(v)))
	case lua.LBool:
		switch {
		case r.client.Out.RESP3:
			c.Bool(bool(v))
		case bool(v):
			c.Int(1)
		default:
			c.Null()
		}
	case *lua.LTable:
		if depth >= maxReplyDepth {
			c.WriteError(errReplyTooDeep)
		} else if !r.writeScalar(v) && !r.writeCollection(v, depth+1) {
			r.writeArray(v, depth+1)
		}
	default:
		c.Null()
	}
}

func (r *runner) textField(table *lua.LTable, name string) (string, bool) {
	text, ok := table.RawGetString(name).(lua.LString)
	if ok {
		r.makeRoom(len(text))
	}
	return string(text), ok
}

func (r *runner) writeScalar(table *lua.LTable) bool {
	c := r.active.call
	if _, ok := r.textField(table, "err"); ok {
		c.WriteError(r.errorReply(table, ""))
	} else if text, ok := r.textField(table, "ok"); ok {
		c.Status(beforeZero(text))
	} else if n, ok := table.RawGetString("double").(lua.LNumber); ok {
		c.Double(float64(n))
	} else if digits, ok := r.textField(table, "big_number"); ok {
		c.BigNumber([]byte(oneLine(digits)))
	} else if fields, ok := table.RawGetString("verbatim_string").(*lua.LTable); ok {
		format, hasFormat := r.textField(fields, "format")
		text, hasText := r.textField(fields, "string")
		if !hasFormat || !hasText {
			return false
		}
		c.Verbatim((beforeZero(format) + "   ")[:3], text)
	} else {
		return false
	}
	return true
}

func (r *runner) writeCollection(table *lua.LTable, depth int) bool {
	c := r.active.call
	entries, isMap := table.RawGetString("map").(*lua.LTable)
	if !isMap {
		if entries, _ = table.RawGetString("set").(*lua.LTable); entries == nil {
			return false
		}
	}
	count := 0
	for range sandbox.Pairs(entries) {
		count++
	}
	if isMap {
		c.Map(count)
	} else {
		c.Set(count)
	}
	for key, value := range sandbox.Pairs(entries) {
		if r.write(key, depth); isMap {
			r.write(value, depth)
		}
	}
	return true
}

func (r *runner) writeArray(table *lua.LTable, depth int) {
	count := 0
	for sandbox.Element(table, count+1) != lua.LNil {
		count++
	}
	r.active.call.Array(count)
	for i := range count {
		r.write(sandbox.Element(table, i+1), depth)
	}
}
