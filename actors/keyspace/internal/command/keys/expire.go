package keys

import (
	"math"
	"strconv"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command"
)

const (
	milliseconds = 1
	seconds      = 1000

	relative = true
	absolute = false
)

var wordPExpireAt = []byte("PEXPIREAT")

type expireCondition struct{ unset, set, later, sooner bool }

func parseCondition(args [][]byte) (when expireCondition, err error) {
	for _, arg := range args {
		switch {
		case redis.Is(arg, "nx"):
			when.unset = true
		case redis.Is(arg, "xx"):
			when.set = true
		case redis.Is(arg, "gt"):
			when.later = true
		case redis.Is(arg, "lt"):
			when.sooner = true
		default:
			return when, redis.Errorf("Unsupported option %s", arg)
		}
	}
	if when.unset && (when.set || when.later || when.sooner) {
		return when, redis.Error("ERR NX and XX, GT or LT options at the same time are not compatible")
	}
	if when.later && when.sooner {
		return when, redis.Error("ERR GT and LT options at the same time are not compatible")
	}
	return when, nil
}

// allows treats a key without an expiry as expiring last.
func (when expireCondition) allows(current, next int64) bool {
	if current == 0 {
		return !when.set && !when.later
	}
	return !when.unset && (!when.later || next > current) && (!when.sooner || next < current)
}

func expire(unit int64, fromNow bool) func(*command.Call) error {
	return func(c *command.Call) error {
		when, err := parseCondition(c.Args[3:])
		if err != nil {
			return err
		}
		amount, err := redis.Integer(c.Args[2])
		if err != nil {
			return err
		}
		var base int64
		if fromNow {
			base = c.NowMs()
		}
		if amount > (math.MaxInt64-base)/unit || amount < math.MinInt64/unit {
			return redis.Errorf("invalid expire time in '%s' command", c.Command.FullName)
		}
		at, item := base+amount*unit, c.Write(c.Args[1])
		if !item.Exists() || !when.allows(item.ExpireAt(), at) {
			c.Int(0)
			return nil
		}
		if c.AlreadyPast(at) {
			item.Delete()
			c.Changed(item, 1, command.EventGeneric, "del")
			c.Propagate(command.DeleteVerb(c.Limits().LazyfreeLazyExpire), item.Key())
		} else {
			item.SetExpireAt(max(at, 1))
			c.Changed(item, 1, command.EventGeneric, "expire")
			if c.Propagating() && (fromNow || unit != milliseconds) {
				var digits [20]byte
				c.Propagate(append([][]byte{wordPExpireAt, item.Key(), strconv.AppendInt(digits[:0], at, 10)}, c.Args[3:]...)...)
			}
		}
		c.Int(1)
		return nil
	}
}

func persist(c *command.Call) error {
	item := c.Write(c.Args[1])
	c.Flag(item.ExpireAt() != 0)
	if item.ExpireAt() != 0 {
		item.SetExpireAt(0)
		c.Changed(item, 1, command.EventGeneric, "persist")
	}
	return nil
}

func timeLeft(unit int64, fromNow bool) func(*command.Call) error {
	return func(c *command.Call) error {
		item := c.Find(c.DB(), c.Args[1], command.Untouched)
		switch at := item.ExpireAt(); {
		case !item.Exists():
			c.Int(-2)
		case at == 0:
			c.Int(-1)
		default:
			if fromNow {
				at = max(0, at-c.NowMs())
			}
			c.Int(at/unit + at%unit*2/unit)
		}
		return nil
	}
}
