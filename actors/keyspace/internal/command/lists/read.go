package lists

import (
	"math"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command/collection"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store/list"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store/packed"
)

func forReading(c *command.Call) (list.List, error) {
	item, err := c.ReadAs(c.Args[1], store.List)
	return list.List{Item: item}, err
}

func replyElements(c *command.Call, l list.List, index, n int, backwards bool) {
	c.Array(n)
	l.Walk(index, n, backwards, func(e packed.Element) bool {
		e.Reply(c.Writer)
		return true
	})
}

// position reads an index that may count from the end.
func position(l list.List, arg []byte) (index int, inRange bool, err error) {
	n, err := redis.Integer(arg)
	if n < 0 {
		n += int64(l.Len())
	}
	return int(n), n >= 0 && n < int64(l.Len()), err
}

func llen(c *command.Call) error {
	l, err := forReading(c)
	if err == nil {
		c.Count(l.Len())
	}
	return err
}

func lindex(c *command.Call) error {
	l, err := forReading(c)
	if err != nil {
		return err
	}
	switch index, inRange, err := position(l, c.Args[2]); {
	case err != nil && l.Exists():
		return err
	case inRange:
		l.At(index).Reply(c.Writer)
	default:
		c.Null()
	}
	return nil
}

func lrange(c *command.Call) error {
	first, last, err := collection.TwoIntegers(c.Args[2:])
	if err != nil {
		return err
	}
	l, err := forReading(c)
	if err != nil {
		return err
	}
	start, n := collection.Span(first, last, l.Len())
	replyElements(c, l, start, n, false)
	return nil
}

// search is what LPOS looks for.
type search struct {
	// rank is the first match wanted, counted from the tail if negative.
	rank int
	// Zero means no limit.
	matches, compared int
	many              bool
}

const errZeroRank = redis.Error("ERR RANK can't be zero: use 1 to start from the first match, " +
	"2 from the second ... or use negative to start from the end of the list")

func parseSearch(args [][]byte) (s search, err error) {
	for s = (search{rank: 1, matches: 1}); len(args) > 0; args = args[2:] {
		switch {
		case len(args) < 2:
			err = redis.ErrSyntax
		case redis.Is(args[0], "rank"):
			s.rank, err = collection.Signed(args[1])
			if err == nil && s.rank == 0 {
				err = errZeroRank
			}
		case redis.Is(args[0], "count"):
			s.many = true
			s.matches, err = collection.AtLeast(args[1], 0, redis.Error("ERR COUNT can't be negative"))
		case redis.Is(args[0], "maxlen"):
			s.compared, err = collection.AtLeast(args[1], 0, redis.Error("ERR MAXLEN can't be negative"))
		default:
			err = redis.ErrSyntax
		}
		if err != nil {
			break
		}
	}
	return s, err
}

func unlimitedIfZero(limit int) int {
	if limit == 0 {
		return math.MaxInt
	}
	return limit
}

// run calls found with the index of each match, and counts them.
func (s search) run(l list.List, value []byte, found func(index int)) (count int) {
	wanted, index, step, skip := packed.Of(value), 0, 1, s.rank-1
	if s.rank < 0 {
		index, step, skip = l.Len()-1, -1, -s.rank-1
	}
	l.Walk(index, min(l.Len(), unlimitedIfZero(s.compared)), s.rank < 0, func(e packed.Element) bool {
		if e.Equal(wanted) {
			skip--
			if skip < 0 {
				found(index)
				count++
			}
		}
		index += step
		return count < unlimitedIfZero(s.matches)
	})
	return count
}

func lpos(c *command.Call) error {
	s, err := parseSearch(c.Args[3:])
	if err != nil {
		return err
	}
	l, err := forReading(c)
	if err != nil {
		return err
	}
	mark := c.Mark()
	count := s.run(l, c.Args[2], c.Count)
	if s.many {
		c.ArrayAt(mark, count)
	} else if count == 0 {
		c.Null()
	}
	return nil
}
