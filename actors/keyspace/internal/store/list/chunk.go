package list

import "slices"

// chunk is a run in a buffer with slack on either side, so that both ends change in constant time.
type chunk struct {
	buf        []byte
	start, end int
	count      int32
	// A snapshot may be reading buf. The chunk's bounds may change, but not its bytes.
	shared bool
}

const (
	chunkHeaderBytes = 48
	minBufferBytes   = 64
)

func (c *chunk) size() int { return c.end - c.start }
func (c *chunk) run() run  { return run{c.buf[c.start:c.end], int(c.count)} }

func newBuffer(size int) []byte {
	buf := slices.Grow([]byte(nil), size)
	return buf[:cap(buf)]
}

// move puts a chunk's bytes at one end of buf, which may be its own.
func (d *deque) move(c *chunk, buf []byte, slackInFront bool) {
	start := 0
	if slackInFront {
		start = len(buf) - c.size()
	}
	size := copy(buf[start:], c.buf[c.start:c.end])
	d.bufferBytes += len(buf) - len(c.buf)
	c.buf, c.start, c.end, c.shared = buf, start, start+size, false
}

// own makes a chunk's bytes safe to change.
func (d *deque) own(c *chunk) {
	if c.shared {
		d.move(c, newBuffer(c.size()), false)
	}
}

// trim gives up the slack of a chunk that is not about to grow.
func (d *deque) trim(c *chunk) {
	size := c.size()
	if len(c.buf) > size+size/4+minBufferBytes {
		d.move(c, newBuffer(size), false)
	}
}

// open makes a gap for one element by moving the shorter side, and returns it to append to.
func (d *deque) open(c *chunk, offset, added, maxBytes int) []byte {
	size := c.size()
	inFront := offset < size-offset || size == 0 && c.start > 0
	slack := len(c.buf) - c.end
	if inFront {
		slack = c.start
	}
	needed := size + added
	if c.shared || needed > len(c.buf) {
		d.move(c, newBuffer(max(needed, min(maxBytes, max(2*size, minBufferBytes)))), inFront)
	} else if added > slack {
		d.move(c, c.buf, inFront)
	}
	if inFront {
		copy(c.buf[c.start-added:], c.buf[c.start:c.start+offset])
		c.start -= added
	} else {
		copy(c.buf[c.start+offset+added:], c.buf[c.start+offset:c.end])
		c.end += added
	}
	c.count++
	d.length++
	return c.buf[c.start+offset:][:0:added]
}

// cut removes n elements of a chunk from an index on.
func (d *deque) cut(c *chunk, index, n int) {
	r := c.run()
	switch from, to := r.offset(index), r.offset(index+n); {
	case from == 0:
		c.start += to
	case to == len(r.data):
		c.end = c.start + from
	default:
		d.own(c)
		copy(c.buf[c.start+from:], c.buf[c.start+to:c.end])
		c.end -= to - from
	}
	c.count -= int32(n)
	d.length -= n
}
