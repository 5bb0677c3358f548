package codecs

import (
	"fmt"
	"math"
	"slices"

	lua "github.com/yuin/gopher-lua"

	"github.com/understudy-db/understudy/actors/keyspace/internal/script/sandbox"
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
	null                                   lua.LValue
	encodeDepth, decodeDepth, precision    int
	sparseConvert, sparseRatio, sparseSafe int
	encodeInvalid, decodeInvalid           int
	keepBuffer                             int
}

func newJSON(m *sandbox.Machine, null lua.LValue) *lua.LTable {
	j := &json{null: null, encodeDepth: 1000, decodeDepth: 1000, precision: 14, sparseRatio: 2, sparseSafe: 10, decodeInvalid: on, keepBuffer: on}
	library := m.NewTable(0, 16)
	m.Define(library, map[string]sandbox.Function{
		"encode": j.encode, "decode": j.decode,
		"new":                     func(c sandbox.Call) int { return c.Return(newJSON(m, null)) },
		"encode_max_depth":        settings(number(&j.encodeDepth, 1, math.MaxInt32)),
		"decode_max_depth":        settings(number(&j.decodeDepth, 1, math.MaxInt32)),
		"encode_number_precision": settings(number(&j.precision, 1, 14)),
		"encode_keep_buffer":      settings(choice(&j.keepBuffer, "off", "on")),
		"encode_invalid_numbers":  settings(choice(&j.encodeInvalid, "off", "on", "null")),
		"decode_invalid_numbers":  settings(choice(&j.decodeInvalid, "off", "on")),
		"encode_sparse_array": settings(choice(&j.sparseConvert, "off", "on"),
			number(&j.sparseRatio, 0, math.MaxInt32), number(&j.sparseSafe, 0, math.MaxInt32)),
	})
	library.RawSetString("null", null)
	library.RawSetString("_NAME", lua.LString("cjson"))
	library.RawSetString("_VERSION", lua.LString("2.1.0"))
	return library
}

// setting takes its new value from an argument, unless that is nil, and returns its value.
type setting func(c sandbox.Call, index int) lua.LValue

func settings(all ...setting) sandbox.Function {
	return func(c sandbox.Call) int {
		if c.GetTop() > len(all) {
			c.BadArgument(len(all)+1, "found too many arguments")
		}
		c.SetTop(len(all))
		for i, apply := range all {
			c.Push(apply(c, i+1))
		}
		return len(all)
	}
}

func number(value *int, low, high int) setting {
	return func(c sandbox.Call, index int) lua.LValue {
		n := c.IntOr(index, *value)
		if n < low || n > high {
			c.BadArgument(1, fmt.Sprintf("expected integer between %d and %d", low, high))
		}
		*value = n
		return lua.LNumber(n)
	}
}

func choice(value *int, names ...string) setting {
	return func(c sandbox.Call, index int) lua.LValue {
		switch c.Get(index) {
		case lua.LNil:
		case lua.LFalse:
			*value = off
		case lua.LTrue:
			*value = on
		default:
			chosen := slices.Index(names, c.Text(index))
			if chosen < 0 {
				c.BadArgument(index, "invalid option '"+c.Text(index)+"'")
			}
			*value = chosen
		}
		if *value == asNull {
			return lua.LString(names[asNull])
		}
		return lua.LBool(*value == on)
	}
}
