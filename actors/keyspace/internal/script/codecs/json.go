package codecs

import (
	"fmt"
	"math"
	"slices"

	"github.com/understudy-db/understudy/actors/keyspace/internal/lua"
)

// A script may raise cjson's depth limits, but values never nest deeper than this.
const maxJSONDepth = 10000

// The values of a switch. Only encodeInvalid can be asNull.
const (
	off = iota
	on
	asNull
)

// json is one instance of cjson and its settings.
type json struct {
	null                                   lua.Value
	encodeDepth, decodeDepth, precision    int
	sparseConvert, sparseRatio, sparseSafe int
	encodeInvalid, decodeInvalid           int
	keepBuffer                             int
}

func newJSON(m *lua.Machine, null lua.Value) lua.Value {
	j := &json{null: null, encodeDepth: 1000, decodeDepth: 1000, precision: 14, sparseRatio: 2, sparseSafe: 10, decodeInvalid: on, keepBuffer: on}
	library := m.NewTable(0, 16)
	m.DefineAll(library, map[string]lua.Native{
		"encode": j.encode, "decode": j.decode,
		"new":                     func(c lua.Call) int { return c.Return(newJSON(m, null)) },
		"encode_max_depth":        settings(number(&j.encodeDepth, 1, math.MaxInt32)),
		"decode_max_depth":        settings(number(&j.decodeDepth, 1, math.MaxInt32)),
		"encode_number_precision": settings(number(&j.precision, 1, 14)),
		"encode_keep_buffer":      settings(choice(&j.keepBuffer, "off", "on")),
		"encode_invalid_numbers":  settings(choice(&j.encodeInvalid, "off", "on", "null")),
		"decode_invalid_numbers":  settings(choice(&j.decodeInvalid, "off", "on")),
		"encode_sparse_array": settings(choice(&j.sparseConvert, "off", "on"),
			number(&j.sparseRatio, 0, math.MaxInt32), number(&j.sparseSafe, 0, math.MaxInt32)),
	})
	m.Define(library, "null", null)
	m.Define(library, "_NAME", lua.String("cjson"))
	m.Define(library, "_VERSION", lua.String("2.1.0"))
	return library.Value()
}

// setting takes its new value from an argument, unless that is nil, and returns its value.
type setting func(c lua.Call, index int) lua.Value

func settings(all ...setting) lua.Native {
	return func(c lua.Call) int {
		if len(c.Args) > len(all) {
			c.BadArgument(len(all)+1, "found too many arguments")
		}
		for i, apply := range all {
			c.M.Push(apply(c, i+1))
		}
		return len(all)
	}
}

func number(value *int, low, high int) setting {
	return func(c lua.Call, index int) lua.Value {
		n := c.IntOr(index, *value)
		if n < low || n > high {
			c.BadArgument(1, fmt.Sprintf("expected integer between %d and %d", low, high))
		}
		*value = n
		return lua.Int(n)
	}
}

func choice(value *int, names ...string) setting {
	return func(c lua.Call, index int) lua.Value {
		switch c.Get(index) {
		case lua.Nil:
		case lua.False:
			*value = off
		case lua.True:
			*value = on
		default:
			chosen := slices.Index(names, c.Text(index))
			if chosen < 0 {
				c.BadArgument(index, "invalid option '"+c.Text(index)+"'")
			}
			*value = chosen
		}
		if *value == asNull {
			return lua.String(names[asNull])
		}
		return lua.Bool(*value == on)
	}
}
