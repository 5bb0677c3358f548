package store

import "unsafe"

const (
	// PrefetchBatch is the most keys that one Prefetch takes.
	PrefetchBatch = 64
	// Below this many keys the data is in the cache anyway.
	prefetchFromKeys = 8192
	// A longer argument is unlikely to be a key, and costly to hash.
	longestPrefetchedKey = 255
	// How many commands pass between asking for a slot, asking for its entry, and needing that.
	lookaheadStride = 8
)

// probe is a lookup that only warms the cache. The table may change under it, which at worst
// warms the wrong place.
type probe struct {
	slots []slot
	tag   uint64
}

func (p *probe) requestSlot(db *DB, key []byte) {
	p.slots = nil
	t := db.shard(db.shardOf(key))
	if t != nil {
		hash := hashOf(key)
		s := t.segmentOf(hash)
		p.slots, p.tag = s.slots[s.home(hash&tagMask):], hash&tagMask
		prefetch(unsafe.Pointer(&p.slots[0]))
	}
}

func (p *probe) requestEntry(a *arena) {
	for _, value := range p.slots {
		if value != 0 && value.tag() < p.tag {
			continue
		}
		r := value.ref()
		if value.tag() == p.tag && r.offset() < len(a.slabs[r.slab()].memory) {
			prefetch(unsafe.Pointer(&a.block(r)[0]))
		}
		break
	}
	p.slots = nil
}

// Prefetch warms the cache for every step-th of the keys, so that their misses overlap instead of
// coming one after another.
func (db *DB) Prefetch(keys [][]byte, step int) {
	if len(keys) <= step || db.count < prefetchFromKeys {
		return
	}
	var probes [PrefetchBatch]probe
	n := 0
	for ; n < len(probes) && n*step < len(keys); n++ {
		probes[n].requestSlot(db, keys[n*step])
	}
	for i := range probes[:n] {
		probes[i].requestEntry(db.store.arena)
	}
}

// Lookahead warms the cache for the next commands of a run while the present one works. It takes a
// command's first argument for its key, as that nearly always is.
type Lookahead struct {
	// The commands not yet looked at, laid flat.
	Args   [][]byte
	Counts []uint32

	probes [2 * lookaheadStride]probe
	// Commands begun, and those whose entry and slot have been requested.
	begun, entries, slots uint
}

// Step precedes each command of the run.
func (l *Lookahead) Step(db *DB) {
	l.begun++
	if db.count < prefetchFromKeys || l.slots+uint(len(l.Counts)) == 1 {
		return
	}
	const window = uint(len(l.probes))
	for ; len(l.Counts) > 0 && l.slots+1 < l.begun+window; l.slots++ {
		count := l.Counts[0]
		if count > 1 && len(l.Args[1]) <= longestPrefetchedKey {
			l.probes[l.slots%window].requestSlot(db, l.Args[1])
		}
		l.Args, l.Counts = l.Args[count:], l.Counts[1:]
	}
	for ; l.entries < min(l.slots, l.begun+lookaheadStride); l.entries++ {
		l.probes[l.entries%window].requestEntry(db.store.arena)
	}
}
