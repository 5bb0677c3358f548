package list

import "github.com/understudy-db/understudy/actors/keyspace/internal/store/packed"

// run is elements with trailers, back to back: the body of a packed list, or of a chunk.
type run struct {
	data  []byte
	count int
}

func entrySize(e packed.Element) int { return packed.WithTrailer(e.Size()) }

func appendEntry(buf []byte, e packed.Element) []byte {
	longer := e.Append(buf)
	return packed.AppendTrailer(longer, len(longer)-len(buf))
}

// offset returns where an element starts, or the end for an index of count.
func (r run) offset(index int) int { return packed.Seek(r.data, r.count, index, false) }

// walk yields n elements from an index on, and reports whether yield took them all.
func (r run) walk(index, n int, backwards bool, yield func(packed.Element) bool) bool {
	if backwards {
		index++
	}
	for at := r.offset(index); n > 0; n-- {
		if backwards {
			at = packed.Previous(r.data, at)
		}
		e, size := packed.Read(r.data[at:])
		if !yield(e) {
			return false
		}
		if !backwards {
			at += packed.WithTrailer(size)
		}
	}
	return true
}

// matches counts up to limit matches from one end, and returns where the leftmost of them starts.
func (r run) matches(m *packed.Matcher, limit int, backwards bool) (leftmost, n int) {
	if backwards {
		for at := len(r.data); at > 0 && n < limit; {
			at = packed.Previous(r.data, at)
			if m.Is(r.data[at : at+packed.Skip(r.data[at:])]) {
				leftmost, n = at, n+1
			}
		}
		return leftmost, n
	}
	for at := 0; at < len(r.data) && n < limit; {
		size := packed.Skip(r.data[at:])
		if m.Is(r.data[at : at+size]) {
			n++
			if n == 1 {
				leftmost = at
			}
		}
		at += packed.WithTrailer(size)
	}
	return leftmost, n
}

// squeeze closes data up over its first n matches, and returns how many bytes that frees at its end.
func squeeze(data []byte, m *packed.Matcher, n int) (freed int) {
	at := 0
	for n > 0 {
		size := packed.Skip(data[at:])
		next := at + packed.WithTrailer(size)
		if m.Is(data[at : at+size]) {
			freed += next - at
			n--
		} else {
			copy(data[at-freed:], data[at:next])
		}
		at = next
	}
	copy(data[at-freed:], data[at:])
	return freed
}
