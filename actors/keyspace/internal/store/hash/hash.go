// Package hash keeps the fields of a hash: packed in order of arrival while few and short, and
// otherwise in a table.
//
// While some field has an expiry time, a packed hash has a third element for each field, and the
// store knows when the hash is next due. Times are only kept here: judging them is the caller's work.
package hash

import (
	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store/packed"
)

// Hash is a view of a key that holds a hash or is missing. What it returns lasts until it changes.
type Hash struct{ *store.Item }

// Pair is a field and its value.
type Pair struct{ Field, Value packed.Element }

// Table returns a large hash's table for reading, or nil.
func (h Hash) Table() *store.Table {
	large, _ := h.Object().(object)
	return large.table
}

func (h Hash) mutableTable() *store.Table {
	large, _ := h.MutableObject().(object)
	return large.table
}

// Len returns the number of fields.
func (h Hash) Len() int {
	t := h.Table()
	if t != nil {
		return t.Len()
	}
	return packed.Count(h.Bytes())
}

// Get returns the value of a field, expired or not, and its expiry time or zero.
func (h Hash) Get(field []byte) (value packed.Element, expireAt int64, found bool) {
	t := h.Table()
	if t != nil {
		text, expireAt, found := t.Lookup(field)
		return packed.Text(text), expireAt, found
	}
	if h.FieldsExpire() {
		triple, found := h.findTriple(field)
		return triple.value, triple.expireAt, found
	}
	body := packed.Body(h.Bytes())
	_, end, found := packed.Find(body, packed.Of(field), 2)
	if found {
		value, _ = packed.Read(body[end:])
	}
	return value, 0, found
}

// Put sets fields to values, given in turn, and returns how many fields are new. They do not expire.
func (h Hash) Put(pairs ...[]byte) (added int) {
	if h.FieldsExpire() {
		return h.PutUntil(0, pairs...)
	}
	t := h.mutableTable()
	if t == nil && !h.packable(pairs) {
		t = h.unpack()
	} else if !h.Exists() {
		packed.Create(h.Item, store.Hash, 0)
	}
	for ; len(pairs) > 0; pairs = pairs[2:] {
		if t != nil {
			if t.Put(pairs[0], pairs[1]) {
				added++
			}
			continue
		}
		added += h.putPacked(packed.Of(pairs[0]), packed.Of(pairs[1]))
		if int64(packed.Count(h.Bytes())) > h.Limits().HashMaxListpackEntries {
			t = h.unpack()
		}
	}
	return added
}

func (h Hash) packable(pairs [][]byte) bool {
	limits := h.Limits()
	return int64(len(pairs)/2) <= limits.HashMaxListpackEntries && packed.Fits(pairs, limits.HashMaxListpackValue, len(h.Bytes()))
}

func (h Hash) putPacked(field, value packed.Element) (added int) {
	body := packed.Body(h.Bytes())
	_, end, found := packed.Find(body, field, 2)
	if found {
		value.Append(packed.Splice(h.Item, end, packed.Skip(body[end:]), value.Size(), 0))
		return 0
	}
	value.Append(field.Append(packed.Splice(h.Item, end, 0, field.Size()+value.Size(), 1)))
	return 1
}

func (h Hash) unpack() *store.Table {
	t := h.Store().NewTable()
	var field, value packed.Scratch
	for pair, expireAt := range h.Timed {
		t.PutUntil(pair.Field.Bytes(&field), pair.Value.Bytes(&value), expireAt)
	}
	h.SetObject(store.Hash, object{t})
	if t.Volatile() > 0 {
		h.SetFieldsDueAt(t.Earliest())
	}
	return t
}

// Remove deletes a field and reports whether it was there. The key stays, even if empty.
func (h Hash) Remove(field []byte) bool {
	if h.FieldsExpire() {
		return h.removeTimed(field)
	}
	t := h.mutableTable()
	if t != nil {
		return t.Delete(field)
	}
	body := packed.Body(h.Bytes())
	start, end, found := packed.Find(body, packed.Of(field), 2)
	if found {
		packed.Splice(h.Item, start, end-start+packed.Skip(body[end:]), 0, -1)
	}
	return found
}

// All yields every pair, expired or not.
func (h Hash) All(yield func(Pair) bool) {
	t := h.Table()
	if t != nil {
		t.All(func(field, value []byte) bool { return yield(h.FromTable(field, value)) })
		return
	}
	timed := h.FieldsExpire()
	for body := packed.Body(h.Bytes()); len(body) > 0; {
		field, fieldSize := packed.Read(body)
		value, valueSize := packed.Read(body[fieldSize:])
		body = body[fieldSize+valueSize:]
		if timed {
			body = body[packed.Skip(body):]
		}
		if !yield(Pair{field, value}) {
			return
		}
	}
}

// FromTable interprets an entry of the table.
func (Hash) FromTable(field, value []byte) Pair { return Pair{packed.Text(field), packed.Text(value)} }
