package sets

import (
	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command/collection"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command/scan"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store/packed"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store/set"
)

// reading makes a command that only has to look at the set in its first argument.
func reading(reply func(*command.Call, set.Set)) func(*command.Call) error {
	return func(c *command.Call) error {
		item, err := c.ReadAs(c.Args[1], store.Set)
		if err == nil {
			reply(c, set.Set{Item: item})
		}
		return err
	}
}

func scard(c *command.Call, s set.Set) { c.Count(s.Len()) }

func sismember(c *command.Call, s set.Set) { c.Flag(s.Has(c.Args[2])) }

func smismember(c *command.Call, s set.Set) {
	c.Array(len(c.Args) - 2)
	for _, member := range c.Args[2:] {
		c.Flag(s.Has(member))
	}
}

func smembers(c *command.Call, s set.Set) {
	c.Set(s.Len())
	for member := range s.All {
		member.Reply(c.Writer)
	}
}

func srandmember(c *command.Call) error {
	switch len(c.Args) {
	case 2:
		return reading(randomMember)(c)
	case 3:
		count, err := collection.Signed(c.Args[2])
		if err != nil {
			return err
		}
		item, err := c.ReadAs(c.Args[1], store.Set)
		if err != nil {
			return err
		}
		return collection.ReplyRandom(c, members(item), collection.Draw{Count: count}, func(member packed.Element) {
			member.Reply(c.Writer)
		})
	}
	return redis.ErrSyntax
}

func randomMember(c *command.Call, s set.Set) {
	if s.Exists() {
		s.Random().Reply(c.Writer)
	} else {
		c.Null()
	}
}

func members(item *store.Item) collection.Members[packed.Element] { return set.Set{Item: item} }

func sscan(c *command.Call) error {
	var scratch packed.Scratch
	return collection.Scan(c, store.Set, members, func(member packed.Element, options *scan.Options) int {
		if !options.Wants(member.Bytes(&scratch)) {
			return 0
		}
		member.Reply(c.Writer)
		return 1
	})
}
