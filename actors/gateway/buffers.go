package gateway

import "math/bits"

const (
	smallestBufferShift = 8
	largestBufferShift  = 22
	maxPooledBytes      = 16 << 20
)

// bufferPool lends buffers for unfinished input, in sizes that are powers of two.
type bufferPool struct {
	free  [largestBufferShift + 1][][]byte
	bytes int
	used  bool
}

// get returns an empty buffer with room for size bytes.
func (p *bufferPool) get(size int) []byte {
	p.used = true
	shift := max(bits.Len(uint(size-1)), smallestBufferShift)
	if shift > largestBufferShift {
		return make([]byte, 0, size)
	}
	last := len(p.free[shift]) - 1
	if last < 0 {
		return make([]byte, 0, 1<<shift)
	}
	buffer := p.free[shift][last]
	p.free[shift][last], p.free[shift] = nil, p.free[shift][:last]
	p.bytes -= cap(buffer)
	return buffer
}

func (p *bufferPool) put(buffer []byte) {
	size := cap(buffer)
	if size > 0 && size <= 1<<largestBufferShift && p.bytes+size <= maxPooledBytes {
		shift := bits.Len(uint(size)) - 1
		p.free[shift], p.bytes = append(p.free[shift], buffer[:0]), p.bytes+size
	}
}

// trim empties a pool that has not been used since the last call.
func (p *bufferPool) trim() {
	if !p.used {
		*p = bufferPool{}
	}
	p.used = false
}
