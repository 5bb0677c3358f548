package sandbox

import (
	"errors"
	"math"
	"strconv"
	"strings"

	lua "github.com/yuin/gopher-lua"
)

var smallNumbers = func() (boxed [1024]lua.LValue) {
	for i := range boxed {
		boxed[i] = lua.LNumber(i)
	}
	return boxed
}()

// Number makes a value of a number, without allocating for the commonest.
func Number(n float64) lua.LValue {
	if i := int(n); i > 0 && i < len(smallNumbers) && float64(i) == n {
		return smallNumbers[i]
	}
	return lua.LNumber(n)
}

// Truncate drops a fraction. What does not fit becomes the lowest integer, on every processor.
func Truncate(n float64) int64 {
	if n >= -(1<<63) && n < 1<<63 {
		return int64(n)
	}
	return math.MinInt64
}

// AppendNumber appends a number as C's %.*g does.
func AppendNumber(buf []byte, n float64, digits int) []byte {
	switch {
	case digits >= 14 && n != 0 && math.Abs(n) < 1e14 && n == math.Trunc(n):
		return strconv.AppendInt(buf, int64(n), 10)
	case math.IsNaN(n) || math.IsInf(n, 0):
		return append(buf, nonFinite(n)...)
	}
	return strconv.AppendFloat(buf, n, 'g', digits, 64)
}

func nonFinite(n float64) string {
	text := "inf"
	if math.IsNaN(n) {
		text = "nan"
	}
	if math.Signbit(n) {
		return "-" + text
	}
	return text
}

// ToString converts a string or a number.
func ToString(value lua.LValue) (string, bool) {
	switch value := value.(type) {
	case lua.LString:
		return string(value), true
	case lua.LNumber:
		var digits [32]byte
		return string(AppendNumber(digits[:0], float64(value), 14)), true
	}
	return "", false
}

// ToNumber converts a number or a numeric string.
func ToNumber(value lua.LValue) (float64, bool) {
	switch value := value.(type) {
	case lua.LNumber:
		return float64(value), true
	case lua.LString:
		return ParseNumber(string(value))
	}
	return 0, false
}

const spaces = " \t\n\v\f\r"

// ParseNumber reads what C's strtod does, with spaces around it.
func ParseNumber(text string) (float64, bool) {
	if n, ok := parseDigits(text); ok {
		return n, true
	}
	text = strings.Trim(text, spaces)
	if strings.Contains(text, "_") {
		return 0, false
	}
	if strings.ContainsAny(text, "xX") && !strings.ContainsAny(text, "pP") {
		text += "p0"
	}
	if len(text) == 4 && strings.EqualFold(text, "-nan") {
		return math.Copysign(math.NaN(), -1), true
	}
	n, err := strconv.ParseFloat(text, 64)
	return n, err == nil || errors.Is(err, strconv.ErrRange)
}

func parseDigits(text string) (float64, bool) {
	if len(text) == 0 || len(text) > 15 {
		return 0, false
	}
	var n int64
	for i := range len(text) {
		if text[i]-'0' > 9 {
			return 0, false
		}
		n = n*10 + int64(text[i]-'0')
	}
	return float64(n), true
}

// Element returns table[index], wherever gopher-lua keeps it.
func Element(table *lua.LTable, index int) lua.LValue {
	if index > 0 && index < denseIndexLimit {
		return table.RawGetInt(index)
	}
	return table.RawGetH(lua.LNumber(index))
}

// Length is Lua's # for a table.
func Length(table *lua.LTable) int {
	const small, long = 8, 256
	if table.RawGetInt(long) != lua.LNil && table.RawGetInt(1) != lua.LNil {
		return borderAfter(table, long)
	}
	// Lua counts across the holes of a list, but not up to a far, lone index.
	last := table.Len()
	if last <= small {
		return last
	}
	filled := 0
	for index := 1; index <= min(last, long); index++ {
		if table.RawGetInt(index) != lua.LNil {
			filled++
		}
	}
	if 2*filled <= min(last, long) || last > long {
		return borderAfter(table, 0)
	}
	return last
}

// borderAfter finds an element that is followed by nil, starting from one that is present.
func borderAfter(table *lua.LTable, present int) int {
	absent := present + 1
	for absent < math.MaxInt32/2 && Element(table, absent) != lua.LNil {
		present, absent = absent, 2*absent
	}
	for absent-present > 1 {
		if middle := (present + absent) / 2; Element(table, middle) == lua.LNil {
			absent = middle
		} else {
			present = middle
		}
	}
	return present
}

// Pairs yields a table's keys and values in the order of next.
func Pairs(table *lua.LTable) func(yield func(key, value lua.LValue) bool) {
	return func(yield func(key, value lua.LValue) bool) {
		key, value := table.Next(lua.LNil)
		for key != lua.LNil && yield(key, value) {
			key, value = table.Next(key)
		}
	}
}
