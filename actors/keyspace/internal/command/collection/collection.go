// Package collection is what the commands on hashes, lists, sets and sorted sets have in common.
package collection

import (
	"bytes"
	"errors"
	"math"
	"strconv"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
	"github.com/understudy-db/understudy/proto/resp"
)

// The flags and key uses that most of these commands have.
const (
	FastRead  = redis.ReadOnly | redis.Fast
	FastWrite = redis.Write | redis.Fast
	Grow      = redis.Write | redis.DenyOOM
	FastGrow  = Grow | redis.Fast

	Reads      = redis.RO | redis.Access
	Takes      = redis.RW | redis.Access | redis.Delete
	Inserts    = redis.RW | redis.Insert
	Updates    = redis.RW | redis.Update
	Deletes    = redis.RW | redis.Delete
	Overwrites = redis.OW | redis.Update
)

// Tips for cluster clients.
var (
	Unordered = []string{"nondeterministic_output_order"}
	Random    = []string{"nondeterministic_output"}
)

// Span turns inclusive indexes, of which negative ones count from the end, into a start and a count.
func Span(first, last int64, length int) (start, n int) {
	if first < 0 {
		first = max(0, first+int64(length))
	}
	if last < 0 {
		last += int64(length)
	}
	last = min(last, int64(length)-1)
	if first > last {
		return 0, 0
	}
	return int(first), int(last - first + 1)
}

// TwoIntegers reads the first two arguments.
func TwoIntegers(args [][]byte) (first, second int64, err error) {
	first, err = redis.Integer(args[0])
	if err == nil {
		second, err = redis.Integer(args[1])
	}
	return first, second, err
}

// AtLeast reads a count with a lower bound.
func AtLeast(arg []byte, low int64, problem error) (int, error) {
	n, err := redis.IntegerIn(arg, low, math.MaxInt64, problem)
	return int(n), err
}

// Signed reads a count whose sign has a meaning of its own, and so must be negatable.
func Signed(arg []byte) (int, error) {
	n, err := redis.IntegerIn(arg, -math.MaxInt64, math.MaxInt64, nil)
	return int(n), err
}

// Removed reports that a collection lost n elements, if any, and drops it if none are left.
func Removed(c *command.Call, item *store.Item, n, left int, class command.EventClass, event string) {
	if n == 0 {
		return
	}
	c.Changed(item, n, class, event)
	if left == 0 {
		c.Drop(item)
	}
}

// Result is the outcome of a command that stores it in place of whatever a key held.
type Result struct {
	Len int
	// Changes is what storing it counts for in the save rules.
	Changes int
	Class   command.EventClass
	Event   string
}

// Store has fill replace a key's value, or deletes the key if the result is empty, and replies.
func (r Result) Store(c *command.Call, key []byte, fill func(*store.Item)) {
	item := c.Write(key)
	if r.Len > 0 {
		was := item.Kind()
		fill(item)
		c.Overwrote(c.DB(), item, was)
		if item.ExpireAt() != 0 {
			item.SetExpireAt(0)
		}
		c.Changed(item, r.Changes, r.Class, r.Event)
	} else if item.Delete() {
		c.Changed(item, 1, command.EventGeneric, "del")
	}
	c.Count(r.Len)
}

// LooseFloat reads a number where Redis trusts C's strtod: it may follow spaces, and the empty string
// is zero. If outOfRange is set, the number was rounded to infinity or zero.
func LooseFloat(text []byte) (f float64, outOfRange, ok bool) {
	if len(text) == 0 {
		return 0, false, true
	}
	text = bytes.TrimLeft(text, " \t\n\v\f\r")
	f, ok = resp.ParseDouble(text)
	if ok || bytes.IndexByte(text, '_') >= 0 {
		return f, false, ok
	}
	f, err := strconv.ParseFloat(string(text), 64)
	ok = !math.IsNaN(f) && !errors.Is(err, strconv.ErrSyntax)
	return f, ok, ok
}
