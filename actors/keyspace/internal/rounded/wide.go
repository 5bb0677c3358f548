// Package rounded has elementary functions whose results are the nearest float64 to the true value.
//
// Package math may be off in the last place, and C's library almost never is. Scripts and stored
// distances show that digit: 64^1.5 must not be just under 512. So each function here works with
// about 70 good bits, held as the sum of two floats, and rounds once at the end. It can go wrong
// only where the true value lies within a hair of the middle between two floats.
package rounded

import "math"

// wide is the number high + low, in which high is that sum rounded.
type wide struct{ high, low float64 }

var one = wide{high: 1}

// sum is exact.
func sum(a, b float64) wide {
	high := a + b
	fromB := high - a
	return wide{high, (a - (high - fromB)) + (b - fromB)}
}

// product is exact. The conversion forbids the compiler to fuse the multiplication with a later sum.
func product(a, b float64) wide {
	high := float64(a * b)
	return wide{high, math.FMA(a, b, -high)}
}

// normal needs high to be the larger.
func normal(high, low float64) wide {
	total := high + low
	return wide{total, low - (total - high)}
}

func (a wide) negated() wide { return wide{-a.high, -a.low} }

func (a wide) plus(b wide) wide {
	s := sum(a.high, b.high)
	return normal(s.high, s.low+(a.low+b.low))
}

func (a wide) minus(b wide) wide { return a.plus(b.negated()) }

func (a wide) times(b wide) wide {
	p := product(a.high, b.high)
	return normal(p.high, p.low+(a.high*b.low+a.low*b.high))
}

func (a wide) over(b wide) wide {
	quotient := a.high / b.high
	rest := a.minus(b.times(wide{high: quotient}))
	return normal(quotient, rest.high/b.high)
}

func (a wide) root() wide {
	guess := math.Sqrt(a.high)
	if guess == 0 {
		return wide{}
	}
	return normal(guess, a.minus(product(guess, guess)).high/(2*guess))
}

// series is the coefficients of a polynomial, from the constant up.
type series []wide

// at evaluates the polynomial. Only the leading terms are large enough to need wide arithmetic.
func (s series) at(x wide, leading int) wide {
	var total wide
	for i := len(s) - 1; i >= leading; i-- {
		total.high = total.high*x.high + s[i].high
	}
	for i := leading - 1; i >= 0; i-- {
		total = total.times(x).plus(s[i])
	}
	return total
}

// inverseFactorials returns 1/first!, 1/(first+step)! and so on.
func inverseFactorials(first, step, count int) series {
	var terms series
	term := one
	for n := 0; len(terms) < count; n++ {
		term = term.over(wide{high: float64(max(n, 1))})
		if n >= first && (n-first)%step == 0 {
			terms = append(terms, term)
		}
	}
	return terms
}
