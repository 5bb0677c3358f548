package zsets

import (
	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command/collection"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store/zset"
)

// direction is the end of a sorted set that a command starts from.
type direction struct {
	reverse    bool
	popEvent   string
	popCommand []byte
}

var (
	ascending  = &direction{popEvent: "zpopmin", popCommand: []byte("ZPOPMIN")}
	descending = &direction{popEvent: "zpopmax", popCommand: []byte("ZPOPMAX"), reverse: true}
)

// take replies with the n outermost entries, flat or as pairs, and removes them.
func (d *direction) take(c *command.Call, z zset.SortedSet, n int, nested bool) {
	taken := span{n: n, reverse: d.reverse}
	if d.reverse {
		taken.rank = z.Len() - n
	}
	taken.walk(z, func(entry zset.Entry) bool {
		if nested {
			c.Array(2)
		}
		entry.Member.Reply(c.Writer)
		c.Double(entry.Score)
		return true
	})
	taken.remove(c, z, d.popEvent)
}

func (d *direction) pop(c *command.Call) (err error) {
	counted, count := len(c.Args) == 3, 1
	if len(c.Args) > 3 {
		return redis.ErrSyntax
	}
	if counted {
		count, err = collection.AtLeast(c.Args[2], 0, redis.ErrNotPositive)
		if err != nil {
			return err
		}
	}
	z, err := forWriting(c)
	if err != nil {
		return err
	}
	n := min(count, z.Len())
	if counted {
		collection.BeginList(c, n, true)
	} else {
		c.Array(2 * n)
	}
	d.take(c, z, n, counted && c.RESP3)
	return nil
}

func (d *direction) blockingPop(c *command.Call) error {
	return collection.BlockingPop(c, d.reverse).Serve(c, store.SortedSet, func(item *store.Item) {
		c.Array(3)
		c.Bulk(item.Key())
		d.take(c, zset.SortedSet{Item: item}, 1, false)
		c.Propagate(d.popCommand, item.Key())
	})
}

func multiPop(c *command.Call) error {
	pop, err := collection.MultiPop(c, "min", "max")
	if err != nil {
		return err
	}
	d := ascending
	if pop.FromEnd {
		d = descending
	}
	return pop.Serve(c, store.SortedSet, func(item *store.Item) {
		z := zset.SortedSet{Item: item}
		n := min(pop.Count, z.Len())
		c.Array(2)
		c.Bulk(item.Key())
		c.Array(n)
		d.take(c, z, n, true)
		c.Propagate(d.popCommand, item.Key(), redis.Digits(int64(n)))
	})
}
