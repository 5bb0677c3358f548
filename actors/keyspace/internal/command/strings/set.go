package strings

import (
	"math"
	"slices"
	"strconv"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command"
)

var (
	wordSet       = []byte("SET")
	wordPXAt      = []byte("PXAT")
	wordKeepTTL   = []byte("KEEPTTL")
	wordPersist   = []byte("PERSIST")
	wordPExpireAt = []byte("PEXPIREAT")
)

// expiryForm is how an option speaks of expiry.
type expiryForm uint8

const (
	unmentioned expiryForm = iota
	inSeconds
	inMilliseconds
	atSeconds
	atMilliseconds
	keepTTL
	persist
)

var expiryWords = [...]string{
	inSeconds: "ex", inMilliseconds: "px", atSeconds: "exat", atMilliseconds: "pxat", keepTTL: "keepttl", persist: "persist",
}

func (f expiryForm) timed() bool { return inSeconds <= f && f <= atMilliseconds }

type options struct {
	ifMissing, ifPresent, get bool
	form                      expiryForm
	time                      []byte
}

// parseOptions reads the options of SET, or of GETEX.
func parseOptions(args [][]byte, forSet bool) (options, error) {
	var o options
	for i := 0; i < len(args); i++ {
		arg := args[i]
		switch {
		case forSet && redis.Is(arg, "nx") && !o.ifPresent:
			o.ifMissing = true
		case forSet && redis.Is(arg, "xx") && !o.ifMissing:
			o.ifPresent = true
		case forSet && redis.Is(arg, "get"):
			o.get = true
		default:
			form := formNamed(arg)
			misplaced := form == keepTTL && !forSet || form == persist && forSet
			conflicts := o.form != unmentioned && o.form != form
			lacksTime := form.timed() && i+1 == len(args)
			if form == unmentioned || misplaced || conflicts || lacksTime {
				return o, redis.ErrSyntax
			}
			o.form = form
			if form.timed() {
				i++
				o.time = args[i]
			}
		}
	}
	return o, nil
}

func formNamed(arg []byte) expiryForm {
	for form := inSeconds; form <= persist; form++ {
		if redis.Is(arg, expiryWords[form]) {
			return form
		}
	}
	return unmentioned
}

// expireAt returns the Unix time that the options ask for, or zero.
func (o *options) expireAt(c *command.Call) (int64, error) {
	if !o.form.timed() {
		return 0, nil
	}
	amount, err := redis.Integer(o.time)
	if err != nil {
		return 0, err
	}
	unit, base := int64(1), int64(0)
	if o.form == inSeconds || o.form == atSeconds {
		unit = 1000
	}
	if o.form == inSeconds || o.form == inMilliseconds {
		base = c.NowMs()
	}
	if amount <= 0 || amount > (math.MaxInt64-base)/unit {
		return 0, redis.Errorf("invalid expire time in '%s' command", c.Command.FullName)
	}
	return base + amount*unit, nil
}

func set(c *command.Call) error {
	if len(c.Args) == 3 {
		overwrite(c, c.Args[1], c.Args[2])
		c.OK()
		return nil
	}
	o, err := parseOptions(c.Args[3:], true)
	if err != nil {
		return err
	}
	return setWith(c, c.Args[2], &o)
}

func overwrite(c *command.Call, key, value []byte) {
	item := c.Write(key)
	item.SetString(value, 0)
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
	if o.get {
		err := get(c)
		if err != nil {
			return err
		}
	}
	key := c.Args[1]
	item := c.Write(key)
	if o.ifMissing && item.Exists() || o.ifPresent && !item.Exists() {
		if !o.get {
			c.Null()
		}
		return nil
	}
	if o.form == keepTTL {
		expireAt = item.ExpireAt()
	}
	item.SetString(value, expireAt)
	c.Changed(item, 1, command.EventString, "set")
	if o.form.timed() {
		c.Notify(command.EventGeneric, "expire", key)
	}
	switch {
	case !c.Propagating():
	case o.form.timed() && (o.form != atMilliseconds || o.get):
		var digits [20]byte
		c.Propagate(wordSet, key, value, wordPXAt, strconv.AppendInt(digits[:0], expireAt, 10))
	case o.get:
		rest := slices.DeleteFunc(slices.Clone(c.Args[3:]), func(arg []byte) bool { return redis.Is(arg, "get") })
		c.Propagate(append(c.Args[:3:3], rest...)...)
	}
	if !o.get {
		c.OK()
	}
	return nil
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
