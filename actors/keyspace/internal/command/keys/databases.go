package keys

import (
	"errors"
	"math"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command"
)

func database(c *command.Call, arg []byte) (*command.Database, error) {
	index, err := redis.IntegerIn(arg, math.MinInt32, math.MaxInt32, nil)
	if err != nil {
		return nil, err
	}
	db := c.Database(index)
	if db != nil {
		return db, nil
	}
	return nil, redis.ErrDBRange
}

func selectDB(c *command.Call) error {
	db, err := database(c, c.Args[1])
	notFirst := errors.Is(err, redis.ErrDBRange) || err == nil && db.Index != 0
	if c.InCluster() && notFirst {
		return redis.Error("ERR SELECT is not allowed in cluster mode")
	}
	if err == nil {
		c.Selection.DB = db
		c.OK()
	}
	return err
}

func size(c *command.Call) error {
	c.Count(c.DB().Data.Len())
	return nil
}

func swap(c *command.Call) error {
	if c.InCluster() {
		return redis.Error("ERR SWAPDB is not allowed in cluster mode")
	}
	first, err := redis.IntegerIn(c.Args[1], math.MinInt32, math.MaxInt32, redis.Error("ERR invalid first DB index"))
	if err != nil {
		return err
	}
	second, err := redis.IntegerIn(c.Args[2], math.MinInt32, math.MaxInt32, redis.Error("ERR invalid second DB index"))
	if err != nil {
		return err
	}
	if c.Database(first) == nil || c.Database(second) == nil {
		return redis.ErrDBRange
	}
	c.Swap(c.Database(first), c.Database(second))
	c.Dirty(1)
	c.OK()
	return nil
}

func flushDB(c *command.Call) error { return flush(c, c.DB()) }

func flushAll(c *command.Call) error {
	err := flush(c, c.Databases()...)
	if err != nil {
		return err
	}
	c.FlushedAll()
	return nil
}

func flush(c *command.Call, dbs ...*command.Database) error {
	lazy := c.Limits().LazyfreeLazyUserFlush
	switch {
	case len(c.Args) == 1:
	case len(c.Args) == 2 && redis.Is(c.Args[1], "sync"):
		lazy = false
	case len(c.Args) == 2 && redis.Is(c.Args[1], "async"):
		lazy = true
	default:
		return redis.ErrSyntax
	}
	c.Dirty(c.Flush(lazy, dbs...))
	// Even an empty database: a replica's might not be.
	c.Propagate(c.Args...)
	c.OK()
	return nil
}
