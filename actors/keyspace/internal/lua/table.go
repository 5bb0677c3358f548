package lua

// A table has two parts. The array part holds the keys 1 to n, nil or not. The hash part holds all
// others, as a list of entries in the order they were added; a short list is searched from its start,
// and a long one through an open-addressing index. Removing a key only makes its value nil, so a
// traversal may remove keys as it goes. The parts change size only when a key is added (resize.go).

import (
	"iter"
	"math"
	"math/bits"
)

// Table is a Lua table. Reading needs no machine; writing may allocate, and so it does.
type Table struct {
	array   []Value
	entries []entry
	// index holds positions in entries, counted from one. It is never more than half full.
	index []int32
	meta  *Table
	// filled says that just so many leading slots of the array are in use, or is scattered.
	filled int32
	// room is how many entries there may be before the next resize.
	room          int32
	mark          uint32
	hasNumberKeys bool
	readOnly      bool
}

// entry has a key in the form that asKey gives.
type entry struct{ key, value Value }

const (
	scattered = -1
	absent    = -1
)

// asKey gives equal keys equal bits.
func asKey(key Value) Value {
	switch {
	case key.IsString():
		return key.hashed()
	case key.IsNumber() && key.Float() == 0:
		return Number(0)
	}
	return key
}

func sameKey(a, b Value) bool {
	return a.bits == b.bits && (a.ref == b.ref || a.IsString() && a.Text() == b.Text() && b.IsString())
}

func hashOf(key Value) uint {
	const odd = 0x9e3779b97f4a7c15
	word := key.bits
	if key.IsString() {
		return uint(word >> hashShift)
	}
	if !key.IsNumber() {
		word = uint64(key.address())
	}
	high, low := bits.Mul64(word^numberSeed, odd)
	high, low = bits.Mul64(high^low, odd)
	return uint(high ^ low)
}

// find returns the position of a key's entry, or absent. The key has been through asKey.
func (t *Table) find(key Value) int {
	if t.index == nil {
		for i := range t.entries {
			if t.entries[i].key.bits == key.bits && sameKey(t.entries[i].key, key) {
				return i
			}
		}
		return absent
	}
	mask := uint(len(t.index) - 1)
	for slot := hashOf(key) & mask; t.index[slot] != 0; slot = (slot + 1) & mask {
		i := int(t.index[slot] - 1)
		if t.entries[i].key.bits == key.bits && sameKey(t.entries[i].key, key) {
			return i
		}
	}
	return absent
}

func (t *Table) lookUp(key Value) Value {
	i := t.find(key)
	if i == absent {
		return Nil
	}
	return t.entries[i].value
}

// position returns a key that is a positive integer, and zero for any other.
func position(key Value) int {
	if !key.IsNumber() {
		return 0
	}
	n := key.Float()
	if n >= 1 && n <= math.MaxInt32 && float64(int(n)) == n {
		return int(n)
	}
	return 0
}

// Get returns t[key] without metamethods.
func (t *Table) Get(key Value) Value {
	at := position(key)
	if uint(at-1) < uint(len(t.array)) {
		return t.array[at-1]
	}
	if len(t.entries) == 0 {
		return Nil
	}
	return t.lookUp(asKey(key))
}

// Field is Get for a string.
func (t *Table) Field(name string) Value { return t.Get(String(name)) }

// Element is Get for an integer.
func (t *Table) Element(at int) Value {
	if uint(at-1) < uint(len(t.array)) {
		return t.array[at-1]
	}
	return t.Get(Int(at))
}

// List returns the elements from 1 up, if they are in one piece and the table has no other
// numbers as keys. The caller may reorder them.
func (t *Table) List() ([]Value, bool) {
	if t.filled == scattered || t.hasNumberKeys {
		return nil, false
	}
	return t.array[:t.filled], true
}

// HasFields reports whether the table may hold more than its array part.
func (t *Table) HasFields() bool { return len(t.entries) > 0 }

// Metatable returns the metatable, or nil.
func (t *Table) Metatable() *Table { return t.meta }

// SetMetatable replaces the metatable, which may be nil.
func (t *Table) SetMetatable(meta *Table) { t.meta = meta }

// Freeze makes the table read-only for scripts. Machine.Set still writes to it.
func (t *Table) Freeze() { t.readOnly = true }

// IsFrozen reports whether the table is read-only for scripts.
func (t *Table) IsFrozen() bool { return t.readOnly }

// store writes a slot of the array part, counted from zero.
func (t *Table) store(slot int, value Value) {
	wasUsed, isUsed := !t.array[slot].IsNil(), !value.IsNil()
	t.array[slot] = value
	switch {
	case wasUsed == isUsed:
	case isUsed && slot == int(t.filled):
		t.filled++
	case wasUsed && slot == int(t.filled)-1:
		t.filled--
	default:
		t.filled = scattered
	}
}

// Set does t[key] = value without metamethods.
func (m *Machine) Set(t *Table, key, value Value) {
	at := position(key)
	if uint(at-1) < uint(len(t.array)) {
		t.store(at-1, value)
		return
	}
	m.checkKey(key)
	key = asKey(key)
	i := t.find(key)
	switch {
	case i != absent:
		t.entries[i].value = value
	case !value.IsNil() || at > 0:
		// A nil makes room in a list too, so that # counts across a hole as it does in standard Lua.
		m.insert(t, key, value)
	}
}

func (m *Machine) checkKey(key Value) {
	switch {
	case key.IsNil():
		m.fail("table index is nil")
	case key.IsNumber() && math.IsNaN(key.Float()):
		m.fail("table index is NaN")
	}
}

// SetField is Set for a string.
func (m *Machine) SetField(t *Table, name string, value Value) { m.Set(t, String(name), value) }

// SetElement is Set for an integer.
func (m *Machine) SetElement(t *Table, at int, value Value) {
	if uint(at-1) < uint(len(t.array)) {
		t.store(at-1, value)
		return
	}
	m.Set(t, Int(at), value)
}

// Length is the operator #: it returns a position that is in use, or zero, before one that is not.
func (t *Table) Length() int {
	size := len(t.array)
	switch {
	case t.filled != scattered && int(t.filled) < size:
		return int(t.filled)
	case size > 0 && t.array[size-1].IsNil():
		return t.borderBetween(0, size)
	case !t.hasNumberKeys:
		return size
	}
	used, unused := size, size+1
	for !t.Element(unused).IsNil() {
		if unused > math.MaxInt32/2 {
			return t.firstBorder()
		}
		used, unused = unused, 2*unused
	}
	return t.borderBetween(used, unused)
}

func (t *Table) borderBetween(used, unused int) int {
	for unused-used > 1 {
		middle := (used + unused) / 2
		if t.Element(middle).IsNil() {
			unused = middle
		} else {
			used = middle
		}
	}
	return used
}

func (t *Table) firstBorder() (border int) {
	for !t.Element(border + 1).IsNil() {
		border++
	}
	return border
}

// advance returns the first pair from a cursor on, and the cursor after it. A cursor counts the
// array's slots and then the entries. The key is nil at the end.
func (t *Table) advance(cursor int) (key, value Value, next int) {
	for ; cursor < len(t.array); cursor++ {
		if !t.array[cursor].IsNil() {
			return Int(cursor + 1), t.array[cursor], cursor + 1
		}
		if t.filled != scattered {
			cursor = len(t.array) - 1
		}
	}
	for ; cursor-len(t.array) < len(t.entries); cursor++ {
		e := &t.entries[cursor-len(t.array)]
		if !e.value.IsNil() {
			return e.key, e.value, cursor + 1
		}
	}
	return Nil, Nil, cursor
}

// Pairs yields the keys and values in the order of next.
func (t *Table) Pairs() iter.Seq2[Value, Value] {
	return func(yield func(key, value Value) bool) {
		for cursor := 0; ; {
			var key, value Value
			key, value, cursor = t.advance(cursor)
			if key.IsNil() || !yield(key, value) {
				return
			}
		}
	}
}

// Next is Lua's next.
func (m *Machine) Next(t *Table, previous Value) (key, value Value) {
	cursor := m.cursorAfter(t, previous)
	key, value, next := t.advance(cursor)
	m.Step((next - cursor) / slotsPerStep)
	return key, value
}

func (m *Machine) cursorAfter(t *Table, key Value) int {
	at := position(key)
	if key.IsNil() || at > 0 && at <= len(t.array) {
		return at
	}
	i := t.find(asKey(key))
	if i == absent {
		m.fail("invalid key to 'next'")
	}
	return len(t.array) + i + 1
}
