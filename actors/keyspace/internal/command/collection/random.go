package collection

import (
	"math"
	"math/rand/v2"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
)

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
	case len(args) > 2 || !redis.Is(args[1], word):
		return Draw{}, redis.ErrSyntax
	case count < -math.MaxInt64/2 || count > math.MaxInt64/2:
		return Draw{}, redis.Error("ERR value is out of range")
	}
	return Draw{Count: count, Paired: true}, nil
}

// BeginList starts a reply of n entries. Pairs lie flat in RESP2 and are nested in RESP3.
func BeginList(c *command.Call, n int, paired bool) {
	if paired && !c.RESP3 {
		n *= 2
	}
	c.Array(n)
}

// BeginPair starts a pair in such a reply.
func BeginPair(c *command.Call) {
	if c.RESP3 {
		c.Array(2)
	}
}

// One picks an entry of a value that has some.
func One[T any](members Members[T]) T {
	t := members.Table()
	if t != nil {
		return members.FromTable(drawFrom(members, t))
	}
	return oneOfPacked(members)
}

// hiding is a view that leaves some entries of its table out, though not most.
type hiding interface{ Hides(key []byte) bool }

func drawFrom[T any](members Members[T], t *store.Table) (key, value []byte) {
	key, value = t.Random()
	if t.Volatile() == 0 {
		return key, value
	}
	view, hides := members.(hiding)
	for hides && view.Hides(key) {
		key, value = t.Random()
	}
	return key, value
}

func oneOfPacked[T any](members Members[T]) (picked T) {
	skip := rand.IntN(members.Len())
	for picked = range members.All {
		skip--
		if skip < 0 {
			break
		}
	}
	return picked
}

// ReplyRandom answers a draw, with reply writing each entry.
func ReplyRandom[T any](c *command.Call, members Members[T], draw Draw, reply func(T)) error {
	if draw.Count < 0 && members.Len() > 0 {
		return replyWithRepeats(c, members, draw, reply)
	}
	n := max(0, min(draw.Count, members.Len()))
	BeginList(c, n, draw.Paired)
	left := members.Len()
	pick := randomAccess(members)
	if pick != nil && n <= left/3 {
		for seen := make(map[identity]bool, n); len(seen) < n; {
			entry, id := pick()
			if !seen[id] {
				seen[id] = true
				reply(entry)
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
	errTooManyRepeats  = redis.Error("ERR value is out of range, the reply would exceed 1 GiB")
)

func replyWithRepeats[T any](c *command.Call, members Members[T], draw Draw, reply func(T)) error {
	pick := randomAccess(members)
	if pick == nil {
		entries := make([]T, 0, members.Len())
		for entry := range members.All {
			entries = append(entries, entry)
		}
		pick = pickByIndex(func(i int) T { return entries[i] }, len(entries))
	}
	mark, n := c.Mark(), -draw.Count
	BeginList(c, n, draw.Paired)
	for done := 1; done <= n && !c.Overflowing(); done++ {
		entry, _ := pick()
		reply(entry)
		size := c.Mark() - mark
		if size > repeatsSampleBytes && size/done > maxRepeatsBytes/n {
			c.Buf = c.Buf[:mark]
			return errTooManyRepeats
		}
	}
	return nil
}

// indexed is a view that may be able to reach any entry in constant time.
type indexed[T any] interface {
	// Index is nil if it cannot.
	Index() func(i int) T
}

// randomAccess returns a way to pick an entry in constant time, with something that identifies it.
func randomAccess[T any](members Members[T]) func() (T, identity) {
	t := members.Table()
	if t != nil {
		return func() (T, identity) {
			key, value := drawFrom(members, t)
			// No two keys start at one address. The empty key has none.
			if len(key) == 0 {
				return members.FromTable(key, value), identity{}
			}
			return members.FromTable(key, value), identity{key: &key[0]}
		}
	}
	view, ok := members.(indexed[T])
	if ok && view.Index() != nil {
		return pickByIndex(view.Index(), members.Len())
	}
	return nil
}

type identity struct {
	key   *byte
	index int
}

func pickByIndex[T any](at func(int) T, length int) func() (T, identity) {
	return func() (T, identity) {
		i := rand.IntN(length)
		return at(i), identity{index: i}
	}
}
