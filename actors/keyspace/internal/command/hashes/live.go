package hashes

import (
	"github.com/understudy-db/understudy/actors/keyspace/internal/command"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store/hash"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store/packed"
)

// mayHaveExpired reports whether a hash may hold fields that are gone for this call.
func mayHaveExpired(c *command.Call, h hash.Hash) bool {
	return h.FieldsExpire() && c.Expired(h.FieldsDueAt())
}

// lookup finds a field that has not expired.
func lookup(c *command.Call, h hash.Hash, field []byte) (value packed.Element, expireAt int64, found bool) {
	value, expireAt, found = h.Get(field)
	return value, expireAt, found && (expireAt == 0 || !c.Expired(expireAt))
}

func isLive(c *command.Call, h hash.Hash, field []byte) bool {
	_, _, found := lookup(c, h, field)
	return found
}

// reapNamed deletes those that have expired of the fields in every step-th argument. A write calls it
// first, since its replicas take every field for alive until they are told.
func reapNamed(c *command.Call, h hash.Hash, args [][]byte, step int) {
	if h.FieldsExpire() {
		reapIfDue(c, h, args, step)
	}
}

func reapIfDue(c *command.Call, h hash.Hash, args [][]byte, step int) {
	if !c.Expired(h.FieldsDueAt()) {
		return
	}
	var expired [][]byte
	for i := 0; i < len(args); i += step {
		_, expireAt, _ := h.Get(args[i])
		if c.Expired(expireAt) {
			h.Remove(args[i])
			expired = append(expired, args[i])
		}
	}
	if len(expired) > 0 {
		c.FieldsExpired(c.DB(), h.Item, expired, h.Len())
	}
}

// live is a hash without its expired fields.
type live struct {
	hash.Hash
	nowMs   int64
	expired int
}

func liveOf(c *command.Call, h hash.Hash) live {
	if !mayHaveExpired(c, h) {
		return live{Hash: h}
	}
	return live{Hash: h, nowMs: c.NowMs(), expired: h.CountExpired(c.NowMs())}
}

func (l live) Len() int { return l.Hash.Len() - l.expired }

func (l live) hidesTime(expireAt int64) bool { return expireAt != 0 && expireAt < l.nowMs }

func (l live) All(yield func(hash.Pair) bool) {
	if l.expired == 0 {
		l.Hash.All(yield)
		return
	}
	l.Timed(func(pair hash.Pair, expireAt int64) bool { return l.hidesTime(expireAt) || yield(pair) })
}

// Table is nil if too many draws from it would be in vain.
func (l live) Table() *store.Table {
	if l.expired > l.Len() {
		return nil
	}
	return l.Hash.Table()
}

// Hides reports whether an entry of the table has expired.
func (l live) Hides(field []byte) bool {
	_, expireAt, _ := l.Get(field)
	return l.hidesTime(expireAt)
}
