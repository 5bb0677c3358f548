package stdlib

import (
	"math"
	"math/rand/v2"

	"github.com/understudy-db/understudy/actors/keyspace/internal/lua"
	"github.com/understudy-db/understudy/actors/keyspace/internal/rounded"
)

func installMath(m *lua.Machine) {
	const radiansPerDegree = math.Pi / 180
	generator := &generator{rand.Uint64()}
	functions := map[string]lua.Native{
		"random": generator.random, "randomseed": generator.seed,
		"max": greatest, "min": least, "modf": split, "frexp": frexp, "fmod": remainder, "mod": remainder,
		"floor": func(c lua.Call) int { return c.ReturnNumber(math.Floor(c.Number(1))) },
		"ceil":  func(c lua.Call) int { return c.ReturnNumber(math.Ceil(c.Number(1))) },
		"abs":   func(c lua.Call) int { return c.ReturnNumber(math.Abs(c.Number(1))) },
		"deg":   func(c lua.Call) int { return c.ReturnNumber(c.Number(1) / radiansPerDegree) },
		"rad":   func(c lua.Call) int { return c.ReturnNumber(c.Number(1) * radiansPerDegree) },
		"ldexp": func(c lua.Call) int { return c.ReturnNumber(math.Ldexp(c.Number(1), c.Int(2))) },
		"pow":   func(c lua.Call) int { return c.ReturnNumber(lua.Power(c.Number(1), c.Number(2))) },
		"atan2": func(c lua.Call) int { return c.ReturnNumber(rounded.Atan2(c.Number(1), c.Number(2))) },
	}
	// Outside its domain a function gives NaN, and C's differ in its sign, which shows when it is printed.
	for name, function := range map[string]func(float64) float64{
		"sqrt": math.Sqrt, "exp": rounded.Exp, "log": rounded.Log,
		"sin": rounded.Sin, "cos": rounded.Cos, "tan": rounded.Tan, "atan": rounded.Atan,
		"sinh": math.Sinh, "cosh": math.Cosh, "tanh": math.Tanh,
	} {
		functions[name] = withDomain(function, lua.Invalid())
	}
	for name, function := range map[string]func(float64) float64{"log10": rounded.Log10, "asin": rounded.Asin, "acos": rounded.Acos} {
		functions[name] = withDomain(function, math.NaN())
	}
	library := m.AddLibrary("math", functions)
	m.Define(library, "pi", lua.Number(math.Pi))
	m.Define(library, "huge", lua.Number(math.Inf(1)))
}

func withDomain(function func(float64) float64, outside float64) lua.Native {
	return func(c lua.Call) int {
		x := c.Number(1)
		result := function(x)
		switch {
		case math.IsNaN(x):
			result = x
		case math.IsNaN(result):
			result = outside
		}
		return c.ReturnNumber(result)
	}
}

func remainder(c lua.Call) int {
	a, b := c.Number(1), c.Number(2)
	result := math.Mod(a, b)
	switch {
	case math.IsNaN(a) || math.IsNaN(b):
		result = a + b
	case math.IsNaN(result):
		result = lua.Invalid()
	}
	return c.ReturnNumber(result)
}

func split(c lua.Call) int {
	whole, fraction := math.Modf(c.Number(1))
	if math.IsInf(whole, 0) {
		fraction = math.Copysign(0, whole)
	}
	return c.ReturnAll(lua.Number(whole), lua.Number(fraction))
}

func frexp(c lua.Call) int {
	fraction, exponent := math.Frexp(c.Number(1))
	return c.ReturnAll(lua.Number(fraction), lua.Int(exponent))
}

func greatest(c lua.Call) int {
	best := c.Number(1)
	for i := 2; i <= len(c.Args); i++ {
		n := c.Number(i)
		if n > best {
			best = n
		}
	}
	return c.ReturnNumber(best)
}

func least(c lua.Call) int {
	best := c.Number(1)
	for i := 2; i <= len(c.Args); i++ {
		n := c.Number(i)
		if n < best {
			best = n
		}
	}
	return c.ReturnNumber(best)
}

// generator is POSIX's lrand48, so that a seed gives the same sequence on every system.
type generator struct{ state uint64 }

func (g *generator) seed(c lua.Call) int {
	g.state = uint64(uint32(c.Int(1)))<<16 | 0x330e
	return 0
}

func (g *generator) random(c lua.Call) int {
	g.state = (g.state*0x5deece66d + 0xb) & (1<<48 - 1)
	fraction := float64(g.state>>17%math.MaxInt32) / math.MaxInt32
	low, high := 1, 0
	switch len(c.Args) {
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
		c.BadArgument(len(c.Args), "interval is empty")
	}
	return c.ReturnNumber(math.Floor(fraction*float64(high-low+1)) + float64(low))
}
