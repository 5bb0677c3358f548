package lists

import (
	"math"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command/collection"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store/list"
	"github.com/understudy-db/understudy/proto/conf"
)

// forAdding looks up a list that may gain elements.
func forAdding(c *command.Call, key []byte) (list.List, error) {
	item, err := c.WriteAs(key, store.List)
	return list.List{Item: item}, err
}

// forRemoving looks up the list in the first argument.
func forRemoving(c *command.Call) (list.List, error) {
	item, err := c.WriteAs(c.Args[1], store.List)
	return list.List{Item: item}, err
}

// shortened reports a removal, then drops or packs what is left.
func shortened(c *command.Call, l list.List, changes int, event string) {
	c.Changed(l.Item, changes, command.EventList, event)
	if l.Len() == 0 {
		c.Drop(l.Item)
	} else {
		l.Shrink()
	}
}

func linsert(c *command.Call) error {
	after, err := collection.Side(c.Args[2], "before", "after")
	if err != nil {
		return err
	}
	l, err := forAdding(c, c.Args[1])
	if err != nil {
		return err
	}
	var index int
	switch found := (search{rank: 1, matches: 1}).run(l, c.Args[3], func(at int) { index = at }); {
	case !l.Exists():
		c.Count(0)
	case found == 0:
		c.Count(-1)
	default:
		if after {
			index++
		}
		l.Insert(index, c.Args[4])
		c.Changed(l.Item, 1, command.EventList, "linsert")
		c.Count(l.Len())
	}
	return nil
}

func lset(c *command.Call) error {
	l, err := forAdding(c, c.Args[1])
	if err != nil {
		return err
	}
	index, inRange, err := position(l, c.Args[2])
	switch {
	case !l.Exists():
		return redis.ErrNoSuchKey
	case err != nil:
		return err
	case !inRange:
		return redis.Error("ERR index out of range")
	}
	l.Set(index, c.Args[3])
	shortened(c, l, 1, "lset")
	c.OK()
	return nil
}

func lrem(c *command.Call) error {
	count, err := redis.Integer(c.Args[2])
	if err != nil {
		return err
	}
	l, err := forRemoving(c)
	if err != nil {
		return err
	}
	limit := max(count, -max(count, -math.MaxInt64))
	removed := l.RemoveEqual(c.Args[3], unlimitedIfZero(int(limit)), count < 0)
	if removed > 0 {
		shortened(c, l, removed, "lrem")
	}
	c.Count(removed)
	return nil
}

func ltrim(c *command.Call) error {
	first, last, err := collection.TwoIntegers(c.Args[2:])
	if err != nil {
		return err
	}
	l, err := forRemoving(c)
	if err != nil {
		return err
	}
	length := l.Len()
	if length > 0 {
		start, kept := collection.Span(first, last, length)
		l.Remove(start+kept, length-start-kept)
		l.Remove(0, start)
		shortened(c, l, length-kept, "ltrim")
	}
	c.OK()
	return nil
}

// acceptPackedThreshold only checks its argument: lists have no form that the threshold could choose.
func acceptPackedThreshold(c *command.Call) error {
	size, ok := conf.ParseSize(string(c.Args[2]))
	if !ok || size > store.MaxStringBytes {
		return redis.Error("ERR argument must be a memory value bigger than 1 and smaller than 4gb")
	}
	c.OK()
	return nil
}
