package hash

import (
	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store/packed"
)

// Timed yields every pair, expired or not, with its expiry time or zero.
func (h Hash) Timed(yield func(Pair, int64) bool) {
	switch t := h.Table(); {
	case t != nil:
		t.EachTimed(func(field, value []byte, expireAt int64) bool { return yield(h.FromTable(field, value), expireAt) })
	case h.FieldsExpire():
		triples(packed.Body(h.Bytes())).all(func(t triple) bool { return yield(Pair{t.field, t.value}, t.expireAt) })
	default:
		h.All(func(pair Pair) bool { return yield(pair, 0) })
	}
}

// PutUntil is Put for fields that expire at a time, or with zero never.
func (h Hash) PutUntil(expireAt int64, pairs ...[]byte) (added int) {
	if expireAt == 0 && !h.FieldsExpire() {
		return h.Put(pairs...)
	}
	t := h.mutableTable()
	if t == nil && !h.packable(pairs) {
		t = h.unpack()
	} else if t == nil && !h.FieldsExpire() {
		h.widen()
	}
	for ; len(pairs) > 0; pairs = pairs[2:] {
		if t != nil {
			if t.PutUntil(pairs[0], pairs[1], expireAt) {
				added++
			}
			continue
		}
		added += h.putTriple(pairs[0], pairs[1], expireAt)
		if int64(packed.Count(h.Bytes())) > h.Limits().HashMaxListpackEntries {
			t = h.unpack()
		}
	}
	if t != nil {
		h.noteTime(t, expireAt)
	} else {
		h.settleTriples()
	}
	return added
}

// SetFieldExpireAt changes the expiry time of a field that is present, or with zero clears it.
func (h Hash) SetFieldExpireAt(field []byte, expireAt int64) {
	t := h.mutableTable()
	if t != nil {
		t.SetExpireAt(field, expireAt)
		h.noteTime(t, expireAt)
		return
	}
	if !h.FieldsExpire() {
		h.widen()
	}
	found, _ := h.findTriple(field)
	h.setTripleTime(found, expireAt)
	h.settleTriples()
}

// noteTime follows every change of a table in which fields expire, or did, with the time that it
// has set, if any. A later time leaves the hash due too early, which the next reaping puts right.
func (h Hash) noteTime(t *store.Table, expireAt int64) {
	switch {
	case t.Volatile() == 0 && h.FieldsExpire():
		h.SetFieldsDueAt(0)
	case expireAt != 0 && (!h.FieldsExpire() || expireAt < h.FieldsDueAt()):
		h.SetFieldsDueAt(expireAt)
	}
}

func (h Hash) removeTimed(field []byte) bool {
	t := h.mutableTable()
	if t != nil {
		found := t.Delete(field)
		h.noteTime(t, 0)
		return found
	}
	old, found := h.findTriple(field)
	if found {
		packed.Splice(h.Item, old.start, old.end-old.start, 0, -1)
		h.settleTriples()
	}
	return found
}

// CountExpired returns how many fields expired before nowMs.
func (h Hash) CountExpired(nowMs int64) (count int) {
	t := h.Table()
	if t != nil {
		return t.CountExpired(nowMs)
	}
	for _, expireAt := range h.Timed {
		if expireAt != 0 && expireAt < nowMs {
			count++
		}
	}
	return count
}

// Reaping is the outcome of Reap. It can be used again, and its names last until then.
type Reaping struct {
	Fields [][]byte
	// Examined counts the fields that were looked at.
	Examined int

	names []byte
}

func (r *Reaping) add(field []byte) {
	start := len(r.names)
	r.names = append(r.names, field...)
	r.Fields = append(r.Fields, r.names[start:len(r.names):len(r.names)])
}

// Reap removes fields that expired before nowMs, for about the work of removing limit of them, and
// brings the time at which the hash is due up to date. The key stays, even if empty.
func (h Hash) Reap(nowMs int64, limit int, into *Reaping) {
	const maxKeptNames = 64 << 10
	if cap(into.names) > maxKeptNames {
		*into = Reaping{}
	}
	into.Fields, into.names = into.Fields[:0], into.names[:0]
	if h.Table() == nil {
		h.reapTriples(nowMs, into)
		return
	}
	// A snapshot takes the hash here, while the table's bounds still cover what is found.
	t := h.mutableTable()
	examined, done := t.FindExpired(nowMs, limit, into.add)
	into.Examined = examined
	for _, field := range into.Fields {
		t.Delete(field)
	}
	if done || t.Volatile() == 0 {
		h.SetFieldsDueAt(t.Earliest())
	}
}

func (h Hash) reapTriples(nowMs int64, into *Reaping) {
	into.Examined = h.Len()
	var scratch packed.Scratch
	body, kept := packed.Body(h.Mutable()), 0
	for t := range triples(body).all {
		if t.expireAt != 0 && t.expireAt < nowMs {
			into.add(t.field.Bytes(&scratch))
		} else {
			kept += copy(body[kept:], body[t.start:t.end])
		}
	}
	packed.Splice(h.Item, kept, len(body)-kept, 0, -len(into.Fields))
	h.settleTriples()
}
