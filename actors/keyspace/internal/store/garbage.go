package store

// A table with no more entries than this is freed on the spot.
const freeAtOnceEntries = 64

// A writer that makes more garbage than this between slices frees the excess itself.
const maxGarbageBytes = 128 << 20

// garbage is deleted tables, freed in order a segment at a time.
type garbage struct {
	queue []discarded
	bytes int
	// Keys whose values wait in the queue, and those freed from it so far.
	pendingValues, freedValues int64
}

type discarded struct {
	table  *Table
	values int64
}

func (g *garbage) add(t *Table, values int) {
	g.queue = append(g.queue, discarded{t, int64(values)})
	g.bytes += t.bytes
	g.pendingValues += int64(values)
}

func (s *Store) discardObject(object Object) {
	t := tableOf(object)
	if t == nil {
		// Go's collector frees it in the background.
		if object.Len() > freeAtOnceEntries {
			s.garbage.freedValues++
		}
		return
	}
	if t.count <= freeAtOnceEntries && !t.frozen() {
		t.Free()
		return
	}
	for s.garbage.bytes > maxGarbageBytes && s.Collect() {
	}
	s.garbage.add(t, 1)
}

// Discard deletes a whole database. A running snapshot still sees it. Its memory comes back
// through Collect.
func (s *Store) Discard(db *DB) {
	s.Settle()
	delete(s.live, db)
	// The key tables go first: while a snapshot holds them, they keep the values behind them whole.
	for _, t := range db.shards {
		if t != nil {
			s.garbage.add(t, t.count)
		}
	}
	if db.fieldsDue != nil {
		s.garbage.add(db.fieldsDue, 0)
	}
	for _, cell := range db.objects {
		if cell != nil {
			s.objectBytes -= cell.heapBytes
			t := tableOf(cell.object)
			if t != nil {
				s.garbage.add(t, 0)
			}
		}
	}
}

// Discard is Store.Discard.
func (db *DB) Discard() { db.store.Discard(db) }

// Collect frees a little garbage and reports whether it could.
func (s *Store) Collect() bool {
	g := &s.garbage
	if len(g.queue) == 0 || g.queue[0].table.frozen() {
		return false
	}
	next := g.queue[0]
	g.bytes -= next.table.bytes
	if next.table.freeSome() {
		g.queue[0] = discarded{}
		g.queue = g.queue[1:]
		g.pendingValues -= next.values
		g.freedValues += next.values
	}
	g.bytes += next.table.bytes
	return true
}

// LazyFreeCounts returns how many values wait to be freed in slices, and how many ever were.
func (s *Store) LazyFreeCounts() (pending, freed int64) {
	return s.garbage.pendingValues, s.garbage.freedValues
}

// CollectAll frees all garbage that no snapshot holds. That does not count as lazy freeing.
func (s *Store) CollectAll() {
	freed := s.garbage.freedValues
	for s.Collect() {
	}
	s.garbage.freedValues = freed
}
