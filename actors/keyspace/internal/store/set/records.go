package set

import (
	"errors"

	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store/packed"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// Type describes sets to the store.
var Type = store.Type{
	ExportPacked: exportPacked,
	Import: func(item *store.Item, record *pb.Record) error {
		if len(record.Items) > 0 && !(Set{item}).importMembers(record.Items) {
			return errors.New("a set has the same member twice")
		}
		return nil
	},
	Encoding: func(item *store.Item) string {
		switch {
		case item.Object() != nil:
			return "hashtable"
		case item.Variant() == ofIntegers:
			return "intset"
		}
		return "listpack"
	},
}

func exportPacked(variant store.Variant, value []byte, w *store.ValueWriter) int {
	if variant == ofElements {
		return packed.Export(value, w)
	}
	ints := intsetOf(value)
	for i := range ints.count {
		packed.Number(ints.at(i)).Export(w)
	}
	return ints.count
}

func (s Set) importMembers(members [][]byte) (distinct bool) {
	if !s.Exists() {
		member := func(i int) packed.Element { return packed.Text(members[i]) }
		if int64(len(members)) <= s.Limits().SetMaxIntsetEntries {
			stored, distinct := s.replaceWithInts(len(members), member)
			if stored {
				return distinct
			}
		}
		if s.replaceWithElements(len(members), member) {
			return packed.Distinct(members, 1)
		}
	}
	return s.Add(members...) == len(members)
}

// object is a large set.
type object struct{ table *store.Table }

func (o object) Table() *store.Table { return o.table }
func (o object) Len() int            { return o.table.Len() }
func (o object) HeapBytes() int      { return packed.TableObjectBytes }

func (o object) Export(w *store.ValueWriter) {
	for member := range o.table.All {
		w.Add(member)
	}
}

func (o object) Freeze(w *store.ValueWriter) store.Walk {
	return o.table.Freeze(func(member, _ []byte) { w.Add(member) })
}
