package gateway

import (
	"bytes"
	"slices"

	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const (
	maxWriteBuffers = 64
	// One connection's turn at writing.
	maxWriteBytes = 1 << 20
	// Replies that queue up are packed into chunks of about this size.
	packedChunkBytes = 32 << 10
	maxIdleChunks    = 8
)

// watermarks are the effect offsets that are committed for each gate.
type watermarks struct{ writes, reads uint64 }

// chunk is one or more replies on their way to a socket.
type chunk struct {
	data      []byte
	dependsOn uint64
	notify    string
	gate      pb.Gate
	paced     bool
}

func (c *chunk) held(committed watermarks) bool {
	return c.gate == pb.Gate_GATE_WRITES && c.dependsOn > committed.writes ||
		c.gate == pb.Gate_GATE_READS && c.dependsOn > committed.reads
}

func (c *chunk) plain() bool { return c.notify == "" && !c.paced }

// outputQueue holds a connection's unsent replies in order.
type outputQueue struct {
	chunks []chunk
	// The first unsent chunk, and how much of it has been sent.
	head, sent int
	// The unsent bytes that count against the output limit.
	countedBytes int64
}

func (q *outputQueue) pending() []chunk { return q.chunks[q.head:] }

// push queues a chunk. It returns the chunk's buffer if it took a copy instead, which it does so
// that small replies to a slow client cannot each pin a large buffer.
func (q *outputQueue) push(next chunk, committed watermarks) (spare []byte) {
	if !next.paced {
		q.countedBytes += int64(len(next.data))
	}
	if len(q.chunks) > 0 && next.plain() {
		last := &q.chunks[len(q.chunks)-1]
		if last.plain() && !next.held(committed) && len(last.data)+len(next.data) <= packedChunkBytes {
			last.data = append(last.data, next.data...)
			return next.data
		}
		if cap(next.data) > 2*len(next.data)+packedChunkBytes {
			spare, next.data = next.data, bytes.Clone(next.data)
		}
	}
	q.chunks = append(q.chunks, next)
	return spare
}

// gather appends the next bytes that are free to leave.
func (q *outputQueue) gather(buffers [][]byte, committed watermarks) [][]byte {
	skip, budget := q.sent, maxWriteBytes
	for i := q.head; i < len(q.chunks) && !q.chunks[i].held(committed) && len(buffers) < maxWriteBuffers && budget > 0; i++ {
		data := q.chunks[i].data[skip:]
		if len(data) > 0 {
			data = data[:min(len(data), budget)]
			buffers, budget = append(buffers, data), budget-len(data)
		}
		skip = 0
	}
	return buffers
}

// advance accounts for n more bytes sent, and passes each chunk that this finishes to done.
func (q *outputQueue) advance(n int, committed watermarks, done func(*chunk)) {
	for q.head < len(q.chunks) && !q.chunks[q.head].held(committed) {
		first := &q.chunks[q.head]
		part := min(n, len(first.data)-q.sent)
		n, q.sent = n-part, q.sent+part
		if !first.paced {
			q.countedBytes -= int64(part)
		}
		if q.sent < len(first.data) {
			break
		}
		done(first)
		*first, q.head, q.sent = chunk{}, q.head+1, 0
	}
	switch {
	case q.head == len(q.chunks) && cap(q.chunks) > maxIdleChunks:
		q.chunks, q.head = nil, 0
	case q.head == len(q.chunks):
		q.chunks, q.head = q.chunks[:0], 0
	case q.head > len(q.chunks)/2:
		q.chunks, q.head = slices.Delete(q.chunks, 0, q.head), 0
	}
}
