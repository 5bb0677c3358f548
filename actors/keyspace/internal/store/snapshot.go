package store

import (
	"bytes"
	"strings"

	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const (
	// An object larger than this is written in pieces.
	wholeObjectBytes = 64 << 10
	stepElements     = 32
)

// Snapshot writes the data as of one instant, without stopping writes. Each key is written once:
// when the walk reaches it, or just before it changes. Several may run at once.
type Snapshot struct {
	batch     batch
	writer    ValueWriter
	withUsage bool
	tables    []frozenTable
	splits    []*split
	lastSplit uint64
	keysSaved int
}

type frozenTable struct {
	table *Table
	walk  Walk
	// trail is nil if the walk has the table's captured bits.
	trail *trail
}

// freezeTable starts a walk of a table, or of an object that has none.
func freezeTable(t *Table, freeze func() Walk) frozenTable {
	taken := t != nil && t.capture != nil
	frozen := frozenTable{table: t, walk: freeze()}
	if taken {
		frozen.trail = t.trails[len(t.trails)-1]
	}
	return frozen
}

func (f frozenTable) abandon() {
	switch {
	case f.trail != nil:
		f.trail.end()
	case f.table != nil:
		f.table.capture = nil
	}
}

// split is a large value on its way out.
type split struct {
	frozenTable
	writer ValueWriter
}

// Snapshot fixes the present instant of the databases, numbered by position.
func (s *Store) Snapshot(dbs []*DB) *Snapshot {
	snap := s.newSnapshot()
	for number, db := range dbs {
		snap.addTables(db, uint32(number), db.shards)
	}
	return snap
}

// SnapshotShards fixes the present instant of some shards.
func (db *DB) SnapshotShards(numbers []int) *Snapshot {
	tables := make([]*Table, len(numbers))
	for i, number := range numbers {
		tables[i] = db.shard(number)
	}
	snap := db.store.newSnapshot()
	snap.addTables(db, 0, tables)
	return snap
}

// SnapshotKeys fixes the present instant of some keys, which are present and distinct.
func (db *DB) SnapshotKeys(keys [][]byte) *Snapshot {
	snap := db.store.newSnapshot()
	var item Item
	for _, key := range keys {
		db.Find(key, &item)
		snap.save(db, 0, item.entry)
	}
	return snap
}

func (s *Store) newSnapshot() *Snapshot {
	policy := s.Limits.GetMaxmemoryPolicy()
	return &Snapshot{
		batch:     batch{records: &pb.Records{}},
		withUsage: strings.HasSuffix(policy, "-lru") || strings.HasSuffix(policy, "-lrm") || strings.HasSuffix(policy, "-lfu"),
	}
}

func (snap *Snapshot) addTables(db *DB, number uint32, tables []*Table) {
	save := func(e entry) { snap.save(db, number, e) }
	for _, t := range tables {
		if t != nil && t.count > 0 {
			snap.tables = append(snap.tables, freezeTable(t, func() Walk { return t.freeze(save) }))
		}
	}
}

func (snap *Snapshot) save(db *DB, number uint32, e entry) {
	snap.keysSaved++
	var record *pb.Record
	if e.isObject() && objectBytes(db.objects[e.objectIndex()].object) > wholeObjectBytes {
		record = snap.beginSplit(number, e, db.objects[e.objectIndex()].object)
	} else {
		snap.writer.begin(&snap.batch, number, e)
		record = db.exportWhole(e, &snap.writer)
	}
	switch usage := &db.store.Usage; {
	case !snap.withUsage:
	case usage.ByFrequency:
		record.FrequencyPlusOne = uint32(usage.Frequency(e.access())) + 1
	default:
		record.IdleSecondsPlusOne = uint64(usage.IdleMs(e.access())/1000) + 1
	}
}

func (snap *Snapshot) beginSplit(number uint32, e entry, object Object) *pb.Record {
	snap.lastSplit++
	next := &split{}
	w := &next.writer
	w.begin(&snap.batch, number, e)
	w.key, w.length, w.splitID = bytes.Clone(w.key), uint64(object.Len()), snap.lastSplit
	next.frozenTable = freezeTable(tableOf(object), func() Walk { return object.Freeze(w) })
	snap.splits = append(snap.splits, next)
	return w.piece()
}

// Advance walks on until about targetBytes are pending or a slice's worth of work is done.
// It reports whether everything has been written.
func (snap *Snapshot) Advance(targetBytes int) (done bool) {
	for steps := targetBytes/1024 + 1; steps > 0 && snap.batch.bytes < targetBytes; steps-- {
		switch {
		case len(snap.splits) > 0:
			oldest := snap.splits[0]
			if oldest.walk(stepElements) {
				oldest.writer.piece().More = false
				snap.splits[0] = nil
				snap.splits = snap.splits[1:]
			}
		case len(snap.tables) > 0:
			if snap.tables[0].walk(stepElements) {
				snap.tables = snap.tables[1:]
			}
		}
	}
	return len(snap.splits) == 0 && len(snap.tables) == 0
}

// PendingBytes returns the size of what Take would return. Writes add to it too.
func (snap *Snapshot) PendingBytes() int { return snap.batch.bytes }

// KeysSaved returns how many keys have been written or begun.
func (snap *Snapshot) KeysSaved() int { return snap.keysSaved }

// Take returns the pending records and goes on into spare, a used batch or nil.
func (snap *Snapshot) Take(spare *pb.Records) *pb.Records {
	if spare == nil {
		spare = &pb.Records{}
	}
	spare.Records, spare.Arena = spare.Records[:0], spare.Arena[:0]
	taken := snap.batch.records
	snap.batch = batch{records: spare, generation: snap.batch.generation + 1}
	return taken
}

// Abort ends an unfinished snapshot.
func (snap *Snapshot) Abort() {
	for _, open := range snap.splits {
		snap.tables = append(snap.tables, open.frozenTable)
	}
	for _, frozen := range snap.tables {
		frozen.abandon()
	}
	snap.tables, snap.splits = nil, nil
}
