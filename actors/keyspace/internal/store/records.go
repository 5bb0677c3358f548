package store

import (
	"fmt"

	"github.com/understudy-db/understudy/proto/reuse"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const (
	maxArenaBytes = 1 << 20
	// What a record and an item weigh beyond their bytes, so that tiny ones fill a batch too.
	recordOverhead = 64
	itemOverhead   = 24
	maxKeptItems   = 16
)

// batch is a Records message being filled.
type batch struct {
	records *pb.Records
	bytes   int
	// Counts the messages handed over, so that writers know when their record has left.
	generation int
}

// hold copies data into the batch.
func (b *batch) hold(data []byte) []byte {
	b.bytes += len(data) + itemOverhead
	arena := b.records.Arena
	if len(data) > cap(arena)-len(arena) {
		if len(data) > maxArenaBytes/4 {
			return append([]byte(nil), data...)
		}
		// Earlier items keep the old arena alive, so it is not copied.
		arena = make([]byte, 0, min(maxArenaBytes, 2*(cap(arena)+len(data))))
	}
	b.records.Arena = append(arena, data...)
	return b.records.Arena[len(arena):len(b.records.Arena):len(b.records.Arena)]
}

// ValueWriter takes the elements of one value, in the order that pb.Record describes. It copies them.
type ValueWriter struct {
	batch      *batch
	record     *pb.Record
	generation int

	db       uint32
	key      []byte
	kind     Kind
	expireAt int64
	length   uint64
	splitID  uint64
	// fieldFloor is the FieldExpiryFloorMs of every piece.
	fieldFloor int64
}

// Add writes a string, an element, a member, a field or a field's value.
func (w *ValueWriter) Add(item []byte) {
	record := w.piece()
	record.Items = append(record.Items, w.batch.hold(item))
}

// AddScored writes a member of a sorted set.
func (w *ValueWriter) AddScored(member []byte, score float64) {
	w.Add(member)
	w.record.Scores = append(w.record.Scores, score)
}

// ExpireFieldsFrom begins a hash whose fields go by way of AddField, and expire at that time or later.
func (w *ValueWriter) ExpireFieldsFrom(unixMs int64) {
	w.fieldFloor = unixMs
	w.piece().FieldExpiryFloorMs = unixMs
}

// AddField writes a field of such a hash.
func (w *ValueWriter) AddField(name, value []byte, expireAt int64) {
	w.Add(name)
	w.Add(value)
	w.record.FieldExpireAtMs = append(w.record.FieldExpireAtMs, expireAt)
}

// AddEntry writes a stream entry.
func (w *ValueWriter) AddEntry(ms, sequence uint64, items [][]byte) {
	entry := reuse.Next(&w.piece().Entries)
	entry.Ms, entry.Sequence, entry.Items = ms, sequence, entry.Items[:0]
	for _, item := range items {
		entry.Items = append(entry.Items, w.batch.hold(item))
	}
}

// SetStream hands over the rest of a stream, after its last entry.
func (w *ValueWriter) SetStream(state *pb.StreamState) { w.piece().Stream = state }

// piece returns the value's record in the current batch.
func (w *ValueWriter) piece() *pb.Record {
	if w.record != nil && w.generation == w.batch.generation {
		return w.record
	}
	r := reuse.Next(&w.batch.records.Records)
	w.batch.bytes += recordOverhead
	r.Db, r.Key, r.Type, r.ExpireAtMs = w.db, w.batch.hold(w.key), pb.ValueType(w.kind), w.expireAt
	r.Length, r.SplitId, r.More = w.length, w.splitID, w.splitID != 0
	r.Stream = nil
	r.FieldExpireAtMs, r.FieldExpiryFloorMs = emptied(r.FieldExpireAtMs), w.fieldFloor
	if w.splitID != 0 {
		r.Items, r.Scores, r.Entries = r.Items[:0], r.Scores[:0], r.Entries[:0]
	} else {
		r.Items, r.Scores, r.Entries = emptied(r.Items), emptied(r.Scores), emptied(r.Entries)
	}
	r.IdleSecondsPlusOne, r.FrequencyPlusOne = 0, 0
	w.record, w.generation = r, w.batch.generation
	return r
}

// emptied keeps only short lists for reuse, or every record of a batch would come to hold a long one.
func emptied[T any](list []T) []T {
	if cap(list) > maxKeptItems {
		return nil
	}
	clear(list)
	return list[:0]
}

func (w *ValueWriter) begin(b *batch, db uint32, e entry) {
	*w = ValueWriter{batch: b, db: db, key: e.key(), kind: e.kind(), expireAt: e.expireAt()}
}

// exportWhole writes a value as one record.
func (db *DB) exportWhole(e entry, w *ValueWriter) *pb.Record {
	record := w.piece()
	if e.isObject() {
		object := db.objects[e.objectIndex()].object
		record.Length = uint64(object.Len())
		object.Export(w)
	} else {
		record.Length = uint64(db.store.types[e.kind()].ExportPacked(e.variant(), e.value(), w))
	}
	return record
}

// Export returns a copy of a present key, whole.
func (it *Item) Export() *pb.Record {
	var w ValueWriter
	w.begin(&batch{records: &pb.Records{}}, 0, it.entry)
	return it.db.exportWhole(it.entry, &w)
}

// Import creates a missing key from a record, or adds the next piece to it, with the record's
// expiry and usage. After an error the key is gone.
func (it *Item) Import(record *pb.Record) error {
	store := it.db.store
	if record.Type <= 0 || record.Type >= pb.ValueType(kindCount) || store.types[record.Type].Import == nil {
		return fmt.Errorf("unknown value type %d", record.Type)
	}
	err := store.types[record.Type].Import(it, record)
	if err != nil {
		it.Delete()
		return err
	}
	if !it.Exists() {
		return nil
	}
	if it.ExpireAt() != record.ExpireAtMs {
		it.SetExpireAt(record.ExpireAtMs)
	}
	switch usage := &store.Usage; {
	case usage.ByFrequency && record.FrequencyPlusOne != 0:
		it.SetAccess(usage.WithFrequency(int(record.FrequencyPlusOne - 1)))
	case !usage.ByFrequency && record.IdleSecondsPlusOne != 0:
		it.SetAccess(usage.WithIdle(int64(min(record.IdleSecondsPlusOne-1, 1<<32)) * 1000))
	}
	return nil
}
