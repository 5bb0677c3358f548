// Package bitmaps is the commands that treat a string as bits.
package bitmaps

import (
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
			Syntax: "key [start [end [BYTE|BIT]]]", Summary: "Counts the bits that are set."},
		{Name: "bitpos", Arity: -3, Flags: redis.ReadOnly, Keys: looks, Run: bitPos, Since: "2.8.7",
			Syntax: "key bit [start [end [BYTE|BIT]]]", Summary: "Finds the first bit with a value."},
		{Name: "bitop", Arity: -4, Flags: grow, Run: bitOp, Since: "2.6.0",
			Keys:   []redis.KeySpec{redis.Key(2, redis.OW|redis.Update), redis.KeyRange(3, -1, 1, redis.RO|redis.Access)},
			Syntax: "AND|OR|XOR|NOT|DIFF|DIFF1|ANDOR|ONE destkey key [key ...]", Summary: "Combines strings bit by bit and stores the result."},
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
