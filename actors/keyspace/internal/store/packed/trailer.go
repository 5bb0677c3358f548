package packed

import "math/bits"

// A trailer follows an entry and gives its size, so that entries can be walked backwards. It has
// seven bits to a byte, lowest last; the high bit says that more lie before.

// WithTrailer returns the size of an entry together with its trailer.
func WithTrailer(size int) int {
	if size < 0x80 {
		return size + 1
	}
	return size + (bits.Len(uint(size))+6)/7
}

// AppendTrailer ends an entry of a size.
func AppendTrailer(buf []byte, size int) []byte {
	var more byte
	for shift := 7 * (WithTrailer(size) - size - 1); shift >= 0; shift -= 7 {
		buf, more = append(buf, more|byte(size>>shift)&0x7F), 0x80
	}
	return buf
}

// Previous returns where the entry that ends at an offset starts.
func Previous(data []byte, end int) int {
	size := 0
	for shift := 0; ; shift += 7 {
		end--
		size |= int(data[end]&0x7F) << shift
		if data[end] < 0x80 {
			return end - size
		}
	}
}

// Seek returns where an entry with a trailer starts, or the end for an index of count. An entry is
// an element, followed by a score if scored.
func Seek(data []byte, count, index int, scored bool) (at int) {
	if index > count/2 {
		at = len(data)
		for range count - index {
			at = Previous(data, at)
		}
		return at
	}
	for range index {
		size := Skip(data[at:])
		if scored {
			size += SkipScore(data[at+size:])
		}
		at += WithTrailer(size)
	}
	return at
}
