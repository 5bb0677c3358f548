package packed

import (
	"encoding/binary"

	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
)

// A packed value is a count and a body. A missing key's nil value reads as an empty one.
const (
	headerBytes = 4
	// MaxBytes bounds a packed value whatever the configured limits are.
	MaxBytes = 1 << 30
	// TableObjectBytes is the fixed cost of having outgrown packing: a Table and the cell that holds it.
	TableObjectBytes = 112
)

// Draft is room on the stack in which most values can be built.
type Draft [1024]byte

// Begin starts a value that will have count entries.
func (d *Draft) Begin(count int) []byte {
	return binary.LittleEndian.AppendUint32(d[:0], uint32(count))
}

// Count returns the number of entries in a value.
func Count(value []byte) int {
	if len(value) == 0 {
		return 0
	}
	return int(binary.LittleEndian.Uint32(value))
}

// Body returns the entries of a value.
func Body(value []byte) []byte { return value[min(headerBytes, len(value)):] }

// Create gives a missing key an empty value.
func Create(item *store.Item, kind store.Kind, variant store.Variant) {
	var header [headerBytes]byte
	item.SetPacked(kind, variant, header[:])
}

// Splice replaces removed bytes at an offset of the body with a gap of added bytes, and adds to the
// count. It returns the gap as an empty slice to append to.
func Splice(item *store.Item, offset, removed, added, entries int) []byte {
	offset += headerBytes
	var value []byte
	if added == removed {
		value = item.Mutable()
	} else {
		value = item.Splice(offset, removed, added)
	}
	binary.LittleEndian.PutUint32(value, uint32(Count(value)+entries))
	return value[offset : offset : offset+added]
}

// Fits reports whether items, none longer than longest, may be added to a value of a size.
func Fits(items [][]byte, longest int64, size int) bool {
	for _, item := range items {
		size += len(item)
		if int64(len(item)) > longest {
			return false
		}
	}
	return size <= MaxBytes
}

// Export writes every element of a value that has no trailers, and returns its count.
func Export(value []byte, w *store.ValueWriter) int {
	for body := Body(value); len(body) > 0; {
		e, size := Read(body)
		e.Export(w)
		body = body[size:]
	}
	return Count(value)
}

// Export writes the element to a record.
func (e Element) Export(w *store.ValueWriter) {
	var scratch Scratch
	w.Add(e.Bytes(&scratch))
}
