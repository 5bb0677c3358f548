package sandbox

import (
	"math"
	"math/rand/v2"

	lua "github.com/yuin/gopher-lua"
)

func (m *Machine) installMath() {
	m.library.random = rand.Uint64()
	functions := map[string]Function{
		"random": random,
		"randomseed": func(c Call) int {
			m.library.random = uint64(uint32(c.Int(1)))<<16 | 0x330e
			return 0
		},
		"max": extreme(func(a, b float64) bool { return a > b }),
		"min": extreme(func(a, b float64) bool { return a < b }),
		"modf": func(c Call) int {
			whole, fraction := math.Modf(c.Number(1))
			if math.IsInf(whole, 0) {
				fraction = 0
			}
			return c.Return(Number(whole), Number(fraction))
		},
		"frexp": func(c Call) int {
			fraction, exponent := math.Frexp(c.Number(1))
			return c.Return(Number(fraction), Number(float64(exponent)))
		},
		"ldexp": func(c Call) int { return c.ReturnNumber(math.Ldexp(c.Number(1), c.Int(2))) },
	}
	for name, fn := range map[string]func(float64) float64{
		"abs": math.Abs, "ceil": math.Ceil, "floor": math.Floor, "sqrt": math.Sqrt,
		"exp": math.Exp, "log": math.Log, "log10": log10,
		"sin": math.Sin, "cos": math.Cos, "tan": math.Tan, "asin": math.Asin, "acos": math.Acos, "atan": math.Atan,
		"sinh": math.Sinh, "cosh": math.Cosh, "tanh": math.Tanh,
		"deg": func(x float64) float64 { return x / (math.Pi / 180) },
		"rad": func(x float64) float64 { return x * (math.Pi / 180) },
	} {
		functions[name] = func(c Call) int { return c.ReturnNumber(fn(c.Number(1))) }
	}
	for name, fn := range map[string]func(a, b float64) float64{"atan2": math.Atan2, "fmod": math.Mod, "mod": math.Mod, "pow": math.Pow} {
		functions[name] = func(c Call) int { return c.ReturnNumber(fn(c.Number(1), c.Number(2))) }
	}
	library := m.AddLibrary("math", functions)
	library.RawSetString("pi", lua.LNumber(math.Pi))
	library.RawSetString("huge", lua.LNumber(math.Inf(1)))
}

// log10 is exact for powers of ten, which Go's is not. Scripts count digits with it.
func log10(x float64) float64 {
	result := math.Log10(x)
	if whole := math.Round(result); math.Abs(whole) < 300 && math.Pow10(int(whole)) == x {
		return whole
	}
	return result
}

func extreme(beats func(a, b float64) bool) Function {
	return func(c Call) int {
		best := c.Number(1)
		for i := 2; i <= c.GetTop(); i++ {
			if n := c.Number(i); beats(n, best) {
				best = n
			}
		}
		return c.ReturnNumber(best)
	}
}

// random is POSIX's lrand48, so that a seed gives the sequence that it gives in Redis.
func random(c Call) int {
	state := &c.M.library.random
	*state = (*state*0x5deece66d + 0xb) & (1<<48 - 1)
	fraction := float64(*state>>17%math.MaxInt32) / math.MaxInt32
	low, high := 1, 0
	switch c.GetTop() {
	case 0:
		return c.ReturnNumber(fraction)
	case 1:
		high = c.Int(1)
	case 2:
		low, high = c.Int(1), c.Int(2)
	default:
		c.Fail("wrong number of arguments")
	}
	if low > high {
		c.BadArgument(c.GetTop(), "interval is empty")
	}
	return c.ReturnNumber(math.Floor(fraction*float64(high-low+1)) + float64(low))
}
