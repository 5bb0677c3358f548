package list

import (
	"github.com/understudy-db/understudy/actors/keyspace/internal/store/packed"
)

const (
	dequeHeaderBytes = 112
	// From this many chunks on, a little slack matters less than allocating does.
	longDequeChunks = 4
	maxSpareBytes   = 64 << 10
)

// deque is a large list: a ring of chunks, none of them empty.
type deque struct {
	ring         []chunk // its length is a power of two
	head, chunks int
	length       int
	bufferBytes  int
	// The buffer of the last chunk to go, so that a busy queue allocates nothing.
	spare []byte
}

func (d *deque) at(i int) *chunk { return &d.ring[(d.head+i)&(len(d.ring)-1)] }

func (d *deque) resize(slots int) {
	ring := make([]chunk, slots)
	for i := range d.chunks {
		ring[i] = *d.at(i)
	}
	d.ring, d.head = ring, 0
}

// link makes c the i-th chunk.
func (d *deque) link(i int, c chunk) {
	if d.chunks == len(d.ring) {
		d.resize(max(2, 2*d.chunks))
	}
	if i == 0 {
		d.head--
	} else {
		for j := d.chunks; j > i; j-- {
			*d.at(j) = *d.at(j - 1)
		}
	}
	*d.at(i) = c
	d.chunks++
	d.bufferBytes += len(c.buf)
}

func (d *deque) release(c *chunk) {
	d.bufferBytes -= len(c.buf)
	if d.chunks <= longDequeChunks {
		d.spare = nil
	} else if !c.shared && len(c.buf) <= maxSpareBytes {
		d.spare = c.buf
	}
	*c = chunk{}
}

// sweep unlinks the empty chunks, all of which lie from first to last.
func (d *deque) sweep(first, last int) {
	for ; first == 0 && last >= 0 && d.at(0).count == 0; last-- {
		d.release(d.at(0))
		d.head++
		d.chunks--
	}
	kept := first
	for i := first; i < d.chunks && (i <= last || kept < i); i++ {
		c := d.at(i)
		if c.count == 0 {
			d.release(c)
		} else {
			*c, *d.at(kept) = *d.at(kept), *c
			kept++
		}
		if i == d.chunks-1 {
			d.chunks = kept
		}
	}
	slots := len(d.ring)
	for slots > 8 && d.chunks < slots/4 {
		slots /= 2
	}
	if slots < len(d.ring) {
		d.resize(slots)
	}
}

// locate returns an element's chunk and its index there. The list's end is the last chunk's.
func (d *deque) locate(index int) (i, within int) {
	if index < d.length/2 {
		for ; index >= int(d.at(i).count); i++ {
			index -= int(d.at(i).count)
		}
		return i, index
	}
	i, within = d.chunks, index-d.length
	for i == d.chunks || within < 0 {
		i--
		within += int(d.at(i).count)
	}
	return i, within
}

func (d *deque) insert(index int, value []byte, bounds limits) {
	i, within := 0, 0
	if d.chunks == 0 {
		d.addChunk(0, len(value), bounds)
	} else {
		i, within = d.locate(index)
		if !bounds.admit(d.at(i), len(value)) {
			i, within = d.makeRoom(i, within, len(value), bounds)
		}
	}
	c, e := d.at(i), packed.Of(value)
	appendEntry(d.open(c, c.run().offset(within), entrySize(e), bounds.bytes), e)
}

// makeRoom finds a place for an element that its own chunk does not admit.
func (d *deque) makeRoom(i, within, valueBytes int, bounds limits) (chunk, index int) {
	if within > 0 {
		if within < int(d.at(i).count) {
			d.split(i, within)
		}
		i++
	}
	// The element belongs between chunks i-1 and i.
	if i > 0 && bounds.admit(d.at(i-1), valueBytes) {
		return i - 1, int(d.at(i - 1).count)
	}
	if i == d.chunks || !bounds.admit(d.at(i), valueBytes) {
		d.addChunk(i, valueBytes, bounds)
	}
	return i, 0
}

func (d *deque) split(i, within int) {
	left := d.at(i)
	r := left.run()
	moved := r.data[r.offset(within):]
	right := chunk{buf: newBuffer(len(moved)), end: len(moved), count: int32(r.count - within)}
	copy(right.buf, moved)
	left.end, left.count = left.end-len(moved), int32(within)
	d.trim(left)
	d.link(i+1, right)
}

// addChunk links an empty chunk. At either end of a long list, it is likely to fill as its neighbour did.
func (d *deque) addChunk(i, valueBytes int, bounds limits) {
	var c chunk
	if d.chunks > 0 && (i == 0 || i == d.chunks) {
		neighbour := d.at(min(i, d.chunks-1))
		d.trim(neighbour)
		expected := min(len(neighbour.buf), bounds.bytes)
		if d.chunks >= longDequeChunks && valueBytes < expected {
			c.buf, d.spare = d.spare, nil
			if len(c.buf) != expected {
				c.buf = newBuffer(expected)
			}
		}
	}
	if i == 0 {
		c.start, c.end = len(c.buf), len(c.buf)
	}
	d.link(i, c)
}

func (d *deque) remove(index, n int) {
	first, within := d.locate(index)
	i, emptied := first, false
	for ; n > 0; i, within = i+1, 0 {
		c := d.at(i)
		taken := min(n, int(c.count)-within)
		d.cut(c, within, taken)
		n -= taken
		if c.count == 0 {
			emptied = true
		} else if i > 0 && i < d.chunks-1 {
			d.trim(c)
		}
	}
	if emptied {
		d.sweep(first, i-1)
	}
}

func (d *deque) removeMatches(m *packed.Matcher, limit int, backwards bool) (removed int) {
	first, last := d.chunks, -1
	for step := 0; step < d.chunks && removed < limit; step++ {
		i := step
		if backwards {
			i = d.chunks - 1 - step
		}
		c := d.at(i)
		leftmost, n := c.run().matches(m, limit-removed, backwards)
		if n == 0 {
			continue
		}
		d.own(c)
		c.end -= squeeze(c.run().data[leftmost:], m, n)
		c.count -= int32(n)
		d.trim(c)
		removed, first, last = removed+n, min(first, i), max(last, i)
	}
	d.length -= removed
	d.sweep(first, last)
	return removed
}

func (d *deque) walk(index, n int, backwards bool, yield func(packed.Element) bool) {
	i, within := d.locate(index)
	for {
		r := d.at(i).run()
		available := r.count - within
		if backwards {
			available = within + 1
		}
		if !r.walk(within, min(n, available), backwards, yield) || n <= available {
			return
		}
		n -= available
		if backwards {
			i--
			within = int(d.at(i).count) - 1
		} else {
			i, within = i+1, 0
		}
	}
}
