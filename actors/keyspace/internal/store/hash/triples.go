package hash

import (
	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store/packed"
)

// triples is the body of a packed hash in which some field expires.
type triples []byte

// triple is a field of such a hash, and where it lies in the body.
type triple struct {
	field, value packed.Element
	expireAt     int64
	start, end   int
}

func (body triples) at(start int) triple {
	field, fieldSize := packed.Read(body[start:])
	value, valueSize := packed.Read(body[start+fieldSize:])
	time, timeSize := packed.Read(body[start+fieldSize+valueSize:])
	expireAt, _ := time.Int()
	return triple{field, value, expireAt, start, start + fieldSize + valueSize + timeSize}
}

func (body triples) all(yield func(triple) bool) {
	for start := 0; start < len(body); {
		t := body.at(start)
		if !yield(t) {
			return
		}
		start = t.end
	}
}

func (t triple) size() int { return t.field.Size() + t.value.Size() + packed.Number(t.expireAt).Size() }

func (t triple) appendTo(buf []byte) []byte {
	return packed.Number(t.expireAt).Append(t.value.Append(t.field.Append(buf)))
}

// earliestOf returns the first expiry time in a packed value, or zero.
func earliestOf(value []byte) (earliest int64) {
	for body := packed.Body(value); len(body) > 0; {
		body = body[packed.Skip(body):]
		body = body[packed.Skip(body):]
		time, size := packed.Read(body)
		body = body[size:]
		at, _ := time.Int()
		if at != 0 && (earliest == 0 || at < earliest) {
			earliest = at
		}
	}
	return earliest
}

// findTriple gives a missing field the empty extent at the end.
func (h Hash) findTriple(field []byte) (t triple, found bool) {
	body := packed.Body(h.Bytes())
	start, _, found := packed.Find(body, packed.Of(field), 3)
	if !found {
		return triple{start: start, end: start}, false
	}
	return triples(body).at(start), true
}

func (h Hash) putTriple(field, value []byte, expireAt int64) (added int) {
	old, found := h.findTriple(field)
	if !found {
		added = 1
	}
	t := triple{field: packed.Of(field), value: packed.Of(value), expireAt: expireAt}
	t.appendTo(packed.Splice(h.Item, old.start, old.end-old.start, t.size(), added))
	return added
}

func (h Hash) setTripleTime(t triple, expireAt int64) {
	oldSize, time := packed.Number(t.expireAt).Size(), packed.Number(expireAt)
	time.Append(packed.Splice(h.Item, t.end-oldSize, oldSize, time.Size(), 0))
}

// widen turns pairs, or a missing key, into triples. The hash needs settleTriples afterwards.
func (h Hash) widen() {
	var draft packed.Draft
	value := draft.Begin(h.Len())
	for pair := range h.All {
		value = triple{field: pair.Field, value: pair.Value}.appendTo(value)
	}
	h.SetPacked(store.Hash, store.ExpiringFields, value)
}

// settleTriples follows every change of triples. Once no field expires they become pairs again.
func (h Hash) settleTriples() {
	earliest := earliestOf(h.Bytes())
	if earliest != 0 {
		h.SetFieldsDueAt(earliest)
		return
	}
	var draft packed.Draft
	value := draft.Begin(h.Len())
	for pair := range h.All {
		value = pair.Value.Append(pair.Field.Append(value))
	}
	h.SetPacked(store.Hash, 0, value)
}
