package zsets

import (
	"slices"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command/algebra"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command/collection"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store/zset"
	"github.com/understudy-db/understudy/proto/resp"
)

// options is a set of the options that a combining command takes.
type options uint8

const (
	takesWeights options = 1 << iota
	takesWithScores
	takesLimit
)

type combination struct {
	operation algebra.Operation
	takes     options
}

var (
	union        = combination{algebra.Union, takesWeights}
	intersection = combination{algebra.Intersection, takesWeights}
	difference   = combination{algebra.Difference, 0}
)

// request is the arguments of a combining command.
type request struct {
	operands   []algebra.Operand
	aggregate  algebra.Aggregate
	withScores bool
	limit      int
}

// parseRequest reads "numkeys key [key ...] [option ...]".
func parseRequest(c *command.Call, args [][]byte, takes options) (*request, error) {
	keys, err := redis.Integer(args[0])
	switch {
	case err != nil:
		return nil, err
	case keys < 1:
		return nil, redis.Errorf("at least 1 input key is needed for '%s' command", c.Command.FullName)
	case keys >= int64(len(args)):
		return nil, redis.ErrSyntax
	}
	r := &request{aggregate: algebra.Sum}
	r.operands, err = algebra.Read(c, args[1:1+keys], store.SortedSet)
	for args = args[1+keys:]; len(args) > 0 && err == nil; {
		args, err = r.parseOption(args[0], args[1:], takes)
	}
	return r, err
}

func (r *request) parseOption(word []byte, args [][]byte, takes options) (rest [][]byte, err error) {
	switch {
	case takes&takesWeights != 0 && redis.Is(word, "weights") && len(args) >= len(r.operands):
		for i := range r.operands {
			var ok bool
			r.operands[i].Weight, ok = resp.ParseDouble(args[i])
			if !ok {
				return nil, redis.Error("ERR weight value is not a float")
			}
		}
		return args[len(r.operands):], nil
	case takes&takesWeights != 0 && redis.Is(word, "aggregate") && len(args) > 0:
		r.aggregate, err = parseAggregate(args[0])
		return args[1:], err
	case takes&takesWithScores != 0 && redis.Is(word, "withscores"):
		r.withScores = true
		return args, nil
	case takes&takesLimit != 0 && redis.Is(word, "limit") && len(args) > 0:
		r.limit, err = collection.AtLeast(args[0], 0, algebra.ErrNegativeLimit)
		return args[1:], err
	}
	return nil, redis.ErrSyntax
}

func parseAggregate(word []byte) (algebra.Aggregate, error) {
	switch {
	case redis.Is(word, "sum"):
		return algebra.Sum, nil
	case redis.Is(word, "min"):
		return algebra.Min, nil
	case redis.Is(word, "max"):
		return algebra.Max, nil
	}
	return nil, redis.ErrSyntax
}

func (k combination) compute(r *request) []zset.Entry {
	if k.takes&takesWeights != 0 {
		algebra.SmallestFirst(r.operands)
	}
	entries := k.operation(r.operands, r.aggregate)
	slices.SortFunc(entries, zset.Compare)
	return entries
}

func (k combination) reply(c *command.Call) error {
	r, err := parseRequest(c, c.Args[1:], k.takes|takesWithScores)
	if err != nil {
		return err
	}
	entries := k.compute(r)
	collection.BeginList(c, len(entries), r.withScores)
	for _, entry := range entries {
		replyEntry(c, entry, r.withScores)
	}
	return nil
}

func (k combination) store(c *command.Call) error {
	r, err := parseRequest(c, c.Args[2:], k.takes)
	if err == nil {
		Store(c, c.Args[1], k.compute(r), 1, c.Command.Name)
	}
	return err
}

func zintercard(c *command.Call) error {
	r, err := parseRequest(c, c.Args[1:], takesLimit)
	if err == nil {
		c.Count(algebra.CountCommon(r.operands, r.limit))
	}
	return err
}
