package zsets

import (
	"bytes"
	"math"
	"slices"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command/collection"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store/zset"
)

// measure is what the ends of a range are given in.
type measure uint8

const (
	byRank measure = iota
	byScore
	byName
)

// interval is a range as a command gives it.
type interval struct {
	by          measure
	first, last int64
	low, high   zset.Cut
}

func (m measure) parse(low, high []byte) (interval, error) {
	result, parseCut, problem := interval{by: m}, scoreCut, redis.Error("ERR min or max is not a float")
	switch m {
	case byRank:
		var err error
		result.first, result.last, err = collection.TwoIntegers([][]byte{low, high})
		return result, err
	case byName:
		parseCut, problem = nameCut, "ERR min or max not valid string range item"
	}
	var lowOK, highOK bool
	result.low, lowOK = parseCut(low, false)
	result.high, highOK = parseCut(high, true)
	if !lowOK || !highOK {
		return result, problem
	}
	return result, nil
}

func scoreCut(arg []byte, isHigh bool) (zset.Cut, bool) {
	number, exclusive := bytes.CutPrefix(arg, []byte("("))
	score, _, ok := collection.LooseFloat(number)
	return zset.AtScore(score, isHigh != exclusive), ok
}

func nameCut(arg []byte, isHigh bool) (zset.Cut, bool) {
	switch {
	case string(arg) == "-":
		return zset.AtScore(math.Inf(-1), false), true
	case string(arg) == "+":
		return zset.AtScore(math.Inf(1), true), true
	case len(arg) > 0 && (arg[0] == '(' || arg[0] == '['):
		return zset.AtMember(arg[1:], isHigh != (arg[0] == '(')), true
	}
	return zset.Cut{}, false
}

// span is n entries from a rank up, to be visited in either direction.
type span struct {
	rank, n int
	reverse bool
}

func (i *interval) in(z zset.SortedSet, reverse bool) span {
	s := span{reverse: reverse}
	if i.by != byRank {
		s.rank, s.n = z.Between(i.low, i.high)
	} else {
		s.rank, s.n = collection.Span(i.first, i.last, z.Len())
		if reverse {
			s.rank = z.Len() - s.rank - s.n
		}
	}
	return s
}

// limit skips offset entries and keeps count, or all if that is negative.
func (s span) limit(offset, count int64) span {
	if offset < 0 || offset >= int64(s.n) {
		return span{}
	}
	kept := s.n - int(offset)
	if count >= 0 {
		kept = min(kept, int(count))
	}
	if s.reverse {
		return span{s.rank + s.n - int(offset) - kept, kept, true}
	}
	return span{s.rank + int(offset), kept, false}
}

func (s span) walk(z zset.SortedSet, yield func(zset.Entry) bool) {
	if s.reverse {
		s.rank += s.n - 1
	}
	z.Walk(s.rank, s.n, s.reverse, yield)
}

func (s span) remove(c *command.Call, z zset.SortedSet, event string) {
	left := z.Len() - s.n
	// Dropping the key is quicker than emptying it.
	if left > 0 {
		z.RemoveRanks(s.rank, s.n)
	}
	collection.Removed(c, z.Item, s.n, left, command.EventSortedSet, event)
}

func (m measure) count(c *command.Call) error {
	bounds, err := m.parse(c.Args[2], c.Args[3])
	if err != nil {
		return err
	}
	z, err := forReading(c, c.Args[1])
	if err == nil {
		c.Count(bounds.in(z, false).n)
	}
	return err
}

func (m measure) remove(c *command.Call) error {
	bounds, err := m.parse(c.Args[2], c.Args[3])
	if err != nil {
		return err
	}
	z, err := forWriting(c)
	if err != nil {
		return err
	}
	s := bounds.in(z, false)
	s.remove(c, z, c.Command.Name)
	c.Count(s.n)
	return nil
}

// query is a ZRANGE, or one of its older forms, which fix its measure and direction.
type query struct {
	by      measure
	reverse bool
	// open lets options choose those two.
	open, stores bool

	withScores    bool
	offset, count int64
}

func (q *query) parseOptions(args [][]byte) (err error) {
	for q.count = -1; len(args) > 0 && err == nil; args = args[1:] {
		switch word := args[0]; {
		case redis.Is(word, "withscores") && !q.stores:
			q.withScores = true
		case redis.Is(word, "limit") && len(args) > 2:
			q.offset, q.count, err = collection.TwoIntegers(args[1:])
			args = args[2:]
		case redis.Is(word, "rev") && q.open && !q.reverse:
			q.reverse = true
		case redis.Is(word, "byscore") && q.open && q.by == byRank:
			q.by = byScore
		case redis.Is(word, "bylex") && q.open && q.by == byRank:
			q.by = byName
		default:
			err = redis.ErrSyntax
		}
	}
	switch {
	case err != nil:
		return err
	case q.count != -1 && q.by == byRank:
		return redis.Error("ERR syntax error, LIMIT is only supported in combination with either BYSCORE or BYLEX")
	case q.withScores && q.by == byName:
		return redis.Error("ERR syntax error, WITHSCORES not supported in combination with BYLEX")
	}
	return nil
}

// find reads "key start stop [option ...]" and locates the entries.
func (q *query) find(c *command.Call, args [][]byte) (z zset.SortedSet, s span, err error) {
	parseErr := q.parseOptions(args[3:])
	if parseErr != nil {
		return z, s, parseErr
	}
	low, high := args[1], args[2]
	if q.reverse && q.by != byRank {
		low, high = high, low
	}
	bounds, err := q.by.parse(low, high)
	if err != nil {
		return z, s, err
	}
	z, err = forReading(c, args[0])
	if err != nil {
		return z, s, err
	}
	s = bounds.in(z, q.reverse)
	if q.by != byRank {
		s = s.limit(q.offset, q.count)
	}
	return z, s, nil
}

func (q query) reply(c *command.Call) error {
	z, s, err := q.find(c, c.Args[1:])
	if err != nil {
		return err
	}
	collection.BeginList(c, s.n, q.withScores)
	s.walk(z, func(entry zset.Entry) bool {
		replyEntry(c, entry, q.withScores)
		return true
	})
	return nil
}

func zrangestore(c *command.Call) error {
	q := query{open: true, stores: true}
	z, s, err := q.find(c, c.Args[2:])
	if err != nil {
		return err
	}
	s.reverse = false
	entries := slices.AppendSeq(make([]zset.Entry, 0, s.n), func(yield func(zset.Entry) bool) { s.walk(z, yield) })
	Store(c, c.Args[1], entries, 1, "zrangestore")
	return nil
}
