package rdb

import (
	"encoding/binary"
	"math"
	"math/bits"
)

// LZF is a run of commands. A byte below 32 is followed by one more literal than its value. Any
// other holds a match's length less two in its top three bits (seven: add the next byte) and the
// top five bits of its distance less one, whose low byte comes last.
const (
	lzfMaxLiterals = 32
	lzfMaxDistance = 1 << 13
	lzfMaxMatch    = 2 + 7 + 255
	lzfMaxGrowth   = lzfMaxMatch / 3
	lzfHashBits    = 13
)

// compressor remembers where sequences were last seen. Positions go on counting from one input to
// the next, so the table never needs clearing between them.
type compressor struct {
	seen [1 << lzfHashBits]uint32
	base uint32
}

// compress appends the compressed input, or reports false if that would pass limit bytes.
func (c *compressor) compress(out, in []byte, limit int) ([]byte, bool) {
	if len(in) > math.MaxInt32 {
		return out, false
	}
	if c.base > math.MaxInt32 {
		*c = compressor{}
	}
	base := c.base + 1
	c.base += uint32(len(in))
	limit += len(out)
	literalsFrom := 0
	for at := 0; at+4 <= len(in) && len(out) <= limit; {
		word := binary.LittleEndian.Uint32(in[at:])
		slot := &c.seen[word*2654435761>>(32-lzfHashBits)]
		earlier := int(*slot) - int(base)
		*slot = base + uint32(at)
		if earlier < 0 || at-earlier > lzfMaxDistance || binary.LittleEndian.Uint32(in[earlier:]) != word {
			// The longer nothing matches, the larger the steps.
			at += 1 + min((at-literalsFrom)>>5, 32)
			continue
		}
		length := commonPrefix(in[earlier:], in[at:min(len(in), at+lzfMaxMatch)])
		out = appendLiterals(out, in[literalsFrom:at])
		distance := at - earlier - 1
		if length < 9 {
			out = append(out, byte((length-2)<<5|distance>>8), byte(distance))
		} else {
			out = append(out, byte(7<<5|distance>>8), byte(length-9), byte(distance))
		}
		at += length
		literalsFrom = at
	}
	if len(out)+len(in)-literalsFrom > limit {
		return out, false
	}
	out = appendLiterals(out, in[literalsFrom:])
	return out, len(out) <= limit
}

func commonPrefix(longer, shorter []byte) int {
	n := 0
	for ; n+8 <= len(shorter); n += 8 {
		difference := binary.LittleEndian.Uint64(longer[n:]) ^ binary.LittleEndian.Uint64(shorter[n:])
		if difference != 0 {
			return n + bits.TrailingZeros64(difference)/8
		}
	}
	for n < len(shorter) && longer[n] == shorter[n] {
		n++
	}
	return n
}

func appendLiterals(out, literals []byte) []byte {
	for len(literals) > 0 {
		n := min(len(literals), lzfMaxLiterals)
		out = append(append(out, byte(n-1)), literals[:n]...)
		literals = literals[n:]
	}
	return out
}

// decompress reports whether in fills out exactly.
func decompress(out, in []byte) bool {
	at := 0
	for len(in) > 0 {
		command := int(in[0])
		if command < lzfMaxLiterals {
			n := command + 1
			if n >= len(in) || n > len(out)-at {
				return false
			}
			at += copy(out[at:], in[1:1+n])
			in = in[1+n:]
			continue
		}
		length := command>>5 + 2
		if length == 9 && len(in) > 1 {
			length, in = length+int(in[1]), in[1:]
		}
		if len(in) < 2 {
			return false
		}
		from, end := at-(command&31<<8|int(in[1]))-1, at+length
		in = in[2:]
		if from < 0 || end > len(out) {
			return false
		}
		// A match may overlap what it produces.
		for at < end {
			at += copy(out[at:end], out[from:at])
		}
	}
	return at == len(out)
}
