package codecs

import (
	"fmt"
	"math"

	lua "github.com/yuin/gopher-lua"

	"github.com/understudy-db/understudy/actors/keyspace/internal/script/sandbox"
)

type jsonEncoder struct {
	*json
	call sandbox.Call
	out  []byte
}

func (j *json) encode(c sandbox.Call) int {
	if c.GetTop() != 1 {
		c.BadArgument(1, "expected 1 argument")
	}
	e := jsonEncoder{json: j, call: c}
	e.value(c.Get(1), 0)
	return c.ReturnString(string(e.out))
}

func (e *jsonEncoder) write(text string) { e.out = e.call.M.Append(e.out, text) }

func (e *jsonEncoder) refuse(value lua.LValue, why string) {
	e.call.Fail("Cannot serialise %s: %s", value.Type(), why)
}

func (e *jsonEncoder) value(value lua.LValue, depth int) {
	switch v := value.(type) {
	case lua.LString:
		e.text(string(v))
	case lua.LNumber:
		e.number(v)
	case lua.LBool:
		e.write(v.String())
	case *lua.LTable:
		if depth >= min(e.encodeDepth, maxJSONDepth) {
			e.call.Fail("Cannot serialise, excessive nesting (%d)", depth+1)
		}
		table := e.call.M.Contents(v)
		if length := e.arrayLength(table); length > 0 {
			e.array(table, length, depth+1)
		} else {
			e.object(table, depth+1)
		}
	default:
		if value != lua.LNil && value != e.null {
			e.refuse(value, "type not supported")
		}
		e.write("null")
	}
}

var jsonEscapes = func() (escapes [256]string) {
	for code := range 0x20 {
		escapes[code] = fmt.Sprintf(`\u%04x`, code)
	}
	escapes[0x7f] = `\u007f`
	for i := range len(escapeLetters) {
		escapes[escapedBytes[i]] = `\` + escapeLetters[i:i+1]
	}
	return escapes
}()

const escapeLetters, escapedBytes = `"\/bfnrt`, "\"\\/\b\f\n\r\t"

func (e *jsonEncoder) text(text string) {
	e.write(`"`)
	plainFrom := 0
	for i := range len(text) {
		if escape := jsonEscapes[text[i]]; escape != "" {
			e.write(text[plainFrom:i])
			e.write(escape)
			plainFrom = i + 1
		}
	}
	e.write(text[plainFrom:])
	e.write(`"`)
}

func (e *jsonEncoder) number(value lua.LNumber) {
	n := float64(value)
	switch finite := !math.IsNaN(n) && !math.IsInf(n, 0); {
	case !finite && e.encodeInvalid == off:
		e.refuse(value, "must not be NaN or Inf")
	case !finite && e.encodeInvalid == asNull:
		e.write("null")
	case math.IsNaN(n):
		e.write("nan")
	default:
		e.out = sandbox.AppendNumber(e.call.M.Grow(e.out, 32), n, e.precision)
	}
}

// arrayLength returns zero for a table that is to be an object.
func (e *jsonEncoder) arrayLength(table *lua.LTable) int {
	count, highest := listShape(table)
	if e.sparseRatio > 0 && highest > count*e.sparseRatio && highest > e.sparseSafe {
		if e.sparseConvert == off {
			e.refuse(table, "excessively sparse array")
		}
		return 0
	}
	return highest
}

// listShape counts a table's keys and finds the highest. Both are -1 unless all are positive integers.
func listShape(table *lua.LTable) (count, highest int) {
	for key := range sandbox.Pairs(table) {
		n, _ := key.(lua.LNumber)
		if n < 1 || n > math.MaxInt32 || float64(n) != math.Floor(float64(n)) {
			return -1, -1
		}
		count, highest = count+1, max(highest, int(n))
	}
	return count, highest
}

func (e *jsonEncoder) array(table *lua.LTable, length, depth int) {
	separator := "["
	for i := range length {
		e.write(separator)
		e.value(sandbox.Element(table, i+1), depth)
		separator = ","
	}
	e.write("]")
}

func (e *jsonEncoder) object(table *lua.LTable, depth int) {
	e.write("{")
	separator := ""
	for key, value := range sandbox.Pairs(table) {
		e.write(separator)
		switch k := key.(type) {
		case lua.LString:
			e.text(string(k))
		case lua.LNumber:
			e.write(`"`)
			e.number(k)
			e.write(`"`)
		default:
			e.refuse(key, "table key must be a number or string")
		}
		e.write(":")
		e.value(value, depth)
		separator = ","
	}
	e.write("}")
}
