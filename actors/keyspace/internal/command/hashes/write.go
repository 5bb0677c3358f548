package hashes

import (
	"github.com/understudy-db/understudy/actors/keyspace/internal/command/collection"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command/longdouble"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store/hash"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store/packed"
)

func forWriting(c *engine.Call) (hash.Hash, error) {
	item, err := c.WriteAs(c.Args[1], store.Hash)
	return hash.Hash{Item: item}, err
}

func setFields(c *engine.Call) (added int, err error) {
	pairs := c.Args[2:]
	if len(pairs)%2 != 0 {
		return 0, c.WrongArity()
	}
	h, err := forWriting(c)
	if err != nil {
		return 0, err
	}
	added = h.Put(pairs...)
	c.Changed(h.Item, len(pairs)/2, engine.EventHash, "hset")
	return added, nil
}

func hset(c *engine.Call) error {
	added, err := setFields(c)
	if err == nil {
		c.Count(added)
	}
	return err
}

func hmset(c *engine.Call) error {
	_, err := setFields(c)
	if err == nil {
		c.OK()
	}
	return err
}

func hsetnx(c *engine.Call) error {
	h, err := forWriting(c)
	if err != nil {
		return err
	}
	_, found := h.Get(c.Args[2])
	if !found {
		h.Put(c.Args[2:]...)
		c.Changed(h.Item, 1, engine.EventHash, "hset")
	}
	c.Flag(!found)
	return nil
}

func hincrby(c *engine.Call) error {
	increment, err := engine.Integer(c.Args[3])
	if err != nil {
		return err
	}
	h, err := forWriting(c)
	if err != nil {
		return err
	}
	var current int64
	if value, found := h.Get(c.Args[2]); found {
		var isInt bool
		if current, isInt = value.Int(); !isInt {
			return engine.Error("ERR hash value is not an integer")
		}
	}
	sum := current + increment
	if sum < current != (increment < 0) {
		return engine.Error("ERR increment or decrement would overflow")
	}
	var scratch packed.Scratch
	h.Put(c.Args[2], packed.Number(sum).Bytes(&scratch))
	c.Changed(h.Item, 1, engine.EventHash, "hincrby")
	c.Int(sum)
	return nil
}

var wordHSet = []byte("HSET")

func hincrbyfloat(c *engine.Call) error {
	increment, ok := longdouble.Parse(c.Args[3])
	if !ok {
		return engine.ErrNotFloat
	}
	if increment.IsInf() {
		return engine.Error("ERR value is NaN or Infinity")
	}
	h, err := forWriting(c)
	if err != nil {
		return err
	}
	var current longdouble.Number
	if value, found := h.Get(c.Args[2]); found {
		if current, ok = longdouble.Parse(value.Bytes(new(packed.Scratch))); !ok {
			return engine.Error("ERR hash value is not a float")
		}
	}
	sum, finite := longdouble.Sum(current, increment)
	if !finite {
		return engine.Error("ERR increment would produce NaN or Infinity")
	}
	h.Put(c.Args[2], sum)
	c.Changed(h.Item, 1, engine.EventHash, "hincrbyfloat")
	c.Propagate(wordHSet, c.Args[1], c.Args[2], sum)
	c.Bulk(sum)
	return nil
}

func hdel(c *engine.Call) error {
	h, err := forWriting(c)
	if err != nil {
		return err
	}
	removed := 0
	for _, field := range c.Args[2:] {
		if h.Remove(field) {
			removed++
		}
	}
	collection.Removed(c, h.Item, removed, h.Len(), engine.EventHash, "hdel")
	c.Count(removed)
	return nil
}
