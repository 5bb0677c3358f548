package codecs

import (
	"math"

	"github.com/understudy-db/understudy/actors/keyspace/internal/lua"
)

const (
	// A table below this depth is packed as nil, which also ends cycles.
	maxPackDepth   = 16
	maxUnpackDepth = 1000
)

// MessagePack's type bytes. Each sized one is followed by its wider forms.
const (
	fixMap, fixArray, fixString   = 0x80, 0x90, 0xa0
	nilByte, falseByte, trueByte  = 0xc0, 0xc2, 0xc3
	float32Byte, float64Byte      = 0xca, 0xcb
	uint8Byte, int8Byte           = 0xcc, 0xd0
	string8, array16, map16       = 0xd9, 0xdc, 0xde
	negativeFixInt, lowestFixable = 0xe0, -32
)

type packer struct {
	m   *lua.Machine
	out lua.Buffer
}

func packMessages(c lua.Call) int {
	if len(c.Args) == 0 {
		c.BadArgument(0, "MessagePack pack needs input.")
	}
	p := packer{c.M, c.M.NewBuffer()}
	for i := 1; i <= len(c.Args); i++ {
		p.value(c.Get(i), 0)
	}
	return c.Return(p.out.Close())
}

func (p *packer) put(kind byte, n uint64, size int) {
	p.out.Commit(appendInteger(append(p.out.Room(1+size), kind), n, size, true))
}

func (p *packer) value(value lua.Value, depth int) {
	p.m.Step(2)
	switch value.Kind() {
	case lua.KindString:
		switch size := uint64(len(value.Text())); {
		case size < 32:
			p.put(fixString|byte(size), 0, 0)
		case size <= math.MaxUint8:
			p.put(string8, size, 1)
		default:
			p.count(string8+1, size)
		}
		p.out.Add(value.Text())
	case lua.KindNumber:
		p.number(value.Float())
	case lua.KindBoolean:
		if value.IsTrue() {
			p.put(trueByte, 0, 0)
		} else {
			p.put(falseByte, 0, 0)
		}
	default:
		if value.Table() != nil && depth < maxPackDepth {
			p.table(value.Table(), depth+1)
		} else {
			p.put(nilByte, 0, 0)
		}
	}
}

func (p *packer) count(kind16 byte, n uint64) {
	if n <= math.MaxUint16 {
		p.put(kind16, n, 2)
	} else {
		p.put(kind16+1, n, 4)
	}
}

func (p *packer) number(f float64) {
	switch n := lua.Truncate(f); {
	case float64(n) != f && float64(float32(f)) == f:
		p.put(float32Byte, uint64(math.Float32bits(float32(f))), 4)
	case float64(n) != f:
		p.put(float64Byte, math.Float64bits(f), 8)
	case n >= lowestFixable && n <= math.MaxInt8:
		p.put(byte(n), 0, 0)
	default:
		kind, size, magnitude := byte(uint8Byte), 1, uint64(n)
		if n < 0 {
			kind, magnitude = int8Byte, ^magnitude<<1
		}
		for size < 8 && magnitude>>(8*size) != 0 {
			kind, size = kind+1, 2*size
		}
		p.put(kind, uint64(n), size)
	}
}

func (p *packer) header(fixed, kind16 byte, n int) {
	if n < 16 {
		p.put(fixed|byte(n), 0, 0)
	} else {
		p.count(kind16, uint64(n))
	}
}

func (p *packer) table(table *lua.Table, depth int) {
	count, highest := listShape(table)
	if count >= 0 && count == highest {
		p.header(fixArray, array16, count)
		for i := range count {
			p.value(table.Element(i+1), depth)
		}
		return
	}
	count = 0
	for range table.Pairs() {
		count++
	}
	p.header(fixMap, map16, count)
	for key, value := range table.Pairs() {
		p.value(key, depth)
		p.value(value, depth)
	}
}

type unpacker struct {
	call lua.Call
	rest string
}

func unpackAll(c lua.Call) int {
	u := unpacker{c, c.Text(1)}
	return u.push(math.MaxInt)
}

func unpackOne(c lua.Call) int  { return unpackFrom(c, 1, c.IntOr(2, 0)) }
func unpackSome(c lua.Call) int { return unpackFrom(c, c.Int(2), c.IntOr(3, 0)) }

// unpackFrom returns the offset of the next value, or -1, and then the values.
func unpackFrom(c lua.Call, limit, offset int) int {
	data := c.Text(1)
	switch {
	case offset < 0 || limit < 0:
		c.Fail("Invalid request to unpack with offset of %d and limit of %d.", offset, len(data))
	case offset > len(data):
		c.Fail("Start offset %d greater than input length %d.", offset, len(data))
	case limit == 0 && offset == 0:
		return unpackAll(c)
	}
	u := unpacker{c, data[offset:]}
	values, next := make([]lua.Value, u.push(limit)), -1
	for i := range values {
		values[len(values)-1-i] = c.M.Pop()
	}
	if u.rest != "" {
		next = len(data) - len(u.rest)
	}
	return c.Return(lua.Int(next)) + c.ReturnAll(values...)
}

func (u *unpacker) push(limit int) (count int) {
	u.call.M.Hold()
	for ; u.rest != "" && count < limit; count++ {
		if count == lua.MaxResults {
			u.call.Fail("stack overflow (too many return values at once; use unpack_one or unpack_limit instead.)")
		}
		u.call.M.Push(u.value(0))
	}
	u.call.M.Release()
	return count
}

func (u *unpacker) bytes(size uint64) (taken string) {
	if size > uint64(len(u.rest)) {
		u.call.Fail("Missing bytes in input.")
	}
	taken, u.rest = u.rest[:size], u.rest[size:]
	return taken
}

func (u *unpacker) unsigned(size uint64) uint64 { return readInteger(u.bytes(size), true) }

func (u *unpacker) value(depth int) lua.Value {
	u.call.M.Step(2)
	if depth > maxUnpackDepth {
		u.call.Fail("MessagePack input is nested deeper than %d", maxUnpackDepth)
	}
	switch kind := u.unsigned(1); {
	case kind < fixMap || kind >= negativeFixInt:
		return lua.Number(float64(int8(kind)))
	case kind < fixArray:
		return u.pairs(kind-fixMap, depth)
	case kind < fixString:
		return u.elements(kind-fixArray, depth)
	case kind < nilByte:
		return u.call.M.NewString(u.bytes(kind - fixString))
	case kind == nilByte:
		return lua.Nil
	case kind == falseByte || kind == trueByte:
		return lua.Bool(kind == trueByte)
	case kind == float32Byte:
		return lua.Number(float64(math.Float32frombits(uint32(u.unsigned(4)))))
	case kind == float64Byte:
		return lua.Number(math.Float64frombits(u.unsigned(8)))
	case kind-uint8Byte < 3:
		return lua.Number(float64(u.unsigned(1 << (kind - uint8Byte))))
	case kind == uint8Byte+3:
		return lua.Number(float64(int64(u.unsigned(8)))) // as Redis reads it
	case kind-int8Byte < 4:
		size := uint64(1) << (kind - int8Byte)
		return lua.Number(float64(signExtend(u.unsigned(size), int(size))))
	case kind-string8 < 3:
		return u.call.M.NewString(u.bytes(u.unsigned(1 << (kind - string8))))
	case kind-array16 < 2:
		return u.elements(u.unsigned(2<<(kind-array16)), depth)
	case kind-map16 < 2:
		return u.pairs(u.unsigned(2<<(kind-map16)), depth)
	}
	u.call.Fail("Bad data format in input.")
	return lua.Nil
}

// elements lets the table grow, so that its length across a nil is what it is in Redis.
func (u *unpacker) elements(count uint64, depth int) lua.Value {
	table := u.call.M.NewTable(0, 0)
	for i := range count {
		u.call.M.SetElement(table, int(i+1), u.value(depth+1))
	}
	return table.Value()
}

func (u *unpacker) pairs(count uint64, depth int) lua.Value {
	const trustedCount = 16
	table := u.call.M.NewTable(0, int(min(count, trustedCount)))
	for range count {
		u.call.M.Set(table, u.value(depth+1), u.value(depth+1))
	}
	return table.Value()
}
