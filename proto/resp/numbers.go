package resp

import (
	"bytes"
	"math"
	"strconv"
)

// ParseInt reads an integer in its one canonical form: no plus sign, spaces or leading zeros.
func ParseInt[T string | []byte](text T) (int64, bool) {
	if len(text) == 0 || len(text) > 20 {
		return 0, false
	}
	negative := text[0] == '-'
	if negative {
		text = text[1:]
	}
	if len(text) == 0 || len(text) > 19 || text[0] == '0' && (negative || len(text) > 1) {
		return 0, false
	}
	var n uint64
	for i := range len(text) {
		digit := text[i] - '0'
		if digit > 9 {
			return 0, false
		}
		n = n*10 + uint64(digit)
	}
	if negative {
		return -int64(n), n <= 1<<63
	}
	return int64(n), n < 1<<63
}

// ParseDouble reads a number as C's strtod does. It refuses NaN, spaces, and values that
// overflow or underflow.
func ParseDouble(text []byte) (float64, bool) {
	if n, ok := ParseInt(text); ok {
		return float64(n), true
	}
	if bytes.IndexByte(text, '_') >= 0 {
		return 0, false
	}
	literal, exponentMarks := string(text), "eE"
	if bytes.ContainsAny(text, "xX") {
		exponentMarks = "pP"
		if !bytes.ContainsAny(text, exponentMarks) {
			literal += "p0"
		}
	}
	f, err := strconv.ParseFloat(literal, 64)
	if err != nil || math.IsNaN(f) {
		return 0, false
	}
	if f == 0 {
		if at := bytes.IndexAny(text, exponentMarks); at >= 0 {
			text = text[:at]
		}
		return f, !bytes.ContainsAny(text, "123456789abcdefABCDEF")
	}
	return f, true
}

// AppendDouble appends the shortest digits that read back as f, laid out as Redis 7.2 does.
func AppendDouble(buf []byte, f float64) []byte {
	switch {
	case math.IsNaN(f):
		return append(buf, "nan"...)
	case math.IsInf(f, 1):
		return append(buf, "inf"...)
	case math.IsInf(f, -1):
		return append(buf, "-inf"...)
	case f == 0 && math.Signbit(f):
		return append(buf, "-0"...)
	case math.Abs(f) <= 1<<62 && f == math.Trunc(f):
		return strconv.AppendInt(buf, int64(f), 10)
	}
	var scratch [32]byte
	scientific := strconv.AppendFloat(scratch[:0], math.Abs(f), 'e', -1, 64)
	mark := bytes.IndexByte(scientific, 'e')
	digits := max(1, mark-1)
	magnitude := 0
	for _, digit := range scientific[mark+2:] {
		magnitude = magnitude*10 + int(digit-'0')
	}
	exponent := magnitude
	if scientific[mark+1] == '-' {
		exponent = -magnitude
	}
	// The power of ten of the last digit decides between plain and scientific notation.
	last := exponent - digits + 1
	if last >= 0 && magnitude < digits+7 || last < 0 && (last > -7 || magnitude < 4) {
		return strconv.AppendFloat(buf, f, 'f', -1, 64)
	}
	if f < 0 {
		buf = append(buf, '-')
	}
	return strconv.AppendInt(append(buf, scientific[:mark+2]...), int64(magnitude), 10)
}
