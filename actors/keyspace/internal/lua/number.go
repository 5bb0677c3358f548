package lua

import (
	"errors"
	"math"
	"strconv"
	"strings"

	"github.com/understudy-db/understudy/actors/keyspace/internal/rounded"
)

const (
	// Precision is how many digits of a number its text shows.
	Precision = 14
	// MaxNumberBytes is enough for the text of any number.
	MaxNumberBytes = 32
	// Spaces are what C calls white space.
	Spaces = " \t\n\v\f\r"
)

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
	case digits >= Precision && n != 0 && math.Abs(n) < 1e14 && n == float64(int64(n)):
		return strconv.AppendInt(buf, int64(n), 10)
	case math.IsNaN(n) && math.Signbit(n):
		return append(buf, "-nan"...)
	case math.IsNaN(n):
		return append(buf, "nan"...)
	case math.IsInf(n, -1):
		return append(buf, "-inf"...)
	case math.IsInf(n, 1):
		return append(buf, "inf"...)
	}
	return strconv.AppendFloat(buf, n, 'g', digits, 64)
}

// ParseNumber reads what C's strtod does, with spaces around it.
func ParseNumber(text string) (float64, bool) {
	n, ok := parseDigits(text)
	if ok || text == "" {
		return n, ok
	}
	hexadecimal, scaled := false, false
	for i := 0; i < len(text); i++ {
		switch text[i] {
		case '_':
			return 0, false
		case 0:
			text = text[:i]
		case 'x', 'X':
			hexadecimal = true
		case 'p', 'P':
			scaled = true
		}
	}
	for text != "" && isSpace(text[0]) {
		text = text[1:]
	}
	for text != "" && isSpace(text[len(text)-1]) {
		text = text[:len(text)-1]
	}
	if hexadecimal && !scaled {
		text += "p0"
	}
	if len(text) == 4 && strings.EqualFold(text, "-nan") {
		return Invalid(), true
	}
	n, err := strconv.ParseFloat(text, 64)
	return n, err == nil || errors.Is(err, strconv.ErrRange)
}

func isSpace(b byte) bool { return b == ' ' || b-'\t' <= '\r'-'\t' }

func parseDigits(text string) (float64, bool) {
	const mostDigits = 18
	if len(text) == 0 || len(text) > mostDigits {
		return 0, false
	}
	var n int64
	for i := range len(text) {
		if !isDigit(text[i]) {
			return 0, false
		}
		n = n*10 + int64(text[i]-'0')
	}
	return float64(n), true
}

// Invalid returns the NaN of an operation that has no result. It prints as "-nan".
func Invalid() float64 { return math.Copysign(math.NaN(), -1) }

// Power is the operator ^.
func Power(base, exponent float64) float64 {
	result := rounded.Pow(base, exponent)
	switch {
	case !math.IsNaN(result):
		return result
	case math.IsNaN(base) || math.IsNaN(exponent):
		return base + exponent
	}
	return Invalid()
}

// modulo is the operator %. The conversion forbids a fused multiply-add.
func modulo(a, b float64) float64 { return a - float64(math.Floor(a/b)*b) }

// calculate applies one of the operations from opAdd to opPower.
func calculate(op opcode, a, b float64) float64 {
	switch op {
	case opAdd:
		return a + b
	case opSubtract:
		return a - b
	case opMultiply:
		return a * b
	case opDivide:
		return a / b
	case opModulo:
		return modulo(a, b)
	}
	return Power(a, b)
}
