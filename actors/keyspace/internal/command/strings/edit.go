package strings

import (
	"math"
	"strconv"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command/longdouble"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
)

func incr(c *command.Call) error { return add(c, 1) }
func decr(c *command.Call) error { return add(c, -1) }

func incrBy(c *command.Call) error {
	delta, err := redis.Integer(c.Args[2])
	if err != nil {
		return err
	}
	return add(c, delta)
}

func decrBy(c *command.Call) error {
	delta, err := redis.Integer(c.Args[2])
	if err != nil {
		return err
	}
	if delta == math.MinInt64 {
		return redis.Error("ERR decrement would overflow")
	}
	return add(c, -delta)
}

func add(c *command.Call, delta int64) error {
	item, err := c.WriteAs(c.Args[1], store.String)
	if err != nil {
		return err
	}
	var value int64
	if item.Exists() {
		value, err = redis.Integer(item.Bytes())
		if err != nil {
			return err
		}
	}
	sum := value + delta
	if sum < value != (delta < 0) {
		return redis.Error("ERR increment or decrement would overflow")
	}
	var digits [20]byte
	item.SetString(strconv.AppendInt(digits[:0], sum, 10), item.ExpireAt())
	c.Changed(item, 1, command.EventString, "incrby")
	c.Int(sum)
	return nil
}

func incrByFloat(c *command.Call) error {
	item, err := c.WriteAs(c.Args[1], store.String)
	if err != nil {
		return err
	}
	value, valueOK := longdouble.Parse(item.Bytes())
	delta, deltaOK := longdouble.Parse(c.Args[2])
	if !deltaOK || !valueOK && item.Exists() {
		return redis.ErrNotFloat
	}
	sum, finite := longdouble.Sum(value, delta)
	if !finite {
		return redis.Error("ERR increment would produce NaN or Infinity")
	}
	item.SetString(sum, item.ExpireAt())
	c.Changed(item, 1, command.EventString, "incrbyfloat")
	c.Propagate(wordSet, item.Key(), sum, wordKeepTTL)
	c.Bulk(sum)
	return nil
}

func appendTo(c *command.Call) error {
	item, err := c.WriteAs(c.Args[1], store.String)
	if err != nil {
		return err
	}
	size, tail := len(item.Bytes()), c.Args[2]
	switch {
	case !item.Exists():
		item.SetString(tail, 0)
	case int64(size+len(tail)) > c.MaxStringBytes():
		return redis.ErrTooLong
	default:
		copy(item.EditString(size + len(tail))[size:], tail)
	}
	c.Changed(item, 1, command.EventString, "append")
	c.Count(size + len(tail))
	return nil
}

func setRange(c *command.Call) error {
	offset, err := redis.Integer(c.Args[2])
	if err != nil {
		return err
	}
	if offset < 0 {
		return redis.Error("ERR offset is out of range")
	}
	item, err := c.WriteAs(c.Args[1], store.String)
	if err != nil {
		return err
	}
	patch := c.Args[3]
	if len(patch) > 0 {
		if offset > c.MaxStringBytes()-int64(len(patch)) {
			return redis.ErrTooLong
		}
		copy(item.EditString(int(offset) + len(patch))[offset:], patch)
		c.Changed(item, 1, command.EventString, "setrange")
	}
	c.Count(len(item.Bytes()))
	return nil
}
