// Package backlog keeps the recent replication stream in blocks that all feeds read in place.
package backlog

import "slices"

const (
	blockBytes    = 64 << 10
	maxFreeBlocks = 16
	// Smaller appends are not worth exempting from a limit.
	largeAppendBytes = 16 << 10
)

// Backlog is the stream between two offsets. Bytes never change while they are in it.
type Backlog struct {
	blocks     [][]byte
	base       int64 // the offset of blocks[0]
	first, end int64
	free       [][]byte
	// Blocks that begin below this may still be read by someone, so they are not reused.
	lentBelow int64
	large     []span
}

type span struct{ end, size int64 }

// Reset forgets everything and goes on from an offset.
func (b *Backlog) Reset(offset int64) { *b = Backlog{base: offset, first: offset, end: offset} }

// First returns the oldest offset that can be read from.
func (b *Backlog) First() int64 { return b.first }

// End returns the offset after the newest byte.
func (b *Backlog) End() int64 { return b.end }

// Append copies data in.
func (b *Backlog) Append(data []byte) {
	size := int64(len(data))
	if size >= largeAppendBytes {
		b.large = append(b.large, span{b.end + size, size})
	}
	for len(data) > 0 {
		index, at := b.locate(b.end)
		if index == len(b.blocks) {
			b.blocks = append(b.blocks, b.newBlock())
		}
		n := copy(b.blocks[index][at:], data)
		data, b.end = data[n:], b.end+int64(n)
	}
}

func (b *Backlog) locate(offset int64) (index, at int) {
	return int((offset - b.base) / blockBytes), int((offset - b.base) % blockBytes)
}

func (b *Backlog) newBlock() []byte {
	last := len(b.free) - 1
	if last < 0 {
		return make([]byte, blockBytes)
	}
	block := b.free[last]
	b.free = slices.Delete(b.free, last, last+1)
	return block
}

// Read appends up to limit bytes from an offset to parts, without copying them. They stay valid
// until Trim passes them.
func (b *Backlog) Read(parts [][]byte, from, limit int64) (extended [][]byte, size int64) {
	size = min(limit, b.end-from)
	for left := int(size); left > 0; {
		index, at := b.locate(from)
		n := min(left, blockBytes-at)
		parts = append(parts, b.blocks[index][at:at+n:at+n])
		from, left = from+int64(n), left-n
	}
	return parts, size
}

// Abandon keeps all that Read has returned valid for good, for a reader that will not report back.
func (b *Backlog) Abandon() { b.lentBelow = b.end }

// Trim forgets the bytes below an offset.
func (b *Backlog) Trim(offset int64) {
	b.first = max(b.first, min(offset, b.end))
	for b.first-b.base >= blockBytes {
		if b.base >= b.lentBelow && len(b.free) < maxFreeBlocks {
			b.free = append(b.free, b.blocks[0])
		}
		b.blocks[0], b.blocks, b.base = nil, b.blocks[1:], b.base+blockBytes
	}
	for len(b.large) > 0 && b.large[0].end <= b.first {
		b.large = b.large[1:]
	}
}

// LargestAppend returns the most bytes after an offset that came in one large append.
func (b *Backlog) LargestAppend(from int64) (size int64) {
	for _, large := range b.large {
		size = max(size, min(large.size, large.end-from))
	}
	return size
}
