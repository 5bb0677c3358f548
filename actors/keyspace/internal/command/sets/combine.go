package sets

import (
	"cmp"
	"slices"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command/algebra"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command/collection"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store/packed"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store/set"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store/zset"
)

type combination struct {
	operation algebra.Operation
	event     string
	// The result has the order of a set that its members were added to one by one.
	accumulated bool
}

var (
	intersection = combination{algebra.Intersection, "sinterstore", false}
	union        = combination{algebra.Union, "sunionstore", true}
	difference   = combination{algebra.Difference, "sdiffstore", true}
)

func (k combination) compute(c *command.Call, keys [][]byte) ([]zset.Entry, error) {
	operands, err := algebra.Read(c, keys, store.Set)
	if err != nil {
		return nil, err
	}
	result := k.operation(operands, algebra.Sum)
	if k.accumulated {
		sortLeadingIntegers(result, c.Limits().SetMaxIntsetEntries)
	}
	return result, nil
}

// sortLeadingIntegers sorts the members that would have gone into an intset.
func sortLeadingIntegers(entries []zset.Entry, limit int64) {
	leading := 0
	for ; leading < len(entries) && int64(leading) < limit; leading++ {
		_, isInt := entries[leading].Member.Int()
		if !isInt {
			break
		}
	}
	slices.SortFunc(entries[:leading], func(a, b zset.Entry) int {
		x, _ := a.Member.Int()
		y, _ := b.Member.Int()
		return cmp.Compare(x, y)
	})
}

func (k combination) reply(c *command.Call) error {
	result, err := k.compute(c, c.Args[1:])
	if err != nil {
		return err
	}
	c.Set(len(result))
	for _, entry := range result {
		entry.Member.Reply(c.Writer)
	}
	return nil
}

func (k combination) store(c *command.Call) error {
	result, err := k.compute(c, c.Args[2:])
	if err != nil {
		return err
	}
	collection.Result{Len: len(result), Changes: 1, Class: command.EventSet, Event: k.event}.Store(c, c.Args[1], func(item *store.Item) {
		set.Set{Item: item}.Replace(len(result), func(i int) packed.Element { return result[i].Member })
	})
	return nil
}

func sintercard(c *command.Call) error {
	keys, err := collection.AtLeast(c.Args[1], 1, collection.ErrNumKeys)
	if err != nil {
		return err
	}
	if keys > len(c.Args)-2 {
		return redis.Error("ERR Number of keys can't be greater than number of args")
	}
	limit := 0
	for options := c.Args[2+keys:]; len(options) > 0; options = options[2:] {
		if len(options) < 2 || !redis.Is(options[0], "limit") {
			return redis.ErrSyntax
		}
		limit, err = collection.AtLeast(options[1], 0, algebra.ErrNegativeLimit)
		if err != nil {
			return err
		}
	}
	operands, err := algebra.Read(c, c.Args[2:2+keys], store.Set)
	if err == nil {
		c.Count(algebra.CountCommon(operands, limit))
	}
	return err
}
