// Package bitmaps is the commands that treat a string as bits.
package bitmaps

import (
	"encoding/binary"
	"strings"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
)

const errOffset = redis.Error("ERR bit offset is not an integer or out of range")

// Install adds the commands.
func Install(table command.Table) {
	const (
		grow    = redis.Write | redis.DenyOOM
		updates = redis.RW | redis.Access | redis.Update
	)
	looks := redis.FirstKey(redis.RO | redis.Access)
	table.AddCommands("bitmap", redis.CatBitmap, []*command.Spec{
		{Name: "setbit", Arity: 4, Flags: grow, Keys: redis.FirstKey(updates), Run: setBit, Since: "2.2.0",
			Syntax: "key offset value", Summary: "Sets one bit and returns what it was."},
		{Name: "getbit", Arity: 3, Flags: redis.ReadOnly | redis.Fast, Keys: looks, Run: getBit, Since: "2.2.0",
			Syntax: "key offset", Summary: "Reads one bit."},
		{Name: "bitcount", Arity: -2, Flags: redis.ReadOnly, Keys: looks, Run: bitCount, Since: "2.6.0",
			Syntax: "key [start end [BYTE|BIT]]", Summary: "Counts the bits that are set."},
		{Name: "bitpos", Arity: -3, Flags: redis.ReadOnly, Keys: looks, Run: bitPos, Since: "2.8.7",
			Syntax: "key bit [start [end [BYTE|BIT]]]", Summary: "Finds the first bit with a value."},
		{Name: "bitop", Arity: -4, Flags: grow, Run: bitOp, Since: "2.6.0",
			Keys:   []redis.KeySpec{redis.Key(2, redis.OW|redis.Update), redis.KeyRange(3, -1, 1, redis.RO|redis.Access)},
			Syntax: "AND|OR|XOR|NOT destkey key [key ...]", Summary: "Combines strings bit by bit and stores the result."},
		{Name: "bitfield", Arity: -2, Flags: grow, Keys: redis.FirstKey(updates | redis.VariableFlags), FindKeys: bitfieldKeys, Run: bitfield, Since: "3.2.0",
			Syntax:  "key [GET encoding offset|SET encoding offset value|INCRBY encoding offset increment|OVERFLOW behavior ...]",
			Summary: "Reads, writes and increments integers of any width inside a string."},
		{Name: "bitfield_ro", Arity: -2, Flags: redis.ReadOnly | redis.Fast, Keys: looks, Run: bitfield, Since: "6.0.0",
			Syntax: "key [GET encoding offset ...]", Summary: "Reads integers of any width inside a string."},
	}...)
}

// bitOffset reads an offset counted in units of some bits.
func bitOffset(c *command.Call, arg []byte, unit int64) (int64, error) {
	offset, err := redis.IntegerIn(arg, 0, (c.MaxStringBytes()*8-1)/unit, errOffset)
	return offset * unit, err
}

// bitAt treats the string as followed by zeros.
func bitAt(data []byte, offset int64) byte {
	if offset>>3 >= int64(len(data)) {
		return 0
	}
	return data[offset>>3] >> (7 - offset&7) & 1
}

func putBit(data []byte, offset int64, bit byte) {
	shift := 7 - offset&7
	data[offset>>3] = data[offset>>3]&^(1<<shift) | bit<<shift
}

func setBit(c *command.Call) error {
	offset, err := bitOffset(c, c.Args[2], 1)
	if err != nil {
		return err
	}
	bit, err := redis.IntegerIn(c.Args[3], 0, 1, redis.Error("ERR bit is not an integer or out of range"))
	if err != nil {
		return err
	}
	item, err := c.WriteAs(c.Args[1], store.String)
	if err != nil {
		return err
	}
	size, old := int(offset>>3)+1, bitAt(item.Bytes(), offset)
	if size > len(item.Bytes()) || old != byte(bit) {
		putBit(item.EditString(size), offset, byte(bit))
		c.Changed(item, 1, command.EventString, "setbit")
	}
	c.Int(int64(old))
	return nil
}

func getBit(c *command.Call) error {
	offset, err := bitOffset(c, c.Args[2], 1)
	if err != nil {
		return err
	}
	item, err := c.ReadAs(c.Args[1], store.String)
	if err == nil {
		c.Int(int64(bitAt(item.Bytes(), offset)))
	}
	return err
}

var operators = map[string]func(a, b uint64) uint64{
	"and": func(a, b uint64) uint64 { return a & b },
	"or":  func(a, b uint64) uint64 { return a | b },
	"xor": func(a, b uint64) uint64 { return a ^ b },
	"not": func(_, b uint64) uint64 { return ^b },
}

func bitOp(c *command.Call) error {
	name := strings.ToLower(string(c.Args[1]))
	if operators[name] == nil {
		return redis.ErrSyntax
	}
	if name == "not" && len(c.Args) != 4 {
		return redis.Error("ERR BITOP NOT must be called with a single source key.")
	}
	var sources [][]byte
	size := 0
	for _, key := range c.Args[3:] {
		item, err := c.ReadAs(key, store.String)
		if err != nil {
			return err
		}
		sources, size = append(sources, item.Bytes()), max(size, len(item.Bytes()))
	}
	result := make([]byte, size)
	if name != "not" {
		copy(result, sources[0])
		sources = sources[1:]
	}
	for _, source := range sources {
		combine(result, source, operators[name])
		if name == "and" {
			clear(result[len(source):])
		}
	}
	target := c.Write(c.Args[2])
	if size > 0 {
		target.SetString(result, 0)
		c.Changed(target, 1, command.EventString, "set")
	} else if target.Delete() {
		c.Changed(target, 1, command.EventGeneric, "del")
	}
	c.Count(size)
	return nil
}

func combine(result, source []byte, operator func(a, b uint64) uint64) {
	words := binary.LittleEndian
	for ; len(source) >= 8; result, source = result[8:], source[8:] {
		words.PutUint64(result, operator(words.Uint64(result), words.Uint64(source)))
	}
	for i, b := range source {
		result[i] = byte(operator(uint64(result[i]), uint64(b)))
	}
}
