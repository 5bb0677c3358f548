// Package stream is the stream type: entries in packed chunks, consumer groups and idempotent producers.
package stream

import (
	"bytes"
	"cmp"
	"slices"
	"sort"

	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// With both stream-node limits off, a chunk still ends here, which bounds the search within one.
const maxChunkEntries = 1 << 16

// Stream is a store.Object.
type Stream struct {
	LastID, MaxDeletedID ID
	// EntriesAdded counts every entry ever added.
	EntriesAdded uint64

	chunks  []chunk
	firstID ID
	length  int
	bytes   int
	groups  map[string]*Group
	// producers is nil unless the stream is idempotent.
	producers *Producers
	// Scratch for the entry being visited.
	items [][]byte
}

// Len returns the number of entries.
func (s *Stream) Len() int { return s.length }

// Chunks returns the number of chunks.
func (s *Stream) Chunks() int { return len(s.chunks) }

// FirstID returns the id of the first entry, or zero.
func (s *Stream) FirstID() ID { return s.firstID }

// HeapBytes returns the memory of the entries, groups and producers.
func (s *Stream) HeapBytes() int {
	const overhead = 160
	return overhead + s.bytes
}

// Append adds an entry after all others. items holds fields and values in turn.
func (s *Stream) Append(id ID, items [][]byte, limits *pb.KeyspaceSettings) {
	if !s.tailHasRoom(items, limits) {
		s.startChunk(id)
	}
	tail := &s.chunks[len(s.chunks)-1]
	s.bytes -= tail.bytes()
	tail.add(id, items)
	s.bytes += tail.bytes()
	s.length++
	if s.length == 1 {
		s.firstID = id
	}
	s.LastID = id
	s.EntriesAdded++
}

func (s *Stream) tailHasRoom(items [][]byte, limits *pb.KeyspaceSettings) bool {
	if len(s.chunks) == 0 {
		return false
	}
	tail := &s.chunks[len(s.chunks)-1]
	size := len(tail.data)
	for _, item := range items {
		size += len(item)
	}
	return int64(size) < cmp.Or(limits.StreamNodeMaxBytes, 1<<30) && int64(tail.total) < cmp.Or(limits.StreamNodeMaxEntries, maxChunkEntries)
}

// startChunk trims the full chunk to size, and lets the new one fill the buffer that it outgrew.
func (s *Stream) startChunk(first ID) {
	const maxReusedBytes = 8 << 10
	next := chunk{first: first}
	if len(s.chunks) > 0 {
		full := &s.chunks[len(s.chunks)-1]
		if cap(full.data) <= maxReusedBytes {
			if !full.shared {
				next.data = full.data[:0]
			}
			s.unshare(full)
		}
	}
	s.chunks = append(s.chunks, next)
	s.bytes += next.bytes()
}

func (s *Stream) unshare(c *chunk) {
	s.bytes -= c.bytes()
	c.data, c.shared = bytes.Clone(c.data), false
	s.bytes += c.bytes()
}

// chunkFor returns the first chunk that reaches id.
func (s *Stream) chunkFor(id ID) int {
	return sort.Search(len(s.chunks), func(i int) bool { return !s.chunks[i].last.Before(id) })
}

// Visitor gets an entry, whose items last until it returns, and says whether to go on.
// It must not change the entries or start another visit.
type Visitor func(id ID, items [][]byte) bool

func (s *Stream) visit(c *chunk, entry packed, visit Visitor) bool {
	s.items = c.unpack(s.items[:0], entry)
	more := visit(entry.id, s.items)
	clear(s.items)
	return more
}

// Range visits the entries from start to end, both included.
func (s *Stream) Range(start, end ID, visit Visitor) {
	for i := s.chunkFor(start); i < len(s.chunks); i++ {
		for entry := range s.chunks[i].entries {
			if end.Before(entry.id) || !entry.id.Before(start) && !s.visit(&s.chunks[i], entry, visit) {
				return
			}
		}
	}
}

// ReverseRange visits the entries from end back to start.
func (s *Stream) ReverseRange(start, end ID, visit Visitor) {
	var space [128]int
	for i := min(s.chunkFor(end), len(s.chunks)-1); i >= 0 && !s.chunks[i].last.Before(start); i-- {
		c, offsets := &s.chunks[i], space[:0]
		for entry := range c.entries {
			if !entry.id.Before(start) && !end.Before(entry.id) {
				offsets = append(offsets, entry.start)
			}
		}
		for _, offset := range slices.Backward(offsets) {
			if !s.visit(c, c.at(offset), visit) {
				return
			}
		}
	}
}

// Has reports whether an entry exists.
func (s *Stream) Has(id ID) bool {
	_, _, found := s.find(id)
	return found
}

// TopID returns the id of the last entry that exists, or zero.
func (s *Stream) TopID() (top ID) {
	if len(s.chunks) == 0 {
		return ID{}
	}
	tail := &s.chunks[len(s.chunks)-1]
	if tail.live == tail.total {
		return tail.last
	}
	for entry := range s.chunks[len(s.chunks)-1].entries {
		top = entry.id
	}
	return top
}

func (s *Stream) find(id ID) (index, offset int, found bool) {
	index = s.chunkFor(id)
	if index < len(s.chunks) {
		for entry := range s.chunks[index].entries {
			if !entry.id.Before(id) {
				return index, entry.start, entry.id == id
			}
		}
	}
	return 0, 0, false
}

// Delete removes an entry and reports whether it existed.
func (s *Stream) Delete(id ID) bool {
	index, offset, found := s.find(id)
	if !found {
		return false
	}
	c := &s.chunks[index]
	if c.live > 1 {
		s.markDeleted(c, offset)
	} else {
		s.dropChunk(index)
	}
	s.NoteDeleted(id)
	s.findFirst()
	return true
}

// NoteDeleted records that an entry went other than by trimming.
func (s *Stream) NoteDeleted(id ID) {
	if s.MaxDeletedID.Before(id) {
		s.MaxDeletedID = id
	}
}

func (s *Stream) markDeleted(c *chunk, offset int) {
	if c.shared {
		s.unshare(c)
	}
	c.data[offset] |= flagDeleted
	c.live--
	s.length--
}

func (s *Stream) dropChunk(index int) {
	s.length -= s.chunks[index].live
	s.bytes -= s.chunks[index].bytes()
	if index == 0 {
		s.chunks[0], s.chunks = chunk{}, s.chunks[1:]
	} else {
		s.chunks = slices.Delete(s.chunks, index, index+1)
	}
}

func (s *Stream) findFirst() {
	s.firstID = (ID{})
	if len(s.chunks) > 0 {
		for entry := range s.chunks[0].entries {
			s.firstID = entry.id
			break
		}
	}
}
