// Package hyperloglog is the commands that count distinct elements approximately.
//
// A sketch is an ordinary string in Redis's format, so any client may have written its bytes, and every
// reader checks them. PFCOUNT caches its result in the string, which makes that read a change.
package hyperloglog

import (
	"encoding/binary"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
)

// Install adds the commands.
func Install(table command.Table) {
	const grow = redis.Write | redis.DenyOOM
	table.AddCommands("hyperloglog", redis.CatHyperLogLog, []*command.Spec{
		{Name: "pfadd", Arity: -2, Flags: grow | redis.Fast, Keys: redis.FirstKey(redis.RW | redis.Insert), Run: add, Since: "2.8.9",
			Syntax: "key [element ...]", Summary: "Shows elements to a sketch."},
		{Name: "pfcount", Arity: -2, Flags: redis.ReadOnly | redis.MayReplicate, Run: count, Since: "2.8.9",
			Keys:   []redis.KeySpec{redis.KeyRange(1, -1, 1, redis.RW|redis.Access)},
			Syntax: "key [key ...]", Summary: "Estimates how many distinct elements the sketches have seen between them."},
		{Name: "pfmerge", Arity: -2, Flags: grow, Run: merge, Since: "2.8.9",
			Keys:   []redis.KeySpec{redis.Key(1, redis.RW|redis.Access|redis.Insert), redis.KeyRange(2, -1, 1, redis.RO|redis.Access)},
			Syntax: "destkey [sourcekey ...]", Summary: "Adds what some sketches have seen to another."},
		{Name: "pfdebug", Arity: 3, Flags: grow | redis.Admin, Keys: []redis.KeySpec{redis.Key(2, redis.RW|redis.Access)}, Run: inspect, Since: "2.8.9",
			Syntax: "subcommand key", Summary: "Shows a sketch's registers or encoding, or makes it dense."},
		{Name: "pfselftest", Arity: 1, Flags: redis.Admin, Run: selfTest, Since: "2.8.9",
			Summary: "Checks the register packing and the accuracy of the estimate."},
	}...)
}

func sketchOf(item *store.Item, err error) (*store.Item, error) {
	if err == nil && item.Exists() && !isSketch(item.Bytes()) {
		return nil, errNotSketch
	}
	return item, err
}

func add(c *command.Call) error {
	item, err := sketchOf(c.WriteAs(c.Args[1], store.String))
	if err != nil {
		return err
	}
	changes := 0
	if !item.Exists() {
		item.SetString(emptySketch(), 0)
		changes++
	}
	for _, element := range c.Args[2:] {
		index, rank := place(element)
		var changed bool
		changed, err = raise(item, index, rank)
		if err != nil {
			break
		} else if changed {
			changes++
		}
	}
	if changes > 0 {
		item.EditString(0)[staleAt] |= staleBit
		c.Changed(item, changes, command.EventString, "pfadd")
	}
	if err == nil {
		c.Flag(changes > 0)
	}
	return err
}

// union merges the sketches at the command's keys, and reports whether any is dense.
func union(c *command.Call, r *registers) (anyDense bool, err error) {
	for _, key := range c.Args[1:] {
		item, err := sketchOf(c.ReadAs(key, store.String))
		if err == nil && item.Exists() {
			anyDense, err = anyDense || isDense(item.Bytes()), r.absorb(item.Bytes())
		}
		if err != nil {
			return false, err
		}
	}
	return anyDense, nil
}

func count(c *command.Call) error {
	if len(c.Args) > 2 {
		var r registers
		_, err := union(c, &r)
		if err == nil {
			c.Int(r.estimate())
		}
		return err
	}
	item, err := sketchOf(c.ReadAs(c.Args[1], store.String))
	if err != nil {
		return err
	}
	if !item.Exists() {
		c.Int(0)
		return nil
	}
	if item.Bytes()[staleAt]&staleBit != 0 {
		var r registers
		err := r.absorb(item.Bytes())
		if err != nil {
			return err
		}
		binary.LittleEndian.PutUint64(item.Mutable()[cacheAt:], uint64(r.estimate()))
		c.Changed(item, 1, 0, "")
	}
	c.Int(int64(binary.LittleEndian.Uint64(item.Bytes()[cacheAt:])))
	return nil
}

func merge(c *command.Call) error {
	var r registers
	anyDense, err := union(c, &r)
	if err != nil {
		return err
	}
	item := c.Write(c.Args[1])
	if !item.Exists() {
		item.SetString(emptySketch(), 0)
	}
	if anyDense {
		err = makeDense(item)
	}
	for index := 0; err == nil && index < registerCount; index++ {
		if r[index] > 0 {
			_, err = raise(item, index, r[index])
		}
	}
	item.EditString(0)[staleAt] |= staleBit
	c.Changed(item, 1, command.EventString, "pfadd")
	if err == nil {
		c.OK()
	}
	return err
}
