package hashes

import (
	"slices"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command/collection"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store/hash"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store/packed"
)

// What the commands on expiry answer for a field.
const (
	fieldMissing  = -2
	fieldTimeless = -1
	fieldRefused  = 0
	fieldChanged  = 1
	fieldDeleted  = 2
)

var (
	wordHSet, wordHSetEx, wordHDel    = []byte("HSET"), []byte("HSETEX"), []byte("HDEL")
	wordHPExpireAt, wordHPersist      = []byte("HPEXPIREAT"), []byte("HPERSIST")
	wordFields, wordPxAt, wordKeepTTL = []byte("FIELDS"), []byte("PXAT"), []byte("KEEPTTL")
)

// retiming gives fields one expiry time, or with zero none. A time that has passed deletes them.
type retiming struct {
	c        *command.Call
	h        hash.Hash
	expireAt int64
	deletes  bool
	changed  [][]byte
}

func retime(c *command.Call, h hash.Hash, expireAt int64) retiming {
	return retiming{c: c, h: h, expireAt: expireAt, deletes: expireAt != 0 && c.AlreadyPast(expireAt)}
}

// apply changes a field that is present.
func (r *retiming) apply(field []byte) (outcome int64) {
	r.changed = append(r.changed, field)
	if r.deletes {
		r.h.Remove(field)
		return fieldDeleted
	}
	r.h.SetFieldExpireAt(field, r.expireAt)
	return fieldChanged
}

// finish reports the changes, and propagates them without any condition.
func (r *retiming) finish() {
	c, count := r.c, len(r.changed)
	switch {
	case count == 0:
	case r.deletes:
		c.CountExpiredFields(count)
		removed(c, r.h, r.changed)
	case r.expireAt == 0:
		c.Changed(r.h.Item, count, command.EventHash, "hpersist")
		propagateWithFields(c, r.changed, count, wordHPersist, r.h.Key())
	default:
		c.Changed(r.h.Item, count, command.EventHash, "hexpire")
		propagateWithFields(c, r.changed, count, wordHPExpireAt, r.h.Key(), redis.Digits(r.expireAt))
	}
}

// propagateWithFields emits a command that ends in "FIELDS count" and args.
func propagateWithFields(c *command.Call, args [][]byte, count int, start ...[]byte) {
	if !c.Propagating() {
		c.PropagateNothing()
		return
	}
	var room [12][]byte
	effect := append(append(room[:0], start...), wordFields, redis.Digits(int64(count)))
	c.Propagate(append(effect, args...)...)
}

// removed reports fields that have been removed, if any, and propagates that as HDEL.
func removed(c *command.Call, h hash.Hash, fields [][]byte) {
	if len(fields) > 0 {
		collection.Removed(c, h.Item, len(fields), h.Len(), command.EventHash, "hdel")
		c.Propagate(append([][]byte{wordHDel, h.Key()}, fields...)...)
	}
}

// expiring makes HEXPIRE or one of its kin.
func expiring(form timeForm) func(*command.Call) error {
	return func(c *command.Call) error {
		h, err := forWriting(c)
		if err != nil {
			return err
		}
		expireAt, err := form.parse(c, c.Args[2])
		if err != nil {
			return err
		}
		when, fields, err := parseConditionAndFields(c.Args[3:])
		if err != nil {
			return err
		}
		reapNamed(c, h, fields, 1)
		change := retime(c, h, expireAt)
		c.Array(len(fields))
		for _, field := range fields {
			switch _, present, found := h.Get(field); {
			case !found:
				c.Int(fieldMissing)
			case !when.allows(present, expireAt):
				c.Int(fieldRefused)
			default:
				c.Int(change.apply(field))
			}
		}
		change.finish()
		return nil
	}
}

// timing makes HTTL or one of its kin.
func timing(form timeForm) func(*command.Call) error {
	return func(c *command.Call) error {
		item, err := c.ReadAs(c.Args[1], store.Hash)
		if err != nil {
			return err
		}
		fields, err := parseFieldsAlone(c.Args[2:])
		if err != nil {
			return err
		}
		c.Array(len(fields))
		for _, field := range fields {
			switch _, expireAt, found := lookup(c, hash.Hash{Item: item}, field); {
			case !found:
				c.Int(fieldMissing)
			case expireAt == 0:
				c.Int(fieldTimeless)
			default:
				c.Int(form.show(c, expireAt))
			}
		}
		return nil
	}
}

// namedForWriting begins a command whose only arguments are a key and fields.
func namedForWriting(c *command.Call) (h hash.Hash, fields [][]byte, err error) {
	h, err = forWriting(c)
	if err != nil {
		return h, nil, err
	}
	fields, err = parseFieldsAlone(c.Args[2:])
	reapNamed(c, h, fields, 1)
	return h, fields, err
}

func hpersist(c *command.Call) error {
	h, fields, err := namedForWriting(c)
	if err != nil {
		return err
	}
	change := retime(c, h, 0)
	c.Array(len(fields))
	for _, field := range fields {
		switch _, expireAt, found := h.Get(field); {
		case !found:
			c.Int(fieldMissing)
		case expireAt == 0:
			c.Int(fieldTimeless)
		default:
			c.Int(change.apply(field))
		}
	}
	change.finish()
	return nil
}

func hgetdel(c *command.Call) error {
	h, fields, err := namedForWriting(c)
	if err != nil {
		return err
	}
	var taken [][]byte
	c.Array(len(fields))
	for _, field := range fields {
		replyValue(c, h, field)
		if h.Remove(field) {
			taken = append(taken, field)
		}
	}
	removed(c, h, taken)
	return nil
}

func hgetex(c *command.Call) error {
	h, err := forWriting(c)
	if err != nil {
		return err
	}
	options, err := parseAccess(c, false)
	if err != nil {
		return err
	}
	reapNamed(c, h, options.fields, 1)
	change := retime(c, h, options.expireAt)
	c.Array(len(options.fields))
	for _, field := range options.fields {
		value, expireAt, found := h.Get(field)
		switch {
		case c.Overflowing():
		case found:
			value.Reply(c.Writer)
		default:
			c.Null()
		}
		if found && (options.expireAt != 0 || options.timeless && expireAt != 0) {
			change.apply(field)
		}
	}
	change.finish()
	return nil
}

func hsetex(c *command.Call) error {
	options, err := parseAccess(c, true)
	if err != nil {
		return err
	}
	h, err := forWriting(c)
	if err != nil {
		return err
	}
	pairs, count := options.fields, len(options.fields)/2
	reapNamed(c, h, pairs, 2)
	if !options.allow(h) {
		c.Int(0)
		return nil
	}
	if options.timeless {
		for i := 0; i < len(pairs); i += 2 {
			_, expireAt, _ := h.Get(pairs[i])
			h.PutUntil(expireAt, pairs[i:i+2]...)
		}
	} else {
		h.PutUntil(options.expireAt, pairs...)
	}
	c.Changed(h.Item, count, command.EventHash, "hset")
	switch change := retime(c, h, options.expireAt); {
	case change.deletes:
		for i := 0; i < len(pairs); i += 2 {
			if isPresent(h, pairs[i]) {
				change.apply(pairs[i])
			}
		}
		change.finish()
	case options.expireAt != 0:
		c.Notify(command.EventHash, "hexpire", h.Key())
		if c.Propagating() {
			pairs = withoutRepeats(pairs)
		}
		propagateWithFields(c, pairs, len(pairs)/2, wordHSetEx, h.Key(), wordPxAt, redis.Digits(options.expireAt))
	case options.timeless:
		propagateWithFields(c, pairs, count, wordHSetEx, h.Key(), wordKeepTTL)
	default:
		propagateWithFields(c, pairs, count, wordHSetEx, h.Key())
	}
	c.Int(1)
	return nil
}

// withoutRepeats gives each field once, with its last value. A replica of Redis 8.6 crashes if
// HSETEX gives one field a time twice.
func withoutRepeats(pairs [][]byte) [][]byte {
	const fewPairs = 128
	if len(pairs) == 2 || len(pairs) <= 2*fewPairs && packed.Distinct(pairs, 2) {
		return pairs
	}
	places := make(map[string]int, len(pairs)/2)
	distinct := make([][]byte, 0, len(pairs))
	for pair := range slices.Chunk(pairs, 2) {
		at, seen := places[string(pair[0])]
		if seen {
			distinct[at+1] = pair[1]
			continue
		}
		places[string(pair[0])] = len(distinct)
		distinct = append(distinct, pair...)
	}
	return distinct
}

// allow reports whether the conditions of HSETEX hold.
func (a *access) allow(h hash.Hash) bool {
	for i := 0; a.ofFields != 0 && i < len(a.fields); i += 2 {
		if !a.ofFields.allows(isPresent(h, a.fields[i])) {
			return false
		}
	}
	return a.ofKey.allows(h.Exists())
}

func isPresent(h hash.Hash, field []byte) bool {
	_, _, found := h.Get(field)
	return found
}
