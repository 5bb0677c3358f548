package zset

import (
	"errors"
	"math"
	"slices"

	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store/packed"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// Type describes sorted sets to the store.
var Type = store.Type{
	ExportPacked: func(_ store.Variant, value []byte, w *store.ValueWriter) int {
		s := smallOf(value)
		s.walk(0, s.count, false, func(entry Entry) bool { return entry.export(w) })
		return s.count
	},
	Import: importRecord,
	Encoding: func(item *store.Item) string {
		if item.Object() != nil {
			return "skiplist"
		}
		return "listpack"
	},
}

func (e Entry) export(w *store.ValueWriter) bool {
	var scratch packed.Scratch
	w.AddScored(e.Member.Bytes(&scratch), e.Score)
	return true
}

var errDuplicate = errors.New("a sorted set has the same member twice")

func importRecord(item *store.Item, record *pb.Record) error {
	z, members, scores := SortedSet{item}, record.Items, record.Scores
	switch {
	case len(members) != len(scores):
		return errors.New("a sorted set has members and scores in unequal numbers")
	case slices.ContainsFunc(scores, math.IsNaN):
		return errors.New("a sorted set has a score that is not a number")
	case len(members) == 0:
		return nil
	case !z.Exists() && int64(len(members)) <= z.Limits().ZsetMaxListpackEntries:
		return z.importWhole(members, scores)
	}
	z.Reserve(len(members))
	for i, member := range members {
		if !z.insertNew(member, scores[i]) {
			return errDuplicate
		}
	}
	return nil
}

func (z SortedSet) insertNew(member []byte, score float64) bool {
	l := z.mutableLarge()
	if l != nil {
		return l.add(member, score)
	}
	_, found := z.Score(member)
	if !found {
		z.Insert(member, score)
	}
	return !found
}

func (z SortedSet) importWhole(members [][]byte, scores []float64) error {
	if !packed.Distinct(members, 1) {
		return errDuplicate
	}
	entries := make([]Entry, 0, 32)
	for i, member := range members {
		entries = append(entries, Entry{packed.Text(member), scores[i]})
	}
	slices.SortFunc(entries, Compare)
	z.Replace(entries)
	return nil
}

func (l *large) Table() *store.Table { return l.table }
func (l *large) Len() int            { return l.table.Len() }
func (l *large) HeapBytes() int      { return packed.TableObjectBytes + l.tree.bytes }

func (l *large) Export(w *store.ValueWriter) {
	l.tree.root.walk(0, l.Len(), 1, func(entry Entry) bool { return entry.export(w) })
}

// Freeze goes through the table, so the entries come in no order.
func (l *large) Freeze(w *store.ValueWriter) store.Walk {
	return l.table.Freeze(func(member, score []byte) { w.AddScored(member, decodeScore(score)) })
}
