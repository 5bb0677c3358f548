// Package list keeps the elements of a list: packed while they fit list-max-listpack-size, and
// otherwise in a deque of chunks of that size.
package list

import (
	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store/packed"
)

// List is a view of a key that holds a list or is missing. What it returns lasts until it changes,
// and so must not be handed back to it. Indexes are in range, and the key stays even if emptied.
type List struct{ *store.Item }

func (l List) deque() *deque {
	d, _ := l.Object().(*deque)
	return d
}

func (l List) mutableDeque() *deque {
	d, _ := l.MutableObject().(*deque)
	return d
}

func packedRun(value []byte) run { return run{packed.Body(value), packed.Count(value)} }

// Len returns the number of elements.
func (l List) Len() int {
	d := l.deque()
	if d != nil {
		return d.length
	}
	return packed.Count(l.Bytes())
}

// Walk yields n elements from an index on, in either direction.
func (l List) Walk(index, n int, backwards bool, yield func(packed.Element) bool) {
	if n == 0 {
		return
	}
	d := l.deque()
	if d != nil {
		d.walk(index, n, backwards, yield)
	} else {
		packedRun(l.Bytes()).walk(index, n, backwards, yield)
	}
}

// At returns one element.
func (l List) At(index int) packed.Element {
	var r run
	d := l.deque()
	if d != nil {
		i, within := d.locate(index)
		r, index = d.at(i).run(), within
	} else {
		r = packedRun(l.Bytes())
	}
	e, _ := packed.Read(r.data[r.offset(index):])
	return e
}

// Push adds values at one end, one after another.
func (l List) Push(front bool, values ...[]byte) {
	bounds := l.limits()
	d, index := l.reserve(values, bounds), 0
	for _, value := range values {
		if !front {
			index = l.Len()
		}
		l.insert(d, index, value, bounds)
	}
}

// Insert makes value the element at an index.
func (l List) Insert(index int, value []byte) {
	bounds := l.limits()
	l.insert(l.reserve([][]byte{value}, bounds), index, value, bounds)
}

// Set replaces an element.
func (l List) Set(index int, value []byte) {
	bounds := l.limits()
	d := l.reserve([][]byte{value}, bounds)
	l.Remove(index, 1)
	l.insert(d, index, value, bounds)
}

// reserve readies the list for more values, and returns its deque unless it stays packed.
func (l List) reserve(values [][]byte, bounds limits) *deque {
	d := l.mutableDeque()
	if d != nil {
		return d
	}
	r := packedRun(l.Bytes())
	size := len(r.data)
	for _, value := range values {
		size += len(value)
	}
	if bounds.allow(size, r.count+len(values)) {
		if !l.Exists() {
			packed.Create(l.Item, store.List, 0)
		}
		return nil
	}
	d = &deque{length: r.count}
	if r.count > 0 {
		buf := newBuffer(len(r.data))
		d.link(0, chunk{buf: buf, end: copy(buf, r.data), count: int32(r.count)})
	}
	l.SetObject(store.List, d)
	return d
}

func (l List) insert(d *deque, index int, value []byte, bounds limits) {
	if d != nil {
		d.insert(index, value, bounds)
		return
	}
	e := packed.Of(value)
	appendEntry(packed.Splice(l.Item, packedRun(l.Bytes()).offset(index), 0, entrySize(e), 1), e)
}

// Remove deletes n elements from an index on.
func (l List) Remove(index, n int) {
	if n == 0 {
		return
	}
	d := l.mutableDeque()
	if d != nil {
		d.remove(index, n)
		return
	}
	r := packedRun(l.Bytes())
	from := r.offset(index)
	packed.Splice(l.Item, from, r.offset(index+n)-from, 0, -n)
}

// RemoveEqual deletes up to limit elements that equal value, from either end, and counts them.
func (l List) RemoveEqual(value []byte, limit int, backwards bool) int {
	m := packed.Match(packed.Of(value))
	d := l.mutableDeque()
	if d != nil {
		return d.removeMatches(&m, limit, backwards)
	}
	leftmost, n := packedRun(l.Bytes()).matches(&m, limit, backwards)
	if n > 0 {
		body := packed.Body(l.Mutable())
		freed := squeeze(body[leftmost:], &m, n)
		packed.Splice(l.Item, len(body)-freed, freed, 0, -n)
	}
	return n
}

// Shrink packs a large list again once a command has left it small.
func (l List) Shrink() {
	d := l.deque()
	if d == nil || d.chunks != 1 {
		return
	}
	r := d.at(0).run()
	if l.limits().halfAllow(len(r.data), r.count) {
		var draft packed.Draft
		l.SetPacked(store.List, 0, append(draft.Begin(r.count), r.data...))
	}
}

// Replace makes the key, whatever it held, a list of values. They may lie in its old value.
func (l List) Replace(values [][]byte) {
	bounds := l.limits()
	value, fits := pack(new(packed.Draft), values, bounds)
	if fits {
		l.SetPacked(store.List, 0, value)
		return
	}
	d := &deque{}
	for _, value := range values {
		d.insert(d.length, value, bounds)
	}
	l.SetObject(store.List, d)
}

func pack(draft *packed.Draft, values [][]byte, bounds limits) (value []byte, fits bool) {
	value = draft.Begin(len(values))
	for _, text := range values {
		e := packed.Of(text)
		if !bounds.allow(len(packed.Body(value))+entrySize(e), len(values)) {
			return nil, false
		}
		value = appendEntry(value, e)
	}
	return value, true
}
