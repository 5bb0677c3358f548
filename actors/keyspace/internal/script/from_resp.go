package script

import (
	"bytes"

	lua "github.com/yuin/gopher-lua"

	"github.com/understudy-db/understudy/actors/keyspace/internal/script/sandbox"
	"github.com/understudy-db/understudy/proto/resp"
)

const attributeKind = '|'

// replyReader turns a command's reply into Lua values. The reply is our own, so it is well formed.
type replyReader struct {
	m    *sandbox.Machine
	rest []byte
}

func (r *replyReader) value() lua.LValue {
	if len(r.rest) == 0 {
		return lua.LFalse
	}
	end := bytes.IndexByte(r.rest, '\r')
	kind, line := resp.Kind(r.rest[0]), r.rest[1:end]
	r.rest = r.rest[end+2:]
	switch kind {
	case resp.Status:
		return wrapped(r.m, "ok", lua.LString(line))
	case resp.Error:
		return countedError(r.m, string(line))
	case resp.Null:
		return lua.LNil
	case resp.Boolean:
		return lua.LBool(line[0] == 't')
	case resp.Double:
		n, _ := sandbox.ParseNumber(string(line))
		return wrapped(r.m, "double", lua.LNumber(n))
	case resp.BigNumber:
		return wrapped(r.m, "big_number", lua.LString(line))
	}
	n, _ := resp.ParseInt(line)
	switch {
	case kind == resp.Integer:
		return sandbox.Number(float64(n))
	case n < 0:
		return lua.LFalse
	case kind == resp.Bulk:
		return r.text(int(n))
	case kind == resp.Verbatim:
		format, text, _ := bytes.Cut([]byte(r.text(int(n))), []byte(":"))
		fields := wrapped(r.m, "string", lua.LString(text))
		fields.RawSetString("format", lua.LString(format))
		return wrapped(r.m, "verbatim_string", fields)
	}
	return r.aggregate(kind, int(n))
}

func (r *replyReader) text(size int) lua.LString {
	r.m.Reserve(size)
	text := lua.LString(r.rest[:size])
	r.rest = r.rest[size+2:]
	return text
}

func (r *replyReader) aggregate(kind resp.Kind, count int) lua.LValue {
	if kind == resp.Array || kind == resp.Push {
		table := r.m.NewTable(count, 0)
		for i := range count {
			r.m.Step(1)
			table.RawSetInt(i+1, r.value())
		}
		return table
	}
	table := r.m.NewTable(0, 1)
	for range count {
		r.m.Step(1)
		key, value := r.value(), lua.LValue(lua.LTrue)
		if kind != resp.Set {
			value = r.value()
		}
		if key != lua.LNil {
			table.RawSet(key, value)
		}
	}
	switch kind {
	case attributeKind:
		return r.value()
	case resp.Set:
		return wrapped(r.m, "set", table)
	}
	return wrapped(r.m, "map", table)
}
