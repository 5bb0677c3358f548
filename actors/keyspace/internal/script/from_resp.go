package script

import (
	"bytes"

	"github.com/understudy-db/understudy/actors/keyspace/internal/lua"
	"github.com/understudy-db/understudy/proto/resp"
)

const attributeKind = '|'

// The fields by which a table stands for a reply.
var (
	errField       = lua.Name("err")
	okField        = lua.Name("ok")
	doubleField    = lua.Name("double")
	bigNumberField = lua.Name("big_number")
	verbatimField  = lua.Name("verbatim_string")
	formatField    = lua.Name("format")
	stringField    = lua.Name("string")
	mapField       = lua.Name("map")
	setField       = lua.Name("set")
)

func wrapped(m *lua.Machine, field, value lua.Value) lua.Value {
	table := m.NewTable(0, 1)
	m.Set(table, field, value)
	return table.Value()
}

func errorTable(m *lua.Machine, text string) lua.Value {
	return wrapped(m, errField, m.NewString(text))
}

// replyReader turns a command's reply into Lua values. Most replies come whole as recorded items;
// what a record does not take follows as RESP, which is our own and so well formed.
type replyReader struct {
	m       *lua.Machine
	items   []resp.Item
	text    []byte
	encoded []byte
}

// next returns the next part of the reply. The text is empty for an integer or an aggregate.
func (r *replyReader) next() (kind resp.Kind, n int64, text []byte) {
	if len(r.items) > 0 {
		kind, n, r.items = r.items[0].Kind, r.items[0].N, r.items[1:]
		if n > 0 && (kind == resp.Bulk || kind == resp.Status) {
			text, r.text = r.text[:n], r.text[n:]
		}
		return kind, n, text
	}
	if len(r.encoded) == 0 {
		return resp.Bulk, -1, nil
	}
	end := bytes.IndexByte(r.encoded, '\r')
	kind, text, r.encoded = resp.Kind(r.encoded[0]), r.encoded[1:end], r.encoded[end+2:]
	n, _ = resp.ParseInt(text)
	if n >= 0 && (kind == resp.Bulk || kind == resp.Verbatim) {
		text, r.encoded = r.encoded[:n], r.encoded[n+2:]
	}
	return kind, n, text
}

func (r *replyReader) value() lua.Value {
	m := r.m
	kind, n, text := r.next()
	switch kind {
	case resp.Integer:
		return lua.Number(float64(n))
	case resp.Status:
		return wrapped(m, okField, m.NewStringOf(text))
	case resp.Error:
		return countedError(m, string(text))
	case resp.Null:
		return lua.Nil
	case resp.Boolean:
		return lua.Bool(text[0] == 't')
	case resp.Double:
		double, _ := lua.ParseNumber(string(text))
		return wrapped(m, doubleField, lua.Number(double))
	case resp.BigNumber:
		return wrapped(m, bigNumberField, m.NewStringOf(text))
	case resp.Verbatim:
		format, text, _ := bytes.Cut(text, []byte(":"))
		fields := wrapped(m, stringField, m.NewStringOf(text))
		m.Set(fields.Table(), formatField, m.NewStringOf(format))
		return wrapped(m, verbatimField, fields)
	}
	switch {
	case n < 0:
		return lua.False
	case kind == resp.Bulk:
		return m.NewStringOf(text)
	case kind == resp.Array || kind == resp.Push:
		return r.list(int(n))
	}
	return r.collection(kind, int(n))
}

func (r *replyReader) list(count int) lua.Value {
	table := r.m.NewTable(count, 0)
	for i := range count {
		r.m.Step(1)
		r.m.SetElement(table, i+1, r.value())
	}
	return table.Value()
}

func (r *replyReader) collection(kind resp.Kind, count int) lua.Value {
	table := r.m.NewTable(0, count)
	for range count {
		r.m.Step(1)
		key, value := r.value(), lua.True
		if kind != resp.Set {
			value = r.value()
		}
		if !key.IsNil() {
			r.m.Set(table, key, value)
		}
	}
	switch kind {
	case attributeKind:
		return r.value()
	case resp.Set:
		return wrapped(r.m, setField, table.Value())
	}
	return wrapped(r.m, mapField, table.Value())
}
