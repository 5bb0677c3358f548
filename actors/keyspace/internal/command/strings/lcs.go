package strings

import (
	"slices"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
)

type lcsOptions struct {
	length, indexes, withLength bool
	minLength                   int64
}

// match is a run that the strings share.
type match struct{ startA, startB, length int }

func lcs(c *command.Call) error {
	first, second := c.Read(c.Args[1]), c.Read(c.Args[2])
	notString := func(item *store.Item) bool { return item.Exists() && item.Kind() != store.String }
	if notString(first) || notString(second) {
		return redis.Error("ERR The specified keys must contain string values")
	}
	o, err := parseLCSOptions(c.Args[3:])
	if err != nil {
		return err
	}
	a, b := first.Bytes(), second.Bytes()
	if int64(len(a)+1) > c.Settings().Network.ProtoMaxBulkLen/4/int64(len(b)+1) {
		return redis.Error("ERR Insufficient memory, transient memory for LCS exceeds proto-max-bulk-len")
	}
	matches, total := commonRuns(a, b)
	switch {
	case o.indexes:
		writeMatches(c, matches, total, o)
	case o.length:
		c.Count(total)
	default:
		shared := make([]byte, 0, total)
		for _, m := range slices.Backward(matches) {
			shared = append(shared, a[m.startA:m.startA+m.length]...)
		}
		c.Bulk(shared)
	}
	return nil
}

func parseLCSOptions(args [][]byte) (o lcsOptions, err error) {
	for i := 0; i < len(args); i++ {
		switch {
		case redis.Is(args[i], "len"):
			o.length = true
		case redis.Is(args[i], "idx"):
			o.indexes = true
		case redis.Is(args[i], "withmatchlen"):
			o.withLength = true
		case redis.Is(args[i], "minmatchlen") && i+1 < len(args):
			i++
			o.minLength, err = redis.Integer(args[i])
			if err != nil {
				return o, err
			}
		default:
			return o, redis.ErrSyntax
		}
	}
	if o.length && o.indexes {
		return o, redis.Error("ERR If you want both the length and indexes, please just use IDX.")
	}
	return o, nil
}

// commonRuns returns the runs of a longest common subsequence, last first, and their total length.
func commonRuns(a, b []byte) (matches []match, total int) {
	width := len(b) + 1
	best := make([]uint32, (len(a)+1)*width)
	for i, char := range a {
		above, row := best[i*width:], best[(i+1)*width:]
		for j, other := range b {
			if char == other {
				row[j+1] = above[j] + 1
			} else {
				row[j+1] = max(above[j+1], row[j])
			}
		}
	}
	for i, j := len(a), len(b); i > 0 && j > 0; {
		run := 0
		for ; i > 0 && j > 0 && a[i-1] == b[j-1]; run++ {
			i, j = i-1, j-1
		}
		switch {
		case run > 0:
			matches = append(matches, match{i, j, run})
		case best[(i-1)*width+j] > best[i*width+j-1]:
			i--
		default:
			j--
		}
	}
	return matches, int(best[len(best)-1])
}

func writeMatches(c *command.Call, matches []match, total int, o lcsOptions) {
	matches = slices.DeleteFunc(matches, func(m match) bool { return int64(m.length) < o.minLength })
	c.Map(2)
	c.BulkString("matches")
	c.Array(len(matches))
	for _, m := range matches {
		if o.withLength {
			c.Array(3)
		} else {
			c.Array(2)
		}
		for _, start := range []int{m.startA, m.startB} {
			c.Array(2)
			c.Count(start)
			c.Count(start + m.length - 1)
		}
		if o.withLength {
			c.Count(m.length)
		}
	}
	c.BulkString("len")
	c.Count(total)
}
