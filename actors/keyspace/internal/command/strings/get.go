package strings

import (
	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
)

func get(c *command.Call) error {
	_, err := replyWith(c)
	return err
}

// replyWith answers with the string at the command's key.
func replyWith(c *command.Call) (*store.Item, error) {
	item, err := c.ReadAs(c.Args[1], store.String)
	switch {
	case err != nil:
		return nil, err
	case item.Exists():
		c.Bulk(item.Bytes())
	default:
		c.Null()
	}
	return item, nil
}

func getDel(c *command.Call) error {
	item, err := replyWith(c)
	if err == nil && item.Delete() {
		c.Changed(item, 1, command.EventGeneric, "del")
		c.Propagate(command.DeleteVerb(false), item.Key())
	}
	return err
}

func getEx(c *command.Call) error {
	o, err := parseOptions(c.Args[2:], ofGetEx)
	if err != nil {
		return err
	}
	item, err := c.ReadAs(c.Args[1], store.String)
	if err != nil {
		return err
	}
	if !item.Exists() {
		c.Null()
		return nil
	}
	expireAt, err := o.expireAt(c)
	if err != nil {
		return err
	}
	c.Bulk(item.Bytes())
	switch {
	case o.form.timed() && c.AlreadyPast(expireAt):
		item.Delete()
		c.Changed(item, 1, command.EventGeneric, "del")
		c.Propagate(command.DeleteVerb(c.Limits().LazyfreeLazyExpire), item.Key())
	case o.form.timed():
		item.SetExpireAt(expireAt)
		c.Changed(item, 1, command.EventGeneric, "expire")
		c.Propagate(wordPExpireAt, item.Key(), redis.Digits(expireAt))
	case o.form == persist && item.ExpireAt() != 0:
		item.SetExpireAt(0)
		c.Changed(item, 1, command.EventGeneric, "persist")
		c.Propagate(wordPersist, item.Key())
	}
	return nil
}

func mget(c *command.Call) error {
	c.Prefetch(c.Args[1:], 1)
	c.Array(len(c.Args) - 1)
	for _, key := range c.Args[1:] {
		item := c.Read(key)
		if item.Kind() == store.String && !c.Overflowing() {
			c.Bulk(item.Bytes())
		} else {
			c.Null()
		}
	}
	return nil
}

func length(c *command.Call) error {
	item, err := c.ReadAs(c.Args[1], store.String)
	if err == nil {
		c.Count(len(item.Bytes()))
	}
	return err
}

func getRange(c *command.Call) error {
	start, err := redis.Integer(c.Args[2])
	if err != nil {
		return err
	}
	end, err := redis.Integer(c.Args[3])
	if err != nil {
		return err
	}
	item, err := c.ReadAs(c.Args[1], store.String)
	if err != nil {
		return err
	}
	data := item.Bytes()
	first, last := redis.ClampRange(start, end, int64(len(data)))
	if first <= last && (start >= 0 || start <= end) {
		c.Bulk(data[first : last+1])
	} else {
		c.Bulk(nil)
	}
	return nil
}
