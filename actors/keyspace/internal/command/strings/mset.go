package strings

import (
	"math"
	"slices"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command"
)

func mset(c *command.Call) error {
	if len(c.Args)%2 == 0 {
		return c.WrongArity()
	}
	overwriteAll(c)
	c.OK()
	return nil
}

func overwriteAll(c *command.Call) {
	c.Prefetch(c.Args[1:], 2)
	for i := 1; i < len(c.Args); i += 2 {
		overwrite(c, c.Args[i], c.Args[i+1])
	}
}

func msetNX(c *command.Call) error {
	if len(c.Args)%2 == 0 {
		return c.WrongArity()
	}
	for i := 1; i < len(c.Args); i += 2 {
		if c.Write(c.Args[i]).Exists() {
			c.Int(0)
			return nil
		}
	}
	overwriteAll(c)
	c.Int(1)
	return nil
}

func msetEx(c *command.Call) error {
	count, err := redis.IntegerIn(c.Args[1], 1, math.MaxInt32, redis.Error("ERR invalid numkeys value or out of range"))
	if err != nil {
		return err
	}
	rest := c.Args[2:]
	if count > int64(len(rest)/2) {
		return redis.ErrSyntax
	}
	pairs := rest[:2*count]
	o, err := parseOptions(rest[2*count:], ofMSetEx)
	if err != nil {
		return err
	}
	expireAt, err := o.expireAt(c)
	if err != nil {
		return err
	}
	c.Prefetch(pairs, 2)
	for i := 0; i < len(pairs) && (o.ifMissing || o.ifPresent); i += 2 {
		if !o.allows(c.Write(pairs[i])) {
			c.Int(0)
			return nil
		}
	}
	for pair := range slices.Chunk(pairs, 2) {
		o.store(c, c.Write(pair[0]), pair[1], expireAt)
		o.propagatePlainly(c, pair[0], pair[1], expireAt)
	}
	c.Int(1)
	return nil
}
