package store

import "math/rand/v2"

// What follows is for tables whose entries have expiry times of their own: the fields of a hash.
// A time of zero means never. As everywhere in the store, an expired entry is there until deleted.

// Lookup is Get with the entry's expiry time.
func (t *Table) Lookup(key []byte) (value []byte, expireAt int64, found bool) {
	_, e := t.find(hashOf(key), key)
	if e != nil {
		return e.value(), e.expireAt(), true
	}
	return nil, 0, false
}

// PutUntil is Put with an expiry time.
func (t *Table) PutUntil(key, value []byte, expireAt int64) (added bool) {
	hash := hashOf(key)
	old, _ := t.find(hash, key)
	_, e := t.write(hash, old, key, len(value), 0, expireAt)
	copy(e.value(), value)
	return old == 0
}

// SetExpireAt changes the expiry time of a key, if it is present.
func (t *Table) SetExpireAt(key []byte, expireAt int64) {
	hash := hashOf(key)
	r, e := t.find(hash, key)
	if r != 0 {
		size := len(e.value())
		t.write(hash, r, key, size, size, expireAt)
	}
}

// Volatile returns the number of entries that expire.
func (t *Table) Volatile() int { return t.volatile }

// Earliest returns a time before which no entry expires, or zero if none does. It visits every segment.
func (t *Table) Earliest() int64 {
	if t.volatile == 0 {
		return 0
	}
	earliest := int64(never)
	for s := range t.segments {
		if s.volatile > 0 {
			earliest = min(earliest, s.earliest)
		}
	}
	return earliest
}

// EachTimed calls visit for every entry until it declines. The table must not change meanwhile.
func (t *Table) EachTimed(visit func(key, value []byte, expireAt int64) bool) {
	for s := range t.segments {
		for _, value := range s.slots {
			if value == 0 {
				continue
			}
			e := t.entryAt(value)
			if !visit(e.key(), e.value(), e.expireAt()) {
				return
			}
		}
	}
}

// FreezeTimed is Freeze with each entry's expiry time.
func (t *Table) FreezeTimed(visit func(key, value []byte, expireAt int64)) Walk {
	return t.freeze(func(e entry) { visit(e.key(), e.value(), e.expireAt()) })
}

// CountExpired returns how many entries expired before nowMs. It reads only segments that may have some.
func (t *Table) CountExpired(nowMs int64) (count int) {
	tally := func(_ []byte, expireAt int64) int64 {
		count++
		return expireAt
	}
	for s := range t.segments {
		if s.volatile > 0 && s.earliest < nowMs {
			t.visitDue(s, nowMs, tally)
		}
	}
	return count
}

// Looking at this many entries costs about as much as deleting one.
const examinedPerDeletion = 8

// FindExpired calls found for entries that expired before nowMs. The caller must delete them, once
// it has returned. It stops after the work of about limit deletions, and reports how many entries it
// has examined and whether it got through. It starts anywhere, so that none waits for ever.
func (t *Table) FindExpired(nowMs int64, limit int, found func(key []byte)) (examined int, done bool) {
	prefix := rand.Uint64()
	first := t.segmentOf(prefix)
	take := func(key []byte, expireAt int64) int64 {
		limit--
		if limit < 0 {
			return expireAt
		}
		found(key)
		return 0
	}
	for s := first; limit > 0; {
		if s.volatile > 0 && s.earliest < nowMs {
			count := t.visitDue(s, nowMs, take)
			examined += count
			if limit < 0 {
				break
			}
			limit -= count / examinedPerDeletion
		}
		prefix = s.after(prefix)
		s = t.segmentOf(prefix)
		if s == first {
			return examined, true
		}
	}
	return examined, false
}

// visitDue calls visit for a segment's entries that expired before nowMs, and makes the segment's
// bound exact. The visitor may change or delete that entry alone, and returns its time from then on.
func (t *Table) visitDue(s *segment, nowMs int64, visit func(key []byte, expireAt int64) int64) (examined int) {
	var buffer [splitAtCount]slot
	volatile := buffer[:0]
	for _, value := range s.slots {
		if value&slotVolatile != 0 {
			volatile = append(volatile, value)
		}
	}
	t.touch(volatile)
	earliest := int64(never)
	for _, value := range volatile {
		e := t.entryAt(value)
		at := e.expireAt()
		if at < nowMs {
			at = visit(e.key(), at)
		}
		if at != 0 {
			earliest = min(earliest, at)
		}
	}
	s.earliest = earliest
	return len(volatile)
}
