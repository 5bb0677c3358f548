// Package hyperloglog is the commands that count distinct elements approximately.
package hyperloglog

import (
	"encoding/binary"

	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
)

// Install adds the commands.
func Install(e *engine.Engine) {
	const grow = engine.Write | engine.DenyOOM
	e.Commands.Add("hyperloglog", engine.CatHyperLogLog, []*engine.Spec{
		{Name: "pfadd", Arity: -2, Flags: grow | engine.Fast, Keys: engine.FirstKey(engine.RW | engine.Insert), Run: add, Since: "2.8.9",
			Syntax: "key [element ...]", Summary: "Shows elements to a sketch."},
		{Name: "pfcount", Arity: -2, Flags: engine.ReadOnly | engine.MayReplicate, Run: count, Since: "2.8.9",
			Keys:   []engine.KeySpec{engine.KeyRange(1, -1, 1, engine.RW|engine.Access)},
			Syntax: "key [key ...]", Summary: "Estimates how many distinct elements the sketches have seen between them."},
		{Name: "pfmerge", Arity: -2, Flags: grow, Run: merge, Since: "2.8.9",
			Keys:   []engine.KeySpec{engine.Key(1, engine.RW|engine.Access|engine.Insert), engine.KeyRange(2, -1, 1, engine.RO|engine.Access)},
			Syntax: "destkey [sourcekey ...]", Summary: "Adds what some sketches have seen to another."},
		{Name: "pfdebug", Arity: 3, Flags: grow | engine.Admin, Keys: []engine.KeySpec{engine.Key(2, engine.RW|engine.Access)}, Run: inspect, Since: "2.8.9",
			Syntax: "subcommand key", Summary: "Shows a sketch's registers or encoding, or makes it dense."},
		{Name: "pfselftest", Arity: 1, Flags: engine.Admin, Run: selfTest, Since: "2.8.9",
			Summary: "Checks the register packing and the accuracy of the estimate."},
	}...)
}

func sketchOf(item *store.Item, err error) (*store.Item, error) {
	if err == nil && item.Exists() && !isSketch(item.Bytes()) {
		return nil, errNotSketch
	}
	return item, err
}

func add(c *engine.Call) error {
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
		if changed, err = raise(item, index, rank); err != nil {
			break
		} else if changed {
			changes++
		}
	}
	if changes > 0 {
		item.EditString(0)[staleAt] |= staleBit
		c.Changed(item, changes, engine.EventString, "pfadd")
	}
	if err == nil {
		c.Flag(changes > 0)
	}
	return err
}

// union merges the sketches at the command's keys, and reports whether any is dense.
func union(c *engine.Call, r *registers) (anyDense bool, err error) {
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

func count(c *engine.Call) error {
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
		if err := r.absorb(item.Bytes()); err != nil {
			return err
		}
		binary.LittleEndian.PutUint64(item.Mutable()[cacheAt:], uint64(r.estimate()))
		c.Changed(item, 1, 0, "")
	}
	c.Int(int64(binary.LittleEndian.Uint64(item.Bytes()[cacheAt:])))
	return nil
}

func merge(c *engine.Call) error {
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
	c.Changed(item, 1, engine.EventString, "pfadd")
	if err == nil {
		c.OK()
	}
	return err
}
