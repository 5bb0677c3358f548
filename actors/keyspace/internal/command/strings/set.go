package strings

import (
	"slices"
	"strconv"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
)

var (
	wordSet       = []byte("SET")
	wordPXAt      = []byte("PXAT")
	wordKeepTTL   = []byte("KEEPTTL")
	wordPersist   = []byte("PERSIST")
	wordPExpireAt = []byte("PEXPIREAT")
)

func set(c *command.Call) error {
	if len(c.Args) == 3 {
		overwrite(c, c.Args[1], c.Args[2])
		c.OK()
		return nil
	}
	o, err := parseOptions(c.Args[3:], ofSet)
	if err != nil {
		return err
	}
	// Beside IFEQ, NX can never hold and XX says nothing. Valkey refuses both, but Redis may propagate XX.
	if o.condition.how == ifEqual && (o.ifMissing || o.ifPresent) && !c.Obeyed() {
		return redis.ErrSyntax
	}
	return setWith(c, c.Args[2], &o)
}

func overwrite(c *command.Call, key, value []byte) {
	item := c.Write(key)
	was := item.Kind()
	item.SetString(value, 0)
	c.Overwrote(c.DB(), item, was)
	c.Changed(item, 1, command.EventString, "set")
}

func setExpiring(form expiryForm) func(*command.Call) error {
	return func(c *command.Call) error { return setWith(c, c.Args[3], &options{form: form, time: c.Args[2]}) }
}

func setWith(c *command.Call, value []byte, o *options) error {
	expireAt, err := o.expireAt(c)
	if err != nil {
		return err
	}
	key, mark := c.Args[1], c.Mark()
	if o.get {
		err := get(c)
		if err != nil {
			return err
		}
	}
	item := c.Write(key)
	goesAhead := o.allows(item)
	if goesAhead {
		goesAhead, err = o.condition.holds(item)
	}
	if err != nil {
		c.Buf = c.Buf[:mark]
		return err
	}
	if goesAhead {
		o.store(c, item, value, expireAt)
		o.propagate(c, value, expireAt)
	}
	switch {
	case o.get:
	case goesAhead:
		c.OK()
	default:
		c.Null()
	}
	return nil
}

func (o *options) store(c *command.Call, item *store.Item, value []byte, expireAt int64) {
	if o.form == keepTTL {
		expireAt = item.ExpireAt()
	}
	was := item.Kind()
	item.SetString(value, expireAt)
	c.Overwrote(c.DB(), item, was)
	c.Changed(item, 1, command.EventString, "set")
	if o.form.timed() {
		c.Notify(command.EventGeneric, "expire", item.Key())
	}
}

// propagate rewrites a SET that must not go as it came.
func (o *options) propagate(c *command.Call, value []byte, expireAt int64) {
	switch {
	case !c.Propagating():
	case o.condition.how != uncompared || o.form.timed() && (o.form != atMilliseconds || o.get):
		o.propagatePlainly(c, c.Args[1], value, expireAt)
	case o.get:
		rest := slices.DeleteFunc(slices.Clone(c.Args[3:]), func(arg []byte) bool { return redis.Is(arg, "get") })
		c.Propagate(append(c.Args[:3:3], rest...)...)
	}
}

// propagatePlainly emits a SET that has no option but its expiry.
func (o *options) propagatePlainly(c *command.Call, key, value []byte, expireAt int64) {
	switch {
	case o.form.timed():
		var digits [20]byte
		c.Propagate(wordSet, key, value, wordPXAt, strconv.AppendInt(digits[:0], expireAt, 10))
	case o.form == keepTTL:
		c.Propagate(wordSet, key, value, wordKeepTTL)
	default:
		c.Propagate(wordSet, key, value)
	}
}

func setNX(c *command.Call) error {
	item := c.Write(c.Args[1])
	c.Flag(!item.Exists())
	if !item.Exists() {
		item.SetString(c.Args[2], 0)
		c.Changed(item, 1, command.EventString, "set")
	}
	return nil
}

func getSet(c *command.Call) error {
	err := get(c)
	if err != nil {
		return err
	}
	overwrite(c, c.Args[1], c.Args[2])
	c.Propagate(wordSet, c.Args[1], c.Args[2])
	return nil
}
