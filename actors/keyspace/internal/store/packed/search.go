package packed

import (
	"bytes"
	"hash/maphash"
)

// Matcher recognises one element in its encoded form.
type Matcher struct {
	wanted Element
	size   int
	last   byte
}

// Match returns a matcher for a canonical element.
func Match(wanted Element) Matcher {
	if len(wanted.text) > 0 {
		return Matcher{wanted, wanted.Size(), wanted.text[len(wanted.text)-1]}
	}
	var scratch Scratch
	encoded := wanted.Append(scratch[:0])
	return Matcher{wanted, len(encoded), encoded[len(encoded)-1]}
}

// Is reports whether encoded is the wanted element. Names in one collection tend to differ at the end.
func (m *Matcher) Is(encoded []byte) bool {
	return len(encoded) == m.size && m.confirm(encoded)
}

func (m *Matcher) confirm(encoded []byte) bool {
	if encoded[len(encoded)-1] != m.last {
		return false
	}
	e, _ := Read(encoded)
	return e.Equal(m.wanted)
}

// Find looks for a canonical element among every stride-th of a body, and returns its extent.
func Find(body []byte, wanted Element, stride int) (start, end int, found bool) {
	m := Match(wanted)
	for start < len(body) {
		end = start + Skip(body[start:])
		if end-start == m.size && body[end-1] == m.last && m.confirm(body[start:end]) {
			return start, end, true
		}
		start = end
		for range stride - 1 {
			start += Skip(body[start:])
		}
	}
	return start, start, false
}

var filterSeed = maphash.MakeSeed()

// Distinct reports whether every stride-th item differs from the others. It is meant for as many
// items as are ever packed: a filter spares most of the comparisons.
func Distinct(items [][]byte, stride int) bool {
	var filter [128]uint64
	for i := 0; i < len(items); i += stride {
		hash := maphash.Bytes(filterSeed, items[i])
		word, mask := &filter[hash>>32%uint64(len(filter))], uint64(1)<<(hash&63)|1<<(hash>>6&63)
		if *word&mask == mask {
			for earlier := 0; earlier < i; earlier += stride {
				if bytes.Equal(items[earlier], items[i]) {
					return false
				}
			}
		}
		*word |= mask
	}
	return true
}
