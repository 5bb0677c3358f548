package codecs

import (
	"fmt"
	"math"
	"math/bits"

	"github.com/understudy-db/understudy/actors/keyspace/internal/lua"
)

// word rounds an argument to an integer and keeps its low 32 bits. Adding 2^52+2^51 leaves them at
// the bottom of the mantissa.
func word(c lua.Call, index int) uint32 {
	return uint32(math.Float64bits(c.Number(index) + (1<<52 + 1<<51)))
}

func bitFunctions() map[string]lua.Native {
	result := func(c lua.Call, w uint32) int { return c.ReturnNumber(float64(int32(w))) }
	unary := func(apply func(uint32) uint32) lua.Native {
		return func(c lua.Call) int { return result(c, apply(word(c, 1))) }
	}
	fold := func(apply func(a, b uint32) uint32) lua.Native {
		return func(c lua.Call) int {
			w := word(c, 1)
			for i := 2; i <= len(c.Args); i++ {
				w = apply(w, word(c, i))
			}
			return result(c, w)
		}
	}
	shift := func(apply func(w uint32, by int) uint32) lua.Native {
		return func(c lua.Call) int { return result(c, apply(word(c, 1), int(word(c, 2)&31))) }
	}
	return map[string]lua.Native{
		"tobit":   unary(func(w uint32) uint32 { return w }),
		"bnot":    unary(func(w uint32) uint32 { return ^w }),
		"bswap":   unary(bits.ReverseBytes32),
		"band":    fold(func(a, b uint32) uint32 { return a & b }),
		"bor":     fold(func(a, b uint32) uint32 { return a | b }),
		"bxor":    fold(func(a, b uint32) uint32 { return a ^ b }),
		"lshift":  shift(func(w uint32, by int) uint32 { return w << by }),
		"rshift":  shift(func(w uint32, by int) uint32 { return w >> by }),
		"arshift": shift(func(w uint32, by int) uint32 { return uint32(int32(w) >> by) }),
		"rol":     shift(bits.RotateLeft32),
		"ror":     shift(func(w uint32, by int) uint32 { return bits.RotateLeft32(w, -by) }),
		"tohex":   toHex,
	}
}

func toHex(c lua.Call) int {
	layout, digits := "%08x", int64(8)
	if len(c.Args) > 1 {
		digits = int64(int32(word(c, 2)))
	}
	if digits < 0 {
		layout, digits = "%08X", -digits
	}
	return c.ReturnString(fmt.Sprintf(layout, word(c, 1))[8-min(8, digits):])
}
