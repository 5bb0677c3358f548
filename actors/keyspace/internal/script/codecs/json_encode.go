package codecs

import (
	"fmt"
	"math"

	"github.com/understudy-db/understudy/actors/keyspace/internal/lua"
)

type jsonEncoder struct {
	*json
	call lua.Call
	out  lua.Buffer
}

func (j *json) encode(c lua.Call) int {
	if len(c.Args) != 1 {
		c.BadArgument(1, "expected 1 argument")
	}
	e := jsonEncoder{json: j, call: c, out: c.M.NewBuffer()}
	e.value(c.Get(1), 0)
	return c.Return(e.out.Close())
}

func (e *jsonEncoder) refuse(value lua.Value, why string) {
	e.call.Fail("Cannot serialise %s: %s", value.Kind(), why)
}

func (e *jsonEncoder) value(value lua.Value, depth int) {
	e.call.M.Step(2)
	switch value.Kind() {
	case lua.KindString:
		e.text(value.Text())
	case lua.KindNumber:
		e.number(value)
	case lua.KindBoolean:
		e.out.Add(value.String())
	case lua.KindTable:
		if depth >= min(e.encodeDepth, maxJSONDepth) {
			e.call.Fail("Cannot serialise, excessive nesting (%d)", depth+1)
		}
		length := e.arrayLength(value.Table())
		if length > 0 {
			e.array(value.Table(), length, depth+1)
		} else {
			e.object(value.Table(), depth+1)
		}
	default:
		if !value.IsNil() && value != e.null {
			e.refuse(value, "type not supported")
		}
		e.out.Add("null")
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
	e.call.M.StepOver(len(text))
	e.out.AddByte('"')
	plainFrom := 0
	for i := range len(text) {
		escape := jsonEscapes[text[i]]
		if escape != "" {
			e.out.Add(text[plainFrom:i])
			e.out.Add(escape)
			plainFrom = i + 1
		}
	}
	e.out.Add(text[plainFrom:])
	e.out.AddByte('"')
}

func (e *jsonEncoder) number(value lua.Value) {
	n := value.Float()
	switch finite := !math.IsNaN(n) && !math.IsInf(n, 0); {
	case !finite && e.encodeInvalid == off:
		e.refuse(value, "must not be NaN or Inf")
	case !finite && e.encodeInvalid == asNull:
		e.out.Add("null")
	case math.IsNaN(n):
		e.out.Add("nan")
	default:
		e.out.AddNumber(n, e.precision)
	}
}

// arrayLength returns zero for a table that is to be an object.
func (e *jsonEncoder) arrayLength(table *lua.Table) int {
	count, highest := listShape(table)
	if e.sparseRatio > 0 && highest > count*e.sparseRatio && highest > e.sparseSafe {
		if e.sparseConvert == off {
			e.refuse(table.Value(), "excessively sparse array")
		}
		return 0
	}
	return highest
}

func (e *jsonEncoder) array(table *lua.Table, length, depth int) {
	e.out.AddByte('[')
	for i := range length {
		if i > 0 {
			e.out.AddByte(',')
		}
		e.value(table.Element(i+1), depth)
	}
	e.out.AddByte(']')
}

func (e *jsonEncoder) object(table *lua.Table, depth int) {
	e.out.AddByte('{')
	empty := e.out.Len()
	for key, value := range table.Pairs() {
		if e.out.Len() > empty {
			e.out.AddByte(',')
		}
		switch {
		case key.IsString():
			e.text(key.Text())
		case key.IsNumber():
			e.out.AddByte('"')
			e.number(key)
			e.out.AddByte('"')
		default:
			e.refuse(key, "table key must be a number or string")
		}
		e.out.AddByte(':')
		e.value(value, depth)
	}
	e.out.AddByte('}')
}
