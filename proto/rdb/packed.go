package rdb

import (
	"encoding/binary"
	"math"

	"github.com/understudy-db/understudy/proto/resp"
)

// The layouts that Redis keeps small collections in, and saves as they are.

const (
	packedEnd          = 0xFF
	listpackHeaderSize = 6
	uncountable        = math.MaxUint16
)

// cursor walks a packed value. Running past its end makes it bad.
type cursor struct {
	rest []byte
	bad  bool
}

func (c *cursor) take(n int) []byte {
	if n < 0 || n > len(c.rest) {
		c.rest, c.bad = nil, true
		return make([]byte, 8)
	}
	taken := c.rest[:n:n]
	c.rest = c.rest[n:]
	return taken
}

func (c *cursor) byte() byte     { return c.take(1)[0] }
func (c *cursor) uint32() int    { return int(binary.LittleEndian.Uint32(c.take(4))) }
func (c *cursor) more() bool     { return len(c.rest) > 0 && c.rest[0] != packedEnd }
func (c *cursor) finished() bool { return !c.bad && len(c.rest) == 1 }

func (in *input) listpack(items [][]byte) [][]byte {
	data, before := in.string(), len(items)
	c := cursor{rest: data}
	size, count := c.uint32(), int(binary.LittleEndian.Uint16(c.take(2)))
	for c.more() {
		left := len(c.rest)
		items = append(items, in.listpackElement(&c))
		c.take(backLengthSize(left - len(c.rest)))
	}
	if !c.finished() || size != len(data) || count != uncountable && count != len(items)-before {
		in.corrupt("invalid listpack")
	}
	return items
}

func (in *input) listpackElement(c *cursor) []byte {
	switch first := c.byte(); {
	case first < 0x80:
		return in.digits(int64(first))
	case first < 0xC0:
		return c.take(int(first & 0x3F))
	case first < 0xE0:
		return in.digits((int64(first)<<8 | int64(c.byte())) << 51 >> 51)
	case first < 0xF0:
		return c.take(int(first&0x0F)<<8 | int(c.byte()))
	case first == 0xF0:
		return c.take(c.uint32())
	case first <= 0xF3:
		return in.digits(signed(c.take(int(first-0xF1) + 2)))
	case first == 0xF4:
		return in.digits(signed(c.take(8)))
	}
	return c.take(-1)
}

// backLengthSize returns how many bytes repeat an element's size behind it. The odd bounds are
// those of the format.
func backLengthSize(size int) int {
	switch {
	case size < 1<<7:
		return 1
	case size < 1<<14-1:
		return 2
	case size < 1<<21-1:
		return 3
	case size < 1<<28-1:
		return 4
	}
	return 5
}

func appendBackLength(buf []byte, size int) []byte {
	n := backLengthSize(size) - 1
	buf = append(buf, byte(size>>(7*n)))
	for n--; n >= 0; n-- {
		buf = append(buf, byte(size>>(7*n))|0x80)
	}
	return buf
}

func appendListpackInt(buf []byte, n int64) []byte {
	switch {
	case 0 <= n && n < 0x80:
		return append(buf, byte(n), 1)
	case -1<<12 <= n && n < 1<<12:
		return append(buf, 0xC0|byte(n>>8)&0x1F, byte(n), 2)
	case n == int64(int32(n)):
		return append(binary.LittleEndian.AppendUint32(append(buf, 0xF3), uint32(n)), 5)
	}
	return append(binary.LittleEndian.AppendUint64(append(buf, 0xF4), uint64(n)), 9)
}

func appendListpackString(buf, text []byte) []byte {
	n, isInt := resp.ParseInt(text)
	if isInt {
		return appendListpackInt(buf, n)
	}
	start := len(buf)
	switch size := len(text); {
	case size < 1<<6:
		buf = append(buf, 0x80|byte(size))
	case size < 1<<12:
		buf = append(buf, 0xE0|byte(size>>8), byte(size))
	default:
		buf = binary.LittleEndian.AppendUint32(append(buf, 0xF0), uint32(size))
	}
	buf = append(buf, text...)
	return appendBackLength(buf, len(buf)-start)
}

func (in *input) ziplist(items [][]byte) [][]byte {
	data, before := in.string(), len(items)
	c := cursor{rest: data}
	size, _, count := c.uint32(), c.uint32(), int(binary.LittleEndian.Uint16(c.take(2)))
	for c.more() {
		// The size of the element before.
		if c.byte() == 0xFE {
			c.take(4)
		}
		items = append(items, in.ziplistElement(&c))
	}
	if !c.finished() || size != len(data) || count != uncountable && count != len(items)-before {
		in.corrupt("invalid ziplist")
	}
	return items
}

var ziplistIntSizes = [256]int{0xFE: 1, 0xC0: 2, 0xF0: 3, 0xD0: 4, 0xE0: 8}

func (in *input) ziplistElement(c *cursor) []byte {
	switch first := c.byte(); {
	case first < 0x40:
		return c.take(int(first))
	case first < 0x80:
		return c.take(int(first&0x3F)<<8 | int(c.byte()))
	case first < 0xC0:
		return c.take(int(binary.BigEndian.Uint32(c.take(4))))
	case ziplistIntSizes[first] > 0:
		return in.digits(signed(c.take(ziplistIntSizes[first])))
	case 0xF1 <= first && first <= 0xFD:
		return in.digits(int64(first - 0xF1))
	}
	return c.take(-1)
}

func (in *input) zipmap(items [][]byte) [][]byte {
	c := cursor{rest: in.string()}
	size := func() int {
		first := c.byte()
		if first < 0xFE {
			return int(first)
		}
		return c.uint32()
	}
	for c.take(1); c.more(); {
		field := c.take(size())
		valueSize, padding := size(), c.byte()
		items = append(items, field, c.take(valueSize))
		c.take(int(padding))
	}
	if !c.finished() {
		in.corrupt("invalid zipmap")
	}
	return items
}

func (in *input) intset(items [][]byte) [][]byte {
	c := cursor{rest: in.string()}
	width, count := c.uint32(), c.uint32()
	if c.bad || width != 2 && width != 4 && width != 8 || len(c.rest) != width*count {
		in.corrupt("invalid intset")
		return items
	}
	for range count {
		items = append(items, in.digits(signed(c.take(width))))
	}
	return items
}
