package collection

import (
	"math"
	"math/rand/v2"

	"github.com/understudy-db/understudy/actors/keyspace/internal/command/scan"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
)

// Members is a view of a hash, set or sorted set, whose entries are of type T.
type Members[T any] interface {
	Len() int
	All(yield func(T) bool)
	// Table is nil for a packed value.
	Table() *store.Table
	FromTable(key, value []byte) T
}

// Scan runs HSCAN, SSCAN or ZSCAN. It calls reply for each entry, which returns how many replies it
// wrote. A packed value comes in one page.
func Scan[T any](c *engine.Call, kind store.Kind, view func(*store.Item) Members[T], reply func(T, *scan.Options) int) error {
	cursor, err := scan.Cursor(c.Args[2])
	if err != nil {
		return err
	}
	item, err := c.ReadAs(c.Args[1], kind)
	if err != nil {
		return err
	}
	options, err := scan.Parse(c.Args[3:], false)
	if err != nil && item.Exists() {
		return err
	}
	members, mark, replies := view(item), c.Mark(), 0
	if t := members.Table(); t != nil {
		cursor = t.Scan(cursor, options.Count, func(key, value []byte) {
			replies += reply(members.FromTable(key, value), &options)
		})
	} else {
		cursor = 0
		for entry := range members.All {
			replies += reply(entry, &options)
		}
	}
	scan.Reply(c, mark, replies, cursor)
	return nil
}

// Draw is a request for random entries.
type Draw struct {
	// Count is negative to allow repeats.
	Count int
	// Paired asks for values or scores too.
	Paired bool
}

// ParseDraw reads "count [word]", where the word asks for pairs.
func ParseDraw(args [][]byte, word string) (Draw, error) {
	count, err := Signed(args[0])
	switch {
	case err != nil || len(args) == 1:
		return Draw{Count: count}, err
	case len(args) > 2 || !engine.Is(args[1], word):
		return Draw{}, engine.ErrSyntax
	case count < -math.MaxInt64/2 || count > math.MaxInt64/2:
		return Draw{}, engine.Error("ERR value is out of range")
	}
	return Draw{Count: count, Paired: true}, nil
}

// BeginList starts a reply of n entries. Pairs lie flat in RESP2 and are nested in RESP3.
func BeginList(c *engine.Call, n int, paired bool) {
	if paired && !c.RESP3 {
		n *= 2
	}
	c.Array(n)
}

// BeginPair starts a pair in such a reply.
func BeginPair(c *engine.Call) {
	if c.RESP3 {
		c.Array(2)
	}
}

// One picks an entry of a value that has some.
func One[T any, M Members[T]](members M) (picked T) {
	if t := members.Table(); t != nil {
		return members.FromTable(t.Random())
	}
	skip := rand.IntN(members.Len())
	for picked = range members.All {
		if skip--; skip < 0 {
			break
		}
	}
	return picked
}

// ReplyRandom answers a draw, with reply writing each entry.
func ReplyRandom[T any](c *engine.Call, members Members[T], draw Draw, reply func(T)) error {
	if draw.Count < 0 && members.Len() > 0 {
		return replyWithRepeats(c, members, draw, reply)
	}
	n := max(0, min(draw.Count, members.Len()))
	BeginList(c, n, draw.Paired)
	left, t := members.Len(), members.Table()
	if t != nil && n <= left/3 {
		for seen := make(map[string]bool, n); len(seen) < n; {
			if key, value := t.Random(); !seen[string(key)] {
				seen[string(key)] = true
				reply(members.FromTable(key, value))
			}
		}
		return nil
	}
	// Taking each entry with the odds wanted over left makes every subset equally likely.
	for entry := range members.All {
		if n == 0 {
			break
		}
		if rand.IntN(left) < n {
			reply(entry)
			n--
		}
		left--
	}
	return nil
}

// Nothing else bounds a reply with repeats when the client has no output limit. Its size is
// foreseen from a beginning.
const (
	maxRepeatsBytes    = 1 << 30
	repeatsSampleBytes = 16 << 20
	errTooManyRepeats  = engine.Error("ERR value is out of range, the reply would exceed 1 GiB")
)

func replyWithRepeats[T any](c *engine.Call, members Members[T], draw Draw, reply func(T)) error {
	pick := func() T { return One[T](members) }
	if members.Table() == nil {
		entries := make([]T, 0, members.Len())
		for entry := range members.All {
			entries = append(entries, entry)
		}
		pick = func() T { return entries[rand.IntN(len(entries))] }
	}
	mark, n := c.Mark(), -draw.Count
	BeginList(c, n, draw.Paired)
	for done := 1; done <= n && !c.Overflowing(); done++ {
		reply(pick())
		if size := c.Mark() - mark; size > repeatsSampleBytes && size/done > maxRepeatsBytes/n {
			c.Buf = c.Buf[:mark]
			return errTooManyRepeats
		}
	}
	return nil
}
