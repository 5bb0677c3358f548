package rounded

import "math"

const (
	ln2High  = 0x1.62e42fefa39efp-1
	ln10High = 0x1.26bb1bbb55516p+1
	// Powers up to this one are multiplied out, which is quicker.
	maxMultipliedPower = 64
)

var (
	ln2  = wide{ln2High, math.Ln2 - ln2High}
	ln10 = wide{ln10High, math.Ln10 - ln10High}

	expSeries   = inverseFactorials(0, 1, 19)
	atanhSeries = func() (terms series) {
		for odd := 1.0; odd < 34; odd += 2 {
			terms = append(terms, one.over(wide{high: odd}))
		}
		return terms
	}()
)

// logarithm takes a positive, finite number, and uses ln m = 2 atanh((m-1)/(m+1)) for m near one.
func logarithm(x float64) wide {
	mantissa, exponent := math.Frexp(x)
	if mantissa < math.Sqrt2/2 {
		mantissa, exponent = 2*mantissa, exponent-1
	}
	ratio := wide{high: mantissa - 1}.over(sum(mantissa, 1))
	half := atanhSeries.at(ratio.times(ratio), 5).times(ratio)
	return ln2.times(wide{high: float64(exponent)}).plus(wide{2 * half.high, 2 * half.low})
}

func exponential(x wide) float64 {
	const beyondRange = 750
	doublings := math.Round(x.high / math.Ln2)
	rest := x.minus(ln2.times(wide{high: doublings}))
	if math.Abs(x.high) > beyondRange {
		return math.Exp(x.high)
	}
	return math.Ldexp(expSeries.at(rest, 7).high, int(doublings))
}

func isPositiveFinite(x float64) bool { return x > 0 && x <= math.MaxFloat64 }

// Exp returns e to the power of x.
func Exp(x float64) float64 {
	if math.IsNaN(x) {
		return x
	}
	return exponential(wide{high: x})
}

// Log returns the natural logarithm.
func Log(x float64) float64 {
	if !isPositiveFinite(x) {
		return math.Log(x)
	}
	return logarithm(x).high
}

// Log10 returns the decimal logarithm.
func Log10(x float64) float64 {
	if !isPositiveFinite(x) {
		return math.Log(x)
	}
	return logarithm(x).over(ln10).high
}

// Pow returns x to the power of y.
func Pow(x, y float64) float64 {
	if y == 2 {
		return x * x
	}
	size, whole := math.Abs(x), y == math.Trunc(y)
	ordinary := isPositiveFinite(size) && math.Abs(y) < 1<<64 && (x > 0 || whole)
	switch {
	case !ordinary:
		return math.Pow(x, y)
	case whole && math.Abs(y) <= maxMultipliedPower && size > 0x1p-14 && size < 0x1p14:
		return multiplyOut(x, int(y))
	case x < 0 && math.Mod(y, 2) != 0:
		return -Pow(size, y)
	}
	return exponential(logarithm(size).times(wide{high: y}))
}

func multiplyOut(x float64, power int) float64 {
	result, square := one, wide{high: x}
	for rest := max(power, -power); rest > 0; rest >>= 1 {
		if rest&1 != 0 {
			result = result.times(square)
		}
		square = square.times(square)
	}
	if power < 0 {
		return one.over(result).high
	}
	return result.high
}
