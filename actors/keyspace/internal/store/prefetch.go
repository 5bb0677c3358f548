package store

import "unsafe"

const (
	// PrefetchBatch is the most keys that one Prefetch takes.
	PrefetchBatch = 128
	burstKeys     = 32
	// Below this many keys the data is in the cache anyway.
	prefetchFromKeys = 8192
	// A longer argument is unlikely to be a key, and costly to hash.
	longestPrefetchedKey = 255
)

// Prefetch warms the cache for every step-th of the keys. It asks for all their slots at once, and
// then for all their entries: the processor overlaps misses of the cache and of the TLB only if the
// requests come close together.
func (db *DB) Prefetch(keys [][]byte, step int) {
	if len(keys) <= step || db.count < prefetchFromKeys {
		return
	}
	for at := 0; at < min(len(keys), PrefetchBatch*step); at += burstKeys * step {
		db.prefetchBurst(keys[at:], step)
	}
}

func (db *DB) prefetchBurst(keys [][]byte, step int) {
	var segments [burstKeys]*segment
	var tags [burstKeys]uint64
	var addresses [burstKeys]unsafe.Pointer
	count := 0
	for at := 0; at < min(len(keys), burstKeys*step); at += step {
		t := db.shard(db.shardOf(keys[at]))
		if t != nil {
			hash := hashOf(keys[at])
			segments[count], tags[count] = t.segmentOf(hash), hash&tagMask
			count++
		}
	}
	for i, s := range segments[:count] {
		addresses[i] = unsafe.Pointer(&s.slots[s.home(tags[i])])
	}
	prefetch(addresses[:count])

	found := 0
	for i, s := range segments[:count] {
		value := s.slots[s.seek(tags[i])]
		if value != 0 && value.tag() == tags[i] {
			addresses[found] = unsafe.Pointer(&db.store.arena.block(value.ref())[0])
			found++
		}
	}
	prefetch(addresses[:found])
}

// Lookahead warms the cache for a run of commands, a batch at a time. It takes a command's first
// argument for its key, as that nearly always is.
type Lookahead struct {
	// The commands not yet looked at, laid flat.
	Args   [][]byte
	Counts []uint32

	// ahead counts those that have been looked at and not begun.
	ahead int
}

// Step precedes each command of the run.
func (l *Lookahead) Step(db *DB) {
	if l.ahead == 0 {
		l.lookAtBatch(db)
	}
	l.ahead--
}

func (l *Lookahead) lookAtBatch(db *DB) {
	l.ahead = min(len(l.Counts), burstKeys)
	var batch [burstKeys][]byte
	keys := batch[:0]
	for _, count := range l.Counts[:l.ahead] {
		if count > 1 && len(l.Args[1]) <= longestPrefetchedKey {
			keys = append(keys, l.Args[1])
		}
		l.Args = l.Args[count:]
	}
	l.Counts = l.Counts[l.ahead:]
	db.Prefetch(keys, 1)
}
