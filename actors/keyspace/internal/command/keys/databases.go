package keys

import (
	"errors"
	"math"

	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
)

func database(c *engine.Call, arg []byte) (*engine.Database, error) {
	index, err := engine.IntegerIn(arg, math.MinInt32, math.MaxInt32, nil)
	if err != nil {
		return nil, err
	}
	if db := c.Engine().Database(index); db != nil {
		return db, nil
	}
	return nil, engine.ErrDBRange
}

func selectDB(c *engine.Call) error {
	db, err := database(c, c.Args[1])
	if c.Engine().Settings.Cluster.Enabled && (errors.Is(err, engine.ErrDBRange) || err == nil && db.Index != 0) {
		return engine.Error("ERR SELECT is not allowed in cluster mode")
	}
	if err == nil {
		c.Client.DB = db
		c.OK()
	}
	return err
}

func size(c *engine.Call) error {
	c.Count(c.DB().Data.Len())
	return nil
}

func swap(c *engine.Call) error {
	e := c.Engine()
	if e.Settings.Cluster.Enabled {
		return engine.Error("ERR SWAPDB is not allowed in cluster mode")
	}
	first, err := engine.IntegerIn(c.Args[1], math.MinInt32, math.MaxInt32, engine.Error("ERR invalid first DB index"))
	if err != nil {
		return err
	}
	second, err := engine.IntegerIn(c.Args[2], math.MinInt32, math.MaxInt32, engine.Error("ERR invalid second DB index"))
	if err != nil {
		return err
	}
	if e.Database(first) == nil || e.Database(second) == nil {
		return engine.ErrDBRange
	}
	e.Swap(e.Database(first), e.Database(second))
	c.Dirty(1)
	c.OK()
	return nil
}

func flushDB(c *engine.Call) error { return flush(c, c.DB()) }

func flushAll(c *engine.Call) error {
	if err := flush(c, c.Engine().Databases()...); err != nil {
		return err
	}
	for _, hook := range c.Engine().Hooks.FlushedAll {
		hook(c)
	}
	return nil
}

func flush(c *engine.Call, dbs ...*engine.Database) error {
	lazy := c.Limits().LazyfreeLazyUserFlush
	switch {
	case len(c.Args) == 1:
	case len(c.Args) == 2 && engine.Is(c.Args[1], "sync"):
		lazy = false
	case len(c.Args) == 2 && engine.Is(c.Args[1], "async"):
		lazy = true
	default:
		return engine.ErrSyntax
	}
	c.Dirty(c.Engine().Flush(dbs...))
	if !lazy {
		c.Engine().Store.CollectAll()
	}
	// Even an empty database: a replica's might not be.
	c.Propagate(c.Args...)
	c.OK()
	return nil
}
