package hashes

import (
	"github.com/understudy-db/understudy/actors/keyspace/internal/command"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command/collection"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command/scan"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store/hash"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store/packed"
)

// reading makes a command that only has to look at the hash in its first argument.
func reading(reply func(*command.Call, hash.Hash)) func(*command.Call) error {
	return func(c *command.Call) error {
		item, err := c.ReadAs(c.Args[1], store.Hash)
		if err == nil {
			reply(c, hash.Hash{Item: item})
		}
		return err
	}
}

func replyValue(c *command.Call, h hash.Hash, field []byte) {
	value, _, found := lookup(c, h, field)
	if found {
		value.Reply(c.Writer)
	} else {
		c.Null()
	}
}

func hget(c *command.Call, h hash.Hash) { replyValue(c, h, c.Args[2]) }

func hmget(c *command.Call, h hash.Hash) {
	c.Array(len(c.Args) - 2)
	for _, field := range c.Args[2:] {
		if c.Overflowing() {
			return
		}
		replyValue(c, h, field)
	}
}

func hexists(c *command.Call, h hash.Hash) {
	c.Flag(isLive(c, h, c.Args[2]))
}

func hstrlen(c *command.Call, h hash.Hash) {
	value, _, found := lookup(c, h, c.Args[2])
	if found {
		c.Count(value.Len())
	} else {
		c.Count(0)
	}
}

func hlen(c *command.Call, h hash.Hash) { c.Count(h.Len()) }

func hgetall(c *command.Call, h hash.Hash) {
	fields := liveOf(c, h)
	c.Map(fields.Len())
	for pair := range fields.All {
		pair.Field.Reply(c.Writer)
		pair.Value.Reply(c.Writer)
	}
}

func hkeys(c *command.Call, h hash.Hash) {
	fields := liveOf(c, h)
	c.Array(fields.Len())
	for pair := range fields.All {
		pair.Field.Reply(c.Writer)
	}
}

func hvals(c *command.Call, h hash.Hash) {
	fields := liveOf(c, h)
	c.Array(fields.Len())
	for pair := range fields.All {
		pair.Value.Reply(c.Writer)
	}
}

func hrandfield(c *command.Call) error {
	if len(c.Args) == 2 {
		return reading(randomField)(c)
	}
	draw, err := collection.ParseDraw(c.Args[2:], "withvalues")
	if err != nil {
		return err
	}
	item, err := c.ReadAs(c.Args[1], store.Hash)
	if err != nil {
		return err
	}
	return collection.ReplyRandom(c, liveMembers(c, item), draw, func(pair hash.Pair) {
		if !draw.Paired {
			pair.Field.Reply(c.Writer)
			return
		}
		collection.BeginPair(c)
		pair.Field.Reply(c.Writer)
		pair.Value.Reply(c.Writer)
	})
}

func randomField(c *command.Call, h hash.Hash) {
	fields := liveMembers(c, h.Item)
	if fields.Len() > 0 {
		collection.One(fields).Field.Reply(c.Writer)
	} else {
		c.Null()
	}
}

func liveMembers(c *command.Call, item *store.Item) collection.Members[hash.Pair] {
	h := hash.Hash{Item: item}
	if mayHaveExpired(c, h) {
		return liveOf(c, h)
	}
	return h
}

func hscan(c *command.Call) error {
	var scratch packed.Scratch
	var h hash.Hash
	var filtered bool
	members := func(item *store.Item) collection.Members[hash.Pair] {
		h = hash.Hash{Item: item}
		filtered = mayHaveExpired(c, h)
		return h
	}
	return collection.Scan(c, store.Hash, members, func(pair hash.Pair, options *scan.Options) int {
		field := pair.Field.Bytes(&scratch)
		if !options.Wants(field) || filtered && !isLive(c, h, field) {
			return 0
		}
		pair.Field.Reply(c.Writer)
		if options.NamesOnly {
			return 1
		}
		pair.Value.Reply(c.Writer)
		return 2
	})
}
