package rounded

import "math"

const (
	// A quarter turn is the sum of these three.
	quarterHigh   = 0x1.921fb54442d18p+0
	quarterMiddle = 0x1.1a62633145c07p-54
	quarterLow    = math.Pi/2 - quarterHigh - quarterMiddle

	// Larger angles are left to package math. Smaller ones equal their own sine.
	largestAngle  = 0x1p45
	smallestAngle = 0x1p-500
)

var (
	sineSeries   = inverseFactorials(1, 2, 12)
	cosineSeries = inverseFactorials(0, 2, 12)
)

// sine returns the sine of an angle plus some quarter turns.
func sine(angle float64, quarters int64) wide {
	turns := math.Round(angle / quarterHigh)
	rest := wide{high: angle}
	for _, part := range [...]float64{quarterHigh, quarterMiddle, quarterLow} {
		taken := product(turns, part)
		rest = rest.minus(wide{high: taken.high}).minus(wide{high: taken.low})
	}
	quarters += int64(turns)
	square := rest.times(rest).negated()
	var result wide
	if quarters&1 == 0 {
		result = sineSeries.at(square, 5).times(rest)
	} else {
		result = cosineSeries.at(square, 5)
	}
	if quarters&2 != 0 {
		return result.negated()
	}
	return result
}

func isModerate(x float64) bool { return math.Abs(x) > smallestAngle && math.Abs(x) < largestAngle }

// Sin returns the sine.
func Sin(x float64) float64 {
	if !isModerate(x) {
		return math.Sin(x)
	}
	return sine(x, 0).high
}

// Cos returns the cosine.
func Cos(x float64) float64 {
	if !isModerate(x) {
		return math.Cos(x)
	}
	return sine(x, 1).high
}

// Tan returns the tangent.
func Tan(x float64) float64 {
	if !isModerate(x) {
		return math.Tan(x)
	}
	return sine(x, 0).over(sine(x, 1)).high
}

// direction turns the point back by a guess at its angle, and adds the tiny angle that is left.
func direction(y, x wide) float64 {
	guess := math.Atan2(y.high, x.high)
	sin, cos := sine(guess, 0), sine(guess, 1)
	across := y.times(cos).minus(x.times(sin))
	along := x.high*cos.high + y.high*sin.high
	return guess + across.high/along
}

// Atan2 returns the angle of the point (x, y).
func Atan2(y, x float64) float64 {
	if !isModerate(x) || !isModerate(y) {
		return math.Atan2(y, x)
	}
	return direction(wide{high: y}, wide{high: x})
}

// Atan returns the inverse of the tangent.
func Atan(x float64) float64 { return Atan2(x, 1) }

// otherLeg completes a right triangle whose hypotenuse is one.
func otherLeg(leg float64) wide { return sum(1, leg).times(sum(1, -leg)).root() }

// Asin returns the inverse of the sine.
func Asin(x float64) float64 {
	if !isModerate(x) || math.Abs(x) >= 1 {
		return math.Asin(x)
	}
	return direction(wide{high: x}, otherLeg(x))
}

// Acos returns the inverse of the cosine.
func Acos(x float64) float64 {
	if !isModerate(x) || math.Abs(x) >= 1 {
		return math.Acos(x)
	}
	return direction(otherLeg(x), wide{high: x})
}
