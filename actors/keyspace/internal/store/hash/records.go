package hash

import (
	"errors"

	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store/packed"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// Type describes hashes to the store.
var Type = store.Type{
	ExportPacked: func(_ store.Variant, value []byte, w *store.ValueWriter) int { return packed.Export(value, w) },
	Import:       importRecord,
	Encoding: func(item *store.Item) string {
		if item.Object() != nil {
			return "hashtable"
		}
		return "listpack"
	},
}

var errDuplicate = errors.New("a hash has the same field twice")

func importRecord(item *store.Item, record *pb.Record) error {
	h, pairs := Hash{item}, record.Items
	switch {
	case record.FieldExpiryFloorMs != 0:
		return errors.New("hash field expiry is not supported")
	case len(pairs)%2 != 0:
		return errors.New("a hash has a field without a value")
	case len(pairs) == 0:
		return nil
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

// object is a large hash.
type object struct{ table *store.Table }

func (o object) Table() *store.Table { return o.table }
func (o object) Len() int            { return o.table.Len() }
func (o object) HeapBytes() int      { return packed.TableObjectBytes }

func (o object) Export(w *store.ValueWriter) {
	for field, value := range o.table.All {
		w.Add(field)
		w.Add(value)
	}
}

func (o object) Freeze(w *store.ValueWriter) store.Walk {
	return o.table.Freeze(func(field, value []byte) {
		w.Add(field)
		w.Add(value)
	})
}
