package rounded

import (
	"math"
	"math/big"
	"math/rand/v2"
	"testing"
)

const modelBits = 300

func exact(x float64) *big.Float { return new(big.Float).SetPrec(modelBits).SetFloat64(x) }

func nearest(x *big.Float) float64 {
	result, _ := x.Float64()
	return result
}

// taylor sums x^n/n! with the signs that repeat in a cycle of four.
func taylor(x float64, signs [4]float64) float64 {
	total, term := exact(0), exact(1)
	for n := range 150 {
		total.Add(total, exact(0).Mul(term, exact(signs[n%4])))
		term.Quo(term.Mul(term, exact(x)), exact(float64(n+1)))
	}
	return nearest(total)
}

func TestAgainstLongArithmetic(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 500 {
		x := 40*random.Float64() - 20
		check := func(name string, got, want float64) {
			if got != want {
				t.Errorf("%s of %v is %v, want %v", name, x, got, want)
			}
		}
		check("exp", Exp(x), taylor(x, [4]float64{1, 1, 1, 1}))
		check("sin", Sin(x), taylor(x, [4]float64{0, 1, 0, -1}))
		check("cos", Cos(x), taylor(x, [4]float64{1, 0, -1, 0}))

		quarters := random.IntN(400)
		root, power := exact(math.Abs(x)), exact(1)
		root.Sqrt(root.Sqrt(root))
		for range quarters {
			power.Mul(power, root)
		}
		check("a power", Pow(math.Abs(x), float64(quarters)/4), nearest(power))
		check("a negative power", Pow(math.Abs(x), -float64(quarters)/4), nearest(power.Quo(exact(1), power)))
	}
}

func TestKnownValues(t *testing.T) {
	for i, c := range [][2]float64{
		{Pow(64, 1.5), 512}, {Pow(10, 308), 1e308}, {Pow(10, -5), 1e-5}, {Pow(-2, 101), -0x1p101}, {Pow(2, -1074), 0x1p-1074},
		{Pow(2, 1024), math.Inf(1)}, {Pow(0, 0), 1}, {Pow(0.5, 1e18), 0}, {Exp(math.Inf(-1)), 0}, {Exp(1), math.E},
		{Log(2), math.Ln2}, {Log(10), math.Ln10}, {Log(1), 0}, {Log10(1e15), 15}, {Log10(0.001), -3},
		{Asin(0.5), 0.5235987755982989}, {Acos(0.5), 1.0471975511965979}, {Atan(1), math.Pi / 4}, {Atan2(1, -1), 3 * math.Pi / 4},
		{Sin(math.Pi), 1.2246467991473532e-16}, {Tan(math.Pi / 4), 0.9999999999999999},
	} {
		if c[0] != c[1] {
			t.Errorf("case %d is %v, want %v", i, c[0], c[1])
		}
	}
}
