package bitmaps

import (
	"bytes"
	"slices"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
)

type action uint8

const (
	get action = iota
	set
	increment
)

type overflow uint8

const (
	wrap overflow = iota
	saturate
	fail
)

// field is one operation of BITFIELD.
type field struct {
	action        action
	overflow      overflow
	signed        bool
	width, offset int64
	operand       int64
}

func bitfieldKeys(args [][]byte) []redis.KeyRef {
	for rest := args[2:]; len(rest) > 0; {
		switch {
		case redis.Is(rest[0], "get") && len(rest) >= 3:
			rest = rest[3:]
		case redis.Is(rest[0], "overflow") && len(rest) >= 2:
			rest = rest[2:]
		default:
			return []redis.KeyRef{{Index: 1, Use: redis.RW | redis.Access | redis.Update}}
		}
	}
	return []redis.KeyRef{{Index: 1, Use: redis.RO | redis.Access}}
}

func parseFields(c *command.Call) (fields []field, err error) {
	var f field
	for args := c.Args[2:]; len(args) > 0; {
		taken := 4
		switch {
		case redis.Is(args[0], "get") && len(args) >= 3:
			f.action, taken = get, 3
		case redis.Is(args[0], "set") && len(args) >= 4:
			f.action = set
		case redis.Is(args[0], "incrby") && len(args) >= 4:
			f.action = increment
		case redis.Is(args[0], "overflow") && len(args) >= 2:
			mode := slices.IndexFunc([]string{wrap: "wrap", saturate: "sat", fail: "fail"}, func(word string) bool { return redis.Is(args[1], word) })
			if mode < 0 {
				return nil, redis.Error("ERR Invalid OVERFLOW type specified")
			}
			f.overflow, args = overflow(mode), args[2:]
			continue
		default:
			return nil, redis.ErrSyntax
		}
		err := f.parse(c, args[1:taken])
		if err != nil {
			return nil, err
		}
		fields, args = append(fields, f), args[taken:]
	}
	return fields, nil
}

func (f *field) parse(c *command.Call, args [][]byte) (err error) {
	const errType = redis.Error("ERR Invalid bitfield type. Use something like i16 u8. Note that u64 is not supported but i64 is.")
	widest := int64(63)
	f.signed = bytes.HasPrefix(args[0], []byte("i"))
	if f.signed {
		widest = 64
	} else if !bytes.HasPrefix(args[0], []byte("u")) {
		return errType
	}
	f.width, err = redis.IntegerIn(args[0][1:], 1, widest, errType)
	if err != nil {
		return err
	}
	index, inFields := bytes.CutPrefix(args[1], []byte("#"))
	if inFields {
		f.offset, err = bitOffset(c, index, f.width)
	} else {
		f.offset, err = bitOffset(c, args[1], 1)
	}
	if err == nil && f.action != get {
		f.operand, err = redis.Integer(args[2])
	}
	return err
}

func bitfield(c *command.Call) error {
	fields, err := parseFields(c)
	if err != nil {
		return err
	}
	size := 0
	for _, f := range fields {
		if f.action != get {
			size = max(size, int((f.offset+f.width+7)/8))
		}
	}
	find := c.ReadAs
	if size > 0 {
		find = c.WriteAs
		if c.Flags&redis.ReadOnly != 0 {
			return redis.Error("ERR BITFIELD_RO only supports the GET subcommand")
		}
	}
	item, err := find(c.Args[1], store.String)
	if err != nil {
		return err
	}
	if size > store.MaxStringBytes {
		return errOffset
	}
	data, changes := item.Bytes(), 0
	grew := size > len(data)
	if size > 0 {
		data = item.EditString(size)
	}
	c.Array(len(fields))
	for _, f := range fields {
		if f.apply(c, data) || grew && f.action != get {
			changes++
		}
	}
	if changes > 0 {
		c.Changed(item, changes, command.EventString, "setbit")
	}
	return nil
}

// apply writes the field's reply and reports whether it changed data.
func (f field) apply(c *command.Call, data []byte) bool {
	var raw uint64
	for i := range f.width {
		raw = raw<<1 | uint64(bitAt(data, f.offset+i))
	}
	old := f.truncate(int64(raw))
	if f.action == get {
		c.Int(old)
		return false
	}
	next, ok := f.result(old)
	if !ok {
		c.Null()
		return false
	}
	for i := range f.width {
		putBit(data, f.offset+i, byte(next>>(f.width-1-i)&1))
	}
	if f.action == set {
		c.Int(old)
	} else {
		c.Int(next)
	}
	return next != old
}

func (f field) truncate(value int64) int64 {
	spare := 64 - f.width
	if f.signed {
		return value << spare >> spare
	}
	return int64(uint64(value) << spare >> spare)
}

// result returns the field's new value, or false if it overflows and must fail.
func (f field) result(old int64) (int64, bool) {
	value, upward, wrapped := f.operand, f.operand >= 0 || !f.signed, false
	if f.action == increment {
		value, upward = old+f.operand, f.operand >= 0
		wrapped = value < old == upward
	}
	highest, lowest := int64(1)<<f.width-1, int64(0)
	if f.signed {
		highest, lowest = 1<<(f.width-1)-1, -1<<(f.width-1)
	}
	switch {
	case !wrapped && value == f.truncate(value), f.overflow == wrap:
		return f.truncate(value), true
	case upward:
		return highest, f.overflow == saturate
	}
	return lowest, f.overflow == saturate
}
