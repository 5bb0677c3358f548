package hash

import (
	"errors"
	"slices"

	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store/packed"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// Type describes hashes to the store.
var Type = store.Type{
	ExportPacked: exportPacked,
	Import:       importRecord,
	Encoding: func(item *store.Item) string {
		switch {
		case item.Object() != nil:
			return "hashtable"
		case item.FieldsExpire():
			return "listpackex"
		}
		return "listpack"
	},
}

var errDuplicate = errors.New("a hash has the same field twice")

func exportPacked(variant store.Variant, value []byte, w *store.ValueWriter) int {
	if variant != store.ExpiringFields {
		return packed.Export(value, w)
	}
	w.ExpireFieldsFrom(earliestOf(value))
	var field, text packed.Scratch
	for t := range triples(packed.Body(value)).all {
		w.AddField(t.field.Bytes(&field), t.value.Bytes(&text), t.expireAt)
	}
	return packed.Count(value)
}

func importRecord(item *store.Item, record *pb.Record) error {
	h, pairs := Hash{item}, record.Items
	switch {
	case len(pairs)%2 != 0:
		return errors.New("a hash has a field without a value")
	case len(pairs) == 0:
		return nil
	case record.FieldExpiryFloorMs != 0:
		return h.importTimed(pairs, record.FieldExpireAtMs)
	case h.Exists() || !h.packable(pairs):
		if h.Put(pairs...) != len(pairs)/2 {
			return errDuplicate
		}
		return nil
	case !packed.Distinct(pairs, 2):
		return errDuplicate
	}
	var draft packed.Draft
	value := draft.Begin(len(pairs) / 2)
	for _, text := range pairs {
		value = packed.Of(text).Append(value)
	}
	item.SetPacked(store.Hash, 0, value)
	return nil
}

func (h Hash) importTimed(pairs [][]byte, times []int64) error {
	if 2*len(times) != len(pairs) || slices.Min(times) < 0 {
		return errors.New("a hash has a field without a valid expiry time")
	}
	if !h.Exists() && h.packable(pairs) {
		return h.importTriples(pairs, times)
	}
	t := h.mutableTable()
	if t == nil {
		t = h.unpack()
	}
	for i, expireAt := range times {
		if !t.PutUntil(pairs[2*i], pairs[2*i+1], expireAt) {
			return errDuplicate
		}
		h.noteTime(t, expireAt)
	}
	return nil
}

func (h Hash) importTriples(pairs [][]byte, times []int64) error {
	if !packed.Distinct(pairs, 2) {
		return errDuplicate
	}
	var draft packed.Draft
	value := draft.Begin(len(times))
	for i, expireAt := range times {
		value = triple{field: packed.Of(pairs[2*i]), value: packed.Of(pairs[2*i+1]), expireAt: expireAt}.appendTo(value)
	}
	h.SetPacked(store.Hash, store.ExpiringFields, value)
	h.settleTriples()
	return nil
}

// object is a large hash.
type object struct{ table *store.Table }

func (o object) Table() *store.Table { return o.table }
func (o object) Len() int            { return o.table.Len() }
func (o object) HeapBytes() int      { return packed.TableObjectBytes }

func (o object) Export(w *store.ValueWriter) {
	if o.table.Volatile() > 0 {
		w.ExpireFieldsFrom(o.table.Earliest())
		o.table.EachTimed(func(field, value []byte, expireAt int64) bool {
			w.AddField(field, value, expireAt)
			return true
		})
		return
	}
	for field, value := range o.table.All {
		w.Add(field)
		w.Add(value)
	}
}

func (o object) Freeze(w *store.ValueWriter) store.Walk {
	if o.table.Volatile() > 0 {
		w.ExpireFieldsFrom(o.table.Earliest())
		return o.table.FreezeTimed(w.AddField)
	}
	return o.table.Freeze(func(field, value []byte) {
		w.Add(field)
		w.Add(value)
	})
}
