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
	value, found := h.Get(field)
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
	_, found := h.Get(c.Args[2])
	c.Flag(found)
}

func hstrlen(c *command.Call, h hash.Hash) {
	value, found := h.Get(c.Args[2])
	if found {
		c.Count(value.Len())
	} else {
		c.Count(0)
	}
}

func hlen(c *command.Call, h hash.Hash) { c.Count(h.Len()) }

func hgetall(c *command.Call, h hash.Hash) {
	c.Map(h.Len())
	for pair := range h.All {
		pair.Field.Reply(c.Writer)
		pair.Value.Reply(c.Writer)
	}
}

func hkeys(c *command.Call, h hash.Hash) {
	c.Array(h.Len())
	for pair := range h.All {
		pair.Field.Reply(c.Writer)
	}
}

func hvals(c *command.Call, h hash.Hash) {
	c.Array(h.Len())
	for pair := range h.All {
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
	return collection.ReplyRandom(c, members(item), draw, func(pair hash.Pair) {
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
	if h.Exists() {
		collection.One[hash.Pair](h).Field.Reply(c.Writer)
	} else {
		c.Null()
	}
}

func members(item *store.Item) collection.Members[hash.Pair] { return hash.Hash{Item: item} }

func hscan(c *command.Call) error {
	var scratch packed.Scratch
	return collection.Scan(c, store.Hash, members, func(pair hash.Pair, options *scan.Options) int {
		if !options.Wants(pair.Field.Bytes(&scratch)) {
			return 0
		}
		pair.Field.Reply(c.Writer)
		pair.Value.Reply(c.Writer)
		return 2
	})
}
