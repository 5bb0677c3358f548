package stream

import (
	"bytes"
	"encoding/binary"
	"math/bits"
)

// chunk is a run of entries. Each is a flags byte, its time less the chunk's first, its sequence,
// the size of its body, and the body: length-prefixed fields and values, or the values alone when
// the fields are those of the chunk's first entry. A deleted entry stays, flagged.
type chunk struct {
	data        []byte
	first, last ID
	live, total int
	// A snapshot may be reading data, so it is copied before a flag changes. Appending is safe.
	shared bool
}

const (
	flagDeleted    = 1
	flagSameFields = 2

	chunkOverhead = 80
)

// packed is an entry within a chunk.
type packed struct {
	id         ID
	flags      byte
	body       []byte
	start, end int
}

func (p *packed) deleted() bool { return p.flags&flagDeleted != 0 }

func (c *chunk) at(offset int) packed {
	at := offset + 1
	ms, n := binary.Uvarint(c.data[at:])
	at += n
	seq, n := binary.Uvarint(c.data[at:])
	at += n
	size, n := binary.Uvarint(c.data[at:])
	at += n
	return packed{ID{c.first.Ms + ms, seq}, c.data[offset], c.data[at : at+int(size)], offset, at + int(size)}
}

// entries yields the entries that are not deleted.
func (c *chunk) entries(yield func(packed) bool) {
	for offset := 0; offset < len(c.data); {
		entry := c.at(offset)
		offset = entry.end
		if !entry.deleted() && !yield(entry) {
			return
		}
	}
}

func cutItem(body []byte) (item, rest []byte) {
	size, n := binary.Uvarint(body)
	return body[n : n+int(size)], body[n+int(size):]
}

// unpack appends an entry's fields and values to items.
func (c *chunk) unpack(items [][]byte, entry packed) [][]byte {
	var names, item []byte
	if entry.flags&flagSameFields != 0 {
		names = c.at(0).body
	}
	for body := entry.body; len(body) > 0; {
		if len(names) > 0 {
			item, names = cutItem(names)
			_, names = cutItem(names)
			items = append(items, item)
		}
		item, body = cutItem(body)
		items = append(items, item)
	}
	return items
}

func (c *chunk) hasFields(items [][]byte) bool {
	if c.total == 0 {
		return false
	}
	names := c.at(0).body
	for ; len(names) > 0 && len(items) > 0; items = items[2:] {
		var name []byte
		name, names = cutItem(names)
		if !bytes.Equal(name, items[0]) {
			return false
		}
		_, names = cutItem(names)
	}
	return len(names) == 0 && len(items) == 0
}

func (c *chunk) add(id ID, items [][]byte) {
	flags, start, step := byte(0), 0, 1
	if c.hasFields(items) {
		flags, start, step = flagSameFields, 1, 2
	}
	size := 0
	for i := start; i < len(items); i += step {
		size += (bits.Len(uint(len(items[i])|1))+6)/7 + len(items[i])
	}
	data := binary.AppendUvarint(append(c.data, flags), id.Ms-c.first.Ms)
	data = binary.AppendUvarint(binary.AppendUvarint(data, id.Seq), uint64(size))
	for i := start; i < len(items); i += step {
		data = append(binary.AppendUvarint(data, uint64(len(items[i]))), items[i]...)
	}
	c.data, c.last = data, id
	c.live++
	c.total++
}

func (c *chunk) bytes() int { return chunkOverhead + cap(c.data) }
