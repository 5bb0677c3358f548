package codecs

import (
	"math"
	"strings"

	"github.com/understudy-db/understudy/actors/keyspace/internal/lua"
)

const maxIntegerBytes = 32

// field is one item of a struct format, with the byte order and alignment in force.
type field struct {
	letter    byte
	size      int
	bigEndian bool
	alignment int
}

var fieldSizes = map[byte]int{'b': 1, 'B': 1, 'h': 2, 'H': 2, 'i': 4, 'I': 4, 'l': 8, 'L': 8, 'T': 8, 'f': 4, 'd': 8, 'x': 1, 'c': 1, 's': 0}

// fields yields the items of the format in the first argument. Sizes are those of 64-bit Linux.
func fields(c lua.Call) func(yield func(field) bool) {
	return func(yield func(field) bool) {
		format, next := c.Text(1), field{alignment: 1}
		number := func(otherwise int) (n int) {
			if format == "" || format[0]-'0' > 9 {
				return otherwise
			}
			for ; format != "" && format[0]-'0' <= 9; format = format[1:] {
				if n >= math.MaxInt32/10 {
					c.Fail("integral size overflow")
				}
				n = n*10 + int(format[0]-'0')
			}
			return n
		}
		for format != "" {
			c.M.Step(1)
			next.letter, format = format[0], format[1:]
			size, isField := fieldSizes[next.letter]
			switch next.letter {
			case ' ':
			case '<', '>', '=':
				next.bigEndian = next.letter == '>'
			case '!':
				next.alignment = number(8)
				if next.alignment == 0 || next.alignment&(next.alignment-1) != 0 {
					c.Fail("alignment %d is not a power of 2", next.alignment)
				}
			case 'c':
				size = number(size)
			case 'i', 'I':
				size = number(size)
				if size > maxIntegerBytes {
					c.Fail("integral size %d is larger than limit of %d", size, maxIntegerBytes)
				}
			default:
				if !isField {
					c.BadArgument(1, "invalid format option '"+string([]byte{next.letter})+"'")
				}
			}
			next.size = size
			if isField && !yield(next) {
				return
			}
		}
	}
}

func (f field) padding(offset int) int {
	if f.size == 0 || f.letter == 'c' {
		return 0
	}
	unit := min(f.size, f.alignment)
	return (unit - offset&(unit-1)) & (unit - 1)
}

func appendInteger(out []byte, n uint64, size int, bigEndian bool) []byte {
	for i := range size {
		if bigEndian {
			i = size - 1 - i
		}
		out = append(out, byte(n>>(8*i)))
	}
	return out
}

func readInteger(data string, bigEndian bool) (n uint64) {
	for i := range len(data) {
		if !bigEndian {
			i = len(data) - 1 - i
		}
		n = n<<8 | uint64(data[i])
	}
	return n
}

func signExtend(n uint64, size int) int64 {
	spare := 64 - 8*min(size, 8)
	return int64(n<<spare) >> spare
}

func packStruct(c lua.Call) int {
	out, index := c.M.NewBuffer(), 1
	addInteger := func(n uint64, size int, bigEndian bool) {
		out.Commit(appendInteger(out.Room(size), n, size, bigEndian))
	}
	for f := range fields(c) {
		addInteger(0, f.padding(out.Len()), false)
		if f.letter == 'x' {
			out.AddByte(0)
			continue
		}
		index++
		if f.letter != 'c' && f.letter != 's' {
			addInteger(f.encode(c.Number(index)), f.size, f.bigEndian)
			continue
		}
		text := c.Text(index)
		if len(text) < f.size {
			c.BadArgument(index+1, "string too short")
		} else if f.size > 0 {
			text = text[:f.size]
		}
		out.Add(text)
		if f.letter == 's' {
			out.AddByte(0)
		}
	}
	return c.Return(out.Close())
}

func (f field) encode(n float64) uint64 {
	switch {
	case f.letter == 'f':
		return uint64(math.Float32bits(float32(n)))
	case f.letter == 'd':
		return math.Float64bits(n)
	case n >= 1<<64:
		return 0
	case n >= 1<<63:
		return uint64(n)
	}
	return uint64(lua.Truncate(n))
}

func (f field) decode(data string) float64 {
	switch n := readInteger(data, f.bigEndian); {
	case f.letter == 'f':
		return float64(math.Float32frombits(uint32(n)))
	case f.letter == 'd':
		return math.Float64frombits(n)
	case f.letter >= 'a':
		return float64(signExtend(n, f.size))
	default:
		return float64(n)
	}
}

func unpackStruct(c lua.Call) int {
	data, at := c.Text(2), c.IntOr(3, 1)-1
	if at < 0 {
		c.BadArgument(3, "offset must be 1 or greater")
	}
	var results []lua.Value
	for f := range fields(c) {
		at += f.padding(at)
		if f.letter == 'c' && f.size == 0 {
			f.size, results = previousSize(c, results), results[:len(results)-1]
		}
		if f.size < 0 || f.size > len(data)-at {
			c.BadArgument(2, "data string too short")
		}
		switch f.letter {
		case 'x':
		case 'c':
			results = append(results, c.M.NewString(data[at:at+f.size]))
		case 's':
			text, _, ended := strings.Cut(data[at:], "\x00")
			if !ended {
				c.Fail("unfinished string in data")
			}
			results, f.size = append(results, c.M.NewString(text)), len(text)+1
		default:
			results = append(results, lua.Number(f.decode(data[at:at+f.size])))
		}
		at += f.size
		if len(results) >= lua.MaxResults {
			c.Fail("stack overflow (too many results)")
		}
	}
	return c.ReturnAll(results...) + c.ReturnNumber(float64(at+1))
}

func previousSize(c lua.Call, results []lua.Value) int {
	if len(results) > 0 {
		size, ok := results[len(results)-1].ToNumber()
		if ok {
			return int(max(-1, min(math.MaxInt32, lua.Truncate(size))))
		}
	}
	return c.Fail("format 'c0' needs a previous size")
}

func structSize(c lua.Call) int {
	size := 0
	for f := range fields(c) {
		if f.letter == 's' {
			c.BadArgument(1, "option 's' has no fixed size")
		} else if f.letter == 'c' && f.size == 0 {
			c.BadArgument(1, "option 'c0' has no fixed size")
		}
		size += f.padding(size) + f.size
	}
	return c.ReturnNumber(float64(size))
}
