package lua

// A table is resized when a new key finds its hash part full. The array part then becomes the largest
// power of two of which more than half would be in use, the rule of "The Implementation of Lua 5.0"
// (Ierusalimschy, de Figueiredo and Celes). So a table's memory follows the number of its keys, never
// their size. Each resize reserves its memory before it changes anything.

import "math/bits"

const (
	// Up to this many entries are searched without an index.
	maxUnindexed = 8
	// Parts are allocated no smaller than this, though they may be used as if they were.
	minAllocated = 4
	// An array this small is allocated for two doublings at once.
	smallArray = 16

	entryBytes     = 2 * valueBytes
	indexSlotBytes = 4
)

func powerOfTwoFrom(n int) int {
	if n <= 1 {
		return n
	}
	return 1 << bits.Len(uint(n-1))
}

// NewTable returns a table with room for some elements and fields.
func (m *Machine) NewTable(elements, fields int) *Table {
	room := powerOfTwoFrom(fields)
	m.Reserve(tableBytes + elements*valueBytes + hashBytes(room))
	t := m.arena.tables.one()
	if elements > 0 {
		t.array = m.arena.values.take(elements)
	}
	if room > 0 {
		m.allocateHash(t, room)
	}
	return t
}

func hashBytes(room int) int {
	if room > maxUnindexed {
		return room * (entryBytes + 2*indexSlotBytes)
	}
	return room * entryBytes
}

func (m *Machine) allocateHash(t *Table, room int) {
	t.entries, t.index, t.room = m.arena.entries.take(room)[:0], nil, int32(room)
	if room > maxUnindexed {
		t.index = m.arena.indexes.take(2 * room)
	}
}

// insert adds a key that the table does not have.
func (m *Machine) insert(t *Table, key, value Value) {
	at := position(key)
	extendsList := at == len(t.array)+1 && int(t.filled) == len(t.array) && !t.hasNumberKeys
	switch {
	case extendsList:
		m.extendArray(t, powerOfTwoFrom(at))
	case len(t.entries) == int(t.room):
		m.resize(t, at)
	}
	if uint(at-1) < uint(len(t.array)) {
		t.store(at-1, value)
	} else {
		t.addEntry(key, value)
	}
}

func (t *Table) addEntry(key, value Value) {
	t.entries = append(t.entries, entry{key, value})
	t.hasNumberKeys = t.hasNumberKeys || key.IsNumber()
	if t.index == nil {
		return
	}
	mask := uint(len(t.index) - 1)
	slot := hashOf(key) & mask
	for t.index[slot] != 0 {
		slot = (slot + 1) & mask
	}
	t.index[slot] = int32(len(t.entries))
}

// extendArray is for a table that has no number among the keys of its hash part.
func (m *Machine) extendArray(t *Table, size int) {
	if size > cap(t.array) {
		capacity := max(size, minAllocated)
		if size > minAllocated && size <= smallArray {
			capacity = smallArray
		}
		m.Reserve(capacity * valueBytes)
		larger := m.arena.values.take(capacity)
		copy(larger, t.array)
		t.array = larger
	}
	t.array = t.array[:size]
}

// resize makes room for one more key, which is a position or else zero.
func (m *Machine) resize(t *Table, newPosition int) {
	size := len(t.array)
	if newPosition > 0 || t.hasNumberKeys || int(t.filled) != size {
		size = m.bestArraySize(t, newPosition)
	}
	spare := 1
	if newPosition > 0 && newPosition <= size {
		spare = 0
	}
	m.rebuild(t, size, spare)
}

func (m *Machine) bestArraySize(t *Table, newPosition int) (size int) {
	// between[b] counts the positions above 2^(b-1), up to 2^b.
	var between [32]int
	count := func(at int) {
		if at > 0 {
			between[bits.Len(uint(at-1))]++
		}
	}
	count(newPosition)
	for i := range t.entries {
		if !t.entries[i].value.IsNil() {
			count(position(t.entries[i].key))
		}
	}
	if t.filled == scattered {
		m.Step(len(t.array) / slotsPerStep)
		for slot, value := range t.array {
			if !value.IsNil() {
				count(slot + 1)
			}
		}
	}
	for b, below := 0, 0; below < int(t.filled); b, below = b+1, 1<<b {
		between[b] += min(int(t.filled), 1<<b) - below
	}
	total := 0
	for b, n := range between[:31] {
		total += n
		if n > 0 && total > 1<<b/2 {
			size = 1 << b
		}
	}
	return size
}

// roomFor returns the size of the hash part beside an array part of some size.
func (t *Table) roomFor(size, spare int) int {
	needed, removed := spare, 0
	for i := range t.entries {
		at := position(t.entries[i].key)
		if t.entries[i].value.IsNil() {
			removed++
		} else if at == 0 || at > size {
			needed++
		}
	}
	for _, value := range t.array[min(size, len(t.array)):] {
		if !value.IsNil() {
			needed++
		}
	}
	if removed > 0 {
		// Without slack, a nearly full table whose keys come and go would be rebuilt for each.
		needed += needed / 4
	}
	return powerOfTwoFrom(needed)
}

// rebuild moves each key to the part where it belongs, and leaves room for some more entries.
func (m *Machine) rebuild(t *Table, size, spare int) {
	room := t.roomFor(size, spare)
	sameArray := size == len(t.array)
	if sameArray && room > len(t.entries) && room <= min(cap(t.entries), maxUnindexed) {
		t.room = int32(room)
		return
	}
	allocated := room
	if room > 0 {
		allocated = max(room, minAllocated)
	}
	needed := hashBytes(allocated)
	if !sameArray {
		needed += size * valueBytes
	}
	m.Reserve(needed)

	array, entries := t.array, t.entries
	m.allocateHash(t, allocated)
	t.room, t.hasNumberKeys = int32(room), false
	if !sameArray {
		t.array, t.filled = m.arena.values.take(size), 0
		copy(t.array, array)
	}
	for slot := size; slot < len(array); slot++ {
		if !array[slot].IsNil() {
			t.addEntry(Int(slot+1), array[slot])
		}
	}
	for _, e := range entries {
		at := position(e.key)
		switch {
		case e.value.IsNil():
		case at > 0 && at <= size:
			t.array[at-1] = e.value
		default:
			t.addEntry(e.key, e.value)
		}
	}
	if !sameArray {
		t.recount()
	}
}

func (t *Table) recount() {
	t.filled = 0
	for slot, value := range t.array {
		switch {
		case value.IsNil():
		case slot == int(t.filled):
			t.filled++
		default:
			t.filled = scattered
			return
		}
	}
}

// setList stores the values of a constructor after a position. All go to the array part.
func (m *Machine) setList(t *Table, after int, values []Value) {
	size := after + len(values)
	switch {
	case size <= len(t.array):
	case t.hasNumberKeys:
		m.rebuild(t, size, 0)
	default:
		m.extendArray(t, size)
	}
	for i, value := range values {
		t.store(after+i, value)
	}
}
