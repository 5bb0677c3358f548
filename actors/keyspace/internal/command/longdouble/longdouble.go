// Package longdouble does the arithmetic of INCRBYFLOAT and HINCRBYFLOAT. Redis uses x86's 80-bit
// floats there, which is why 0.1 plus 0.2 prints as 0.3.
package longdouble

import (
	"bytes"
	"math/big"
	"strings"
)

const (
	mantissaBits = 64
	maxExponent  = 16384
	minExponent  = -16444
	maxTextBytes = 5119
	decimals     = 17
)

// Number is an extended-precision value other than NaN. Its zero value is zero.
type Number struct{ value *big.Float }

// Parse reads a number, refusing NaN, spaces, and what overflows or underflows.
func Parse(text []byte) (Number, bool) {
	if len(text) == 0 || len(text) > maxTextBytes || bytes.IndexByte(text, '_') >= 0 {
		return Number{}, false
	}
	literal, base := strings.ToLower(string(text)), 10
	if strings.HasSuffix(literal, "infinity") {
		literal = strings.TrimSuffix(literal, "inity")
	}
	if strings.Contains(literal, "0x") {
		base = 0
	} else if strings.Contains(literal, "p") {
		return Number{}, false
	}
	value, _, err := big.ParseFloat(literal, base, mantissaBits, big.ToNearestEven)
	if err != nil || value.IsInf() != strings.HasSuffix(literal, "inf") {
		return Number{}, false
	}
	exponent := value.MantExp(nil)
	return Number{value}, minExponent <= exponent && exponent <= maxExponent
}

// IsInf reports whether the number is infinite.
func (n Number) IsInf() bool { return n.value != nil && n.value.IsInf() }

// Sum returns a plus b as Redis stores it, or false if that is not finite.
func Sum(a, b Number) ([]byte, bool) {
	if a.IsInf() || b.IsInf() {
		return nil, false
	}
	sum := new(big.Float).SetPrec(mantissaBits)
	for _, term := range []*big.Float{a.value, b.value} {
		if term != nil {
			sum.Add(sum, term)
		}
	}
	if sum.MantExp(nil) > maxExponent {
		return nil, false
	}
	text := bytes.TrimSuffix(bytes.TrimRight(sum.Append(nil, 'f', decimals), "0"), []byte("."))
	if string(text) == "-0" {
		return text[1:], true
	}
	return text, true
}
