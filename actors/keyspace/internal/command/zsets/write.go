package zsets

import (
	"math"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command/collection"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store/zset"
)

func forWriting(c *command.Call) (zset.SortedSet, error) {
	item, err := c.WriteAs(c.Args[1], store.SortedSet)
	return zset.SortedSet{Item: item}, err
}

// addition is a ZADD: its options, and then its outcome.
type addition struct {
	onlyNew, onlyPresent, onlyHigher, onlyLower bool
	countChanged, increments                    bool

	added, updated int
}

// parse reads the options and returns the scores and members that follow.
func (a *addition) parse(args [][]byte) (pairs [][]byte, err error) {
	for len(args) > 0 && a.setOption(args[0]) {
		args = args[1:]
	}
	switch {
	case len(args) == 0 || len(args)%2 != 0:
		err = redis.ErrSyntax
	case a.onlyNew && a.onlyPresent:
		err = redis.Error("ERR XX and NX options at the same time are not compatible")
	case a.onlyNew && (a.onlyHigher || a.onlyLower) || a.onlyHigher && a.onlyLower:
		err = redis.Error("ERR GT, LT, and/or NX options at the same time are not compatible")
	case a.increments && len(args) > 2:
		err = redis.Error("ERR INCR option supports a single increment-element pair")
	}
	return args, err
}

func (a *addition) setOption(word []byte) bool {
	switch {
	case redis.Is(word, "nx"):
		a.onlyNew = true
	case redis.Is(word, "xx"):
		a.onlyPresent = true
	case redis.Is(word, "gt"):
		a.onlyHigher = true
	case redis.Is(word, "lt"):
		a.onlyLower = true
	case redis.Is(word, "ch"):
		a.countChanged = true
	case redis.Is(word, "incr"):
		a.increments = true
	default:
		return false
	}
	return true
}

// apply returns the member's new score, unless an option turns the change down or the score is NaN.
func (a *addition) apply(z zset.SortedSet, member []byte, score float64) (result float64, applied bool) {
	current, found := z.Score(member)
	switch {
	case found && a.onlyNew || !found && a.onlyPresent:
		return 0, false
	case !found:
		z.Insert(member, score)
		a.added++
		return score, true
	case a.increments:
		score += current
	}
	wrongWay := a.onlyHigher && score <= current || a.onlyLower && score >= current
	if math.IsNaN(score) || wrongWay {
		return score, false
	}
	if score != current {
		z.Rescore(member, current, score)
		a.updated++
	}
	return score, true
}

func (a *addition) run(c *command.Call, args [][]byte) error {
	pairs, err := a.parse(args)
	if err != nil {
		return err
	}
	scores := make([]float64, 0, 16)
	for i := 0; i < len(pairs); i += 2 {
		score, err := redis.Float(pairs[i])
		if err != nil {
			return err
		}
		scores = append(scores, score)
	}
	z, err := forWriting(c)
	if err != nil {
		return err
	}
	if z.Exists() || !a.onlyPresent {
		z.Reserve(len(scores))
	}
	var result float64
	var applied bool
	for i, score := range scores {
		result, applied = a.apply(z, pairs[2*i+1], score)
	}
	event := "zadd"
	switch {
	case math.IsNaN(result):
		return redis.Error("ERR resulting score is not a number (NaN)")
	case a.increments && applied:
		event = "zincr"
		c.Double(result)
	case a.increments:
		c.Null()
	case a.countChanged:
		c.Count(a.added + a.updated)
	default:
		c.Count(a.added)
	}
	changes := a.added + a.updated
	if changes > 0 {
		c.Changed(z.Item, changes, command.EventSortedSet, event)
	}
	return nil
}

// Add runs ZADD on the call's first argument, with args in place of the rest.
func Add(c *command.Call, args [][]byte) (changed bool, err error) {
	var a addition
	err = a.run(c, args)
	return a.added+a.updated > 0, err
}

func zadd(c *command.Call) error { return new(addition).run(c, c.Args[2:]) }

func zincrby(c *command.Call) error { return (&addition{increments: true}).run(c, c.Args[2:]) }

func zrem(c *command.Call) error {
	z, err := forWriting(c)
	if err != nil {
		return err
	}
	removed := 0
	for _, member := range c.Args[2:] {
		if z.Remove(member) {
			removed++
		}
	}
	collection.Removed(c, z.Item, removed, z.Len(), command.EventSortedSet, "zrem")
	c.Count(removed)
	return nil
}

// Store replaces whatever a key holds with entries that are in order, and replies with their number.
func Store(c *command.Call, key []byte, entries []zset.Entry, changes int, event string) {
	result := collection.Result{Len: len(entries), Changes: changes, Class: command.EventSortedSet, Event: event}
	result.Store(c, key, func(item *store.Item) { zset.SortedSet{Item: item}.Replace(entries) })
}
