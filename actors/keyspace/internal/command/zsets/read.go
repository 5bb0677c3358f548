package zsets

import (
	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command/collection"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command/scan"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store/packed"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store/zset"
	"github.com/understudy-db/understudy/proto/resp"
)

func forReading(c *command.Call, key []byte) (zset.SortedSet, error) {
	item, err := c.ReadAs(key, store.SortedSet)
	return zset.SortedSet{Item: item}, err
}

// reading makes a command that only has to look at the sorted set in its first argument.
func reading(reply func(*command.Call, zset.SortedSet)) func(*command.Call) error {
	return func(c *command.Call) error {
		z, err := forReading(c, c.Args[1])
		if err == nil {
			reply(c, z)
		}
		return err
	}
}

// replyEntry writes an entry of a reply begun by collection.BeginList.
func replyEntry(c *command.Call, entry zset.Entry, withScore bool) {
	if !withScore {
		entry.Member.Reply(c.Writer)
		return
	}
	collection.BeginPair(c)
	entry.Member.Reply(c.Writer)
	c.Double(entry.Score)
}

func replyScore(c *command.Call, z zset.SortedSet, member []byte) {
	score, found := z.Score(member)
	if found {
		c.Double(score)
	} else {
		c.Null()
	}
}

func zcard(c *command.Call, z zset.SortedSet) { c.Count(z.Len()) }

func zscore(c *command.Call, z zset.SortedSet) { replyScore(c, z, c.Args[2]) }

func zmscore(c *command.Call, z zset.SortedSet) {
	c.Array(len(c.Args) - 2)
	for _, member := range c.Args[2:] {
		replyScore(c, z, member)
	}
}

func (d *direction) rank(c *command.Call) error {
	withScore := len(c.Args) == 4
	if len(c.Args) > 4 {
		return c.WrongArity()
	}
	if withScore && !redis.Is(c.Args[3], "withscore") {
		return redis.ErrSyntax
	}
	z, err := forReading(c, c.Args[1])
	if err != nil {
		return err
	}
	rank, score, found := z.Rank(c.Args[2])
	if d.reverse {
		rank = z.Len() - 1 - rank
	}
	switch {
	case found && withScore:
		c.Array(2)
		c.Count(rank)
		c.Double(score)
	case found:
		c.Count(rank)
	case withScore:
		c.NullArray()
	default:
		c.Null()
	}
	return nil
}

func zrandmember(c *command.Call) error {
	if len(c.Args) == 2 {
		return reading(randomMember)(c)
	}
	draw, err := collection.ParseDraw(c.Args[2:], "withscores")
	if err != nil {
		return err
	}
	z, err := forReading(c, c.Args[1])
	if err != nil {
		return err
	}
	return collection.ReplyRandom(c, z, draw, func(entry zset.Entry) { replyEntry(c, entry, draw.Paired) })
}

func randomMember(c *command.Call, z zset.SortedSet) {
	if z.Exists() {
		collection.One[zset.Entry](z).Member.Reply(c.Writer)
	} else {
		c.Null()
	}
}

func zscan(c *command.Call) error {
	var scratch packed.Scratch
	view := func(item *store.Item) collection.Members[zset.Entry] { return zset.SortedSet{Item: item} }
	return collection.Scan(c, store.SortedSet, view, func(entry zset.Entry, options *scan.Options) int {
		if !options.Wants(entry.Member.Bytes(&scratch)) {
			return 0
		}
		entry.Member.Reply(c.Writer)
		if options.NamesOnly {
			return 1
		}
		var digits [32]byte
		c.Bulk(resp.AppendDouble(digits[:0], entry.Score))
		return 2
	})
}
