package hashes

import (
	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command/collection"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command/longdouble"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store/hash"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store/packed"
)

func forWriting(c *command.Call) (hash.Hash, error) {
	item, err := c.WriteAs(c.Args[1], store.Hash)
	return hash.Hash{Item: item}, err
}

func setFields(c *command.Call) (added int, err error) {
	pairs := c.Args[2:]
	if len(pairs)%2 != 0 {
		return 0, c.WrongArity()
	}
	h, err := forWriting(c)
	if err != nil {
		return 0, err
	}
	reapNamed(c, h, pairs, 2)
	added = h.Put(pairs...)
	c.Changed(h.Item, len(pairs)/2, command.EventHash, "hset")
	return added, nil
}

func hset(c *command.Call) error {
	added, err := setFields(c)
	if err == nil {
		c.Count(added)
	}
	return err
}

func hmset(c *command.Call) error {
	_, err := setFields(c)
	if err == nil {
		c.OK()
	}
	return err
}

func hsetnx(c *command.Call) error {
	h, err := forWriting(c)
	if err != nil {
		return err
	}
	reapNamed(c, h, c.Args[2:3], 1)
	_, _, found := h.Get(c.Args[2])
	if !found {
		h.Put(c.Args[2:]...)
		c.Changed(h.Item, 1, command.EventHash, "hset")
	}
	c.Flag(!found)
	return nil
}

func hincrby(c *command.Call) error {
	increment, err := redis.Integer(c.Args[3])
	if err != nil {
		return err
	}
	h, err := forWriting(c)
	if err != nil {
		return err
	}
	var current int64
	reapNamed(c, h, c.Args[2:3], 1)
	value, expireAt, found := h.Get(c.Args[2])
	if found {
		var isInt bool
		current, isInt = value.Int()
		if !isInt {
			return redis.Error("ERR hash value is not an integer")
		}
	}
	sum := current + increment
	if sum < current != (increment < 0) {
		return redis.Error("ERR increment or decrement would overflow")
	}
	var scratch packed.Scratch
	h.PutUntil(expireAt, c.Args[2], packed.Number(sum).Bytes(&scratch))
	c.Changed(h.Item, 1, command.EventHash, "hincrby")
	c.Int(sum)
	return nil
}

func hincrbyfloat(c *command.Call) error {
	increment, ok := longdouble.Parse(c.Args[3])
	if !ok {
		return redis.ErrNotFloat
	}
	if increment.IsInf() {
		return redis.Error("ERR value is NaN or Infinity")
	}
	h, err := forWriting(c)
	if err != nil {
		return err
	}
	var current longdouble.Number
	reapNamed(c, h, c.Args[2:3], 1)
	value, expireAt, found := h.Get(c.Args[2])
	if found {
		current, ok = longdouble.Parse(value.Bytes(new(packed.Scratch)))
		if !ok {
			return redis.Error("ERR hash value is not a float")
		}
	}
	sum, finite := longdouble.Sum(current, increment)
	if !finite {
		return redis.Error("ERR increment would produce NaN or Infinity")
	}
	h.PutUntil(expireAt, c.Args[2], sum)
	c.Changed(h.Item, 1, command.EventHash, "hincrbyfloat")
	c.Propagate(wordHSet, c.Args[1], c.Args[2], sum)
	if expireAt != 0 {
		// Not HSETEX, which a replica of Redis 7.4 lacks.
		propagateWithFields(c, c.Args[2:3], 1, wordHPExpireAt, c.Args[1], redis.Digits(expireAt))
	}
	c.Bulk(sum)
	return nil
}

func hdel(c *command.Call) error {
	h, err := forWriting(c)
	if err != nil {
		return err
	}
	if mayHaveExpired(c, h) {
		deleteLive(c, h, c.Args[2:])
		return nil
	}
	count := 0
	for _, field := range c.Args[2:] {
		if h.Remove(field) {
			count++
		}
	}
	collection.Removed(c, h.Item, count, h.Len(), command.EventHash, "hdel")
	c.Count(count)
	return nil
}

// deleteLive leaves expired fields to expire, and so must not name them to replicas.
func deleteLive(c *command.Call, h hash.Hash, fields [][]byte) {
	var deleted [][]byte
	for _, field := range fields {
		if isLive(c, h, field) {
			h.Remove(field)
			deleted = append(deleted, field)
		}
	}
	removed(c, h, deleted)
	c.Count(len(deleted))
}
