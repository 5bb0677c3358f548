package store

import (
	"bytes"
	"hash/maphash"
)

// The seed is per process, so that nobody can craft colliding keys.
var hashSeed = maphash.MakeSeed()

func hashOf(key []byte) uint64 { return maphash.Bytes(hashSeed, key) }

// Table maps byte strings to byte strings without a pointer per entry. It indexes a database's
// keys and the members of large collections. A hash's leading bits choose a segment, and only a
// full segment splits, so growth never stalls.
//
// Slices that a table returns point into it, and last until that entry changes or the command ends.
// Its memory is not collected: a table must end up in an Object or be freed.
type Table struct {
	arena     *arena
	directory []*segment
	depth     uint8
	count     int
	volatile  int
	bytes     int
	census    *census

	version uint64
	// While a snapshot runs, capture gets each entry of its instant once.
	capture func(entry)
	// trails are the further walks that run meanwhile.
	trails []*trail
}

func newTable(a *arena) *Table {
	t := &Table{arena: a}
	t.reset()
	return t
}

func (t *Table) reset() {
	s := &segment{earliest: never}
	s.fill(nil, 0)
	t.directory, t.depth = []*segment{s}, 0
	t.account(s.bytes() + 8 - t.bytes)
}

// account records index memory. The arena counts blocks by itself.
func (t *Table) account(delta int) {
	t.bytes += delta
	t.arena.usedBytes += delta
}

// Len returns the number of entries.
func (t *Table) Len() int { return t.count }

// Bytes returns the memory that the table and its entries take.
func (t *Table) Bytes() int { return t.bytes }

// Get returns the value of a key.
func (t *Table) Get(key []byte) (value []byte, found bool) {
	_, e := t.find(hashOf(key), key)
	if e != nil {
		return e.value(), true
	}
	return nil, false
}

// Put sets the value of a key and reports whether the key is new.
func (t *Table) Put(key, value []byte) (added bool) {
	hash := hashOf(key)
	old, _ := t.find(hash, key)
	_, e := t.write(hash, old, key, len(value), 0, 0)
	copy(e.value(), value)
	return old == 0
}

// Add is Put for a key that is absent, and does nothing to one that is present.
func (t *Table) Add(key, value []byte) (added bool) {
	hash := hashOf(key)
	old, _ := t.find(hash, key)
	if old != 0 {
		return false
	}
	_, e := t.write(hash, 0, key, len(value), 0, 0)
	copy(e.value(), value)
	return true
}

// Delete removes a key and reports whether it was there.
func (t *Table) Delete(key []byte) bool {
	hash := hashOf(key)
	r, _ := t.find(hash, key)
	if r != 0 {
		t.remove(hash, r)
	}
	return r != 0
}

// Free gives back the memory of a table that no Object holds. The table is unusable afterwards.
func (t *Table) Free() {
	for !t.freeSome() {
	}
}

// freeSome frees one segment and reports whether that was the last.
func (t *Table) freeSome() (done bool) {
	s := t.directory[0]
	for _, value := range s.slots {
		if value != 0 {
			t.freeBlock(value.ref())
		}
	}
	t.count -= int(s.count)
	t.directory = t.directory[1<<(t.depth-s.depth):]
	if len(t.directory) > 0 {
		return false
	}
	t.account(-t.bytes)
	return true
}

func (t *Table) segmentOf(hash uint64) *segment { return t.directory[hash>>(64-t.depth)] }

func (t *Table) entryAt(value slot) entry { return t.arena.block(value.ref()) }

func (t *Table) find(hash uint64, key []byte) (ref, entry) {
	s, tag := t.segmentOf(hash), hash&tagMask
	for _, value := range s.slots[s.home(tag):] {
		if value == 0 || value.tag() > tag {
			break
		}
		if value.tag() == tag {
			e := t.entryAt(value)
			if bytes.Equal(e.key(), key) {
				return value.ref(), e
			}
		}
	}
	return 0, nil
}

// locate finds the slot of an entry that exists.
func (t *Table) locate(hash uint64, r ref) (*segment, int) {
	s := t.segmentOf(hash)
	i := s.home(hash & tagMask)
	for s.slots[i].ref() != r {
		i++
	}
	return s, i
}

// beforeChange is the snapshot's write barrier.
func (t *Table) beforeChange(hash uint64, r ref) {
	if t.capture != nil {
		t.captureSlot(t.locate(hash, r))
	}
	if len(t.trails) > 0 {
		t.tellTrails(hash, r, false)
	}
}

func (t *Table) captureSlot(s *segment, i int) {
	s.enter(t.version)
	if s.slots[i]&slotCaptured == 0 {
		s.slots[i] |= slotCaptured
		t.capture(t.entryAt(s.slots[i]))
	}
}

// write makes the entry for key, replacing old if that is not zero. It keeps the old flags, the
// access word and the first keep bytes of the value; the caller fills in the rest.
func (t *Table) write(hash uint64, old ref, key []byte, valueBytes, keep int, expireAt int64) (ref, entry) {
	layout, size := layoutFor(len(key), valueBytes, expireAt != 0)
	if old == 0 {
		r, e := t.newEntry(layout, size, key, valueBytes, expireAt)
		t.insert(hash, r, expireAt)
		return r, e
	}
	t.beforeChange(hash, old)
	r, e := old, entry(t.arena.block(old))
	expiryChanged := e.expireAt() != expireAt
	if e[0]&layoutMask == layout && t.arena.suits(old, size) {
		e.setLengths(len(key), valueBytes)
		e.setExpireAt(expireAt)
	} else {
		previous := e
		if keep > 0 && size > largestBlock && size > t.arena.blockBytes(old) {
			size += size / 5 // so that appending costs constant time per byte
		}
		r, e = t.newEntry(layout, size, key, valueBytes, expireAt)
		e[0] |= previous[0] &^ layoutMask
		e.setAccess(previous.access())
		copy(e.value(), previous.value()[:keep])
		s, i := t.locate(hash, old)
		s.slots[i] = s.slots[i]&^slotRefMask | slot(r)
		t.freeBlock(old)
	}
	if expiryChanged {
		s, i := t.locate(hash, r)
		t.noteExpiry(s, &s.slots[i], expireAt)
		t.recount(hash)
	}
	return r, e
}

func (t *Table) newEntry(layout byte, size int, key []byte, valueBytes int, expireAt int64) (ref, entry) {
	r := t.arena.allocate(size)
	t.bytes += t.arena.blockBytes(r)
	e := entry(t.arena.block(r))
	e[0] = layout
	e.setLengths(len(key), valueBytes)
	e.setExpireAt(expireAt)
	copy(e.key(), key)
	return r, e
}

func (t *Table) freeBlock(r ref) {
	t.bytes -= t.arena.blockBytes(r)
	t.arena.free(r)
}

func (t *Table) noteExpiry(s *segment, value *slot, expireAt int64) {
	if *value&slotVolatile != 0 {
		*value &^= slotVolatile
		s.volatile--
		t.volatile--
	}
	if expireAt != 0 {
		*value |= slotVolatile
		s.volatile++
		t.volatile++
		s.earliest = min(s.earliest, expireAt)
	}
}

func (t *Table) insert(hash uint64, r ref, expireAt int64) {
	s := t.segmentOf(hash)
	// Keys that come in hash order, as from another table, may all fall on one side.
	for ; s.count >= splitAtCount; s = t.segmentOf(hash) {
		t.split(s, hash)
	}
	if s.crowded() {
		t.refit(s)
	}
	value := slot(hash<<tagShift) | slot(r)
	if t.capture != nil {
		// A key born after the instant is not the snapshot's.
		s.enter(t.version)
		value |= slotCaptured
	}
	if len(t.trails) > 0 {
		t.tellTrails(hash, r, true)
	}
	t.noteExpiry(s, &value, expireAt)
	before := s.bytes()
	s.insert(value)
	t.account(s.bytes() - before)
	t.count++
	t.recount(hash)
}

func (t *Table) remove(hash uint64, r ref) {
	t.disown(hash, r)
	t.arena.free(r)
}

// disown takes an entry out of the table and leaves its block as it is.
func (t *Table) disown(hash uint64, r ref) {
	s, i := t.locate(hash, r)
	if t.capture != nil {
		t.captureSlot(s, i)
	}
	if len(t.trails) > 0 {
		t.tellTrails(hash, r, false)
	}
	t.noteExpiry(s, &s.slots[i], 0)
	s.remove(i)
	t.bytes -= t.arena.blockBytes(r)
	t.count--
	// Segments never merge, which keeps cursors valid. With no keys left, none can be missed.
	if t.count == 0 && t.depth > 0 {
		t.reset()
	} else if s.sparse() {
		t.refit(s)
	}
	t.recount(hash)
}

func (t *Table) refit(s *segment) {
	before := s.bytes()
	s.fill(s.slots, int(s.count))
	t.account(s.bytes() - before)
}

// split divides the segment that hash falls in by the next bit of its keys' hashes.
func (t *Table) split(low *segment, hash uint64) {
	if low.depth == t.depth {
		doubled := make([]*segment, 2*len(t.directory))
		for i, s := range t.directory {
			doubled[2*i], doubled[2*i+1] = s, s
		}
		t.account(8 * len(t.directory))
		t.directory = doubled
		t.depth++
	}
	t.touch(low.slots)
	var halves [2][splitAtCount]slot
	var counts [2]int
	for _, value := range low.slots {
		if value != 0 {
			side := hashOf(t.entryAt(value).key()) >> (63 - low.depth) & 1
			halves[side][counts[side]] = value
			counts[side]++
		}
	}
	before := low.bytes()
	low.depth++
	high := &segment{depth: low.depth, version: low.version, earliest: low.earliest}
	low.fill(halves[0][:counts[0]], counts[0])
	high.fill(halves[1][:counts[1]], counts[1])
	t.account(low.bytes() + high.bytes() - before)

	span := uint64(1) << (t.depth - low.depth)
	start := hash>>(64-t.depth)&^(2*span-1) + span
	for i := range span {
		t.directory[start+i] = high
	}
	t.recount(hash)
	t.recount(hash ^ 1<<(64-low.depth))
}

// touch reads the entries' first bytes in a tight loop, so that their cache misses overlap.
func (t *Table) touch(slots []slot) {
	var sum byte
	for _, value := range slots {
		if value != 0 {
			sum += t.entryAt(value)[0]
		}
	}
	t.arena.touched = sum
}
