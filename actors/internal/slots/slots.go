// Package slots maps keys to a cluster's hash slots, and holds sets of slots as ranges.
package slots

import (
	"bytes"
	"iter"
)

// Count is the number of slots.
const Count = 16384

// crcTable is for CRC-16/XMODEM.
var crcTable = func() (table [256]uint16) {
	const polynomial = 0x1021
	for i := range table {
		crc := uint16(i) << 8
		for range 8 {
			crc = crc<<1 ^ crc>>15*polynomial
		}
		table[i] = crc
	}
	return table
}()

// Of returns a key's slot. If there is text between its first { and the next }, only that counts.
func Of(key []byte) int {
	if open := bytes.IndexByte(key, '{'); open >= 0 {
		if length := bytes.IndexByte(key[open+1:], '}'); length > 0 {
			key = key[open+1:][:length]
		}
	}
	var crc uint16
	for _, char := range key {
		crc = crc<<8 ^ crcTable[byte(crc>>8)^char]
	}
	return int(crc % Count)
}

// Ranges is a set of slots: the first and the last of each range, ascending.
type Ranges []uint32

// Extend adds a range that lies above all the others.
func (r Ranges) Extend(first, last uint32) Ranges {
	if end := len(r) - 1; end > 0 && r[end]+1 == first {
		r[end] = last
		return r
	}
	return append(r, first, last)
}

// Spans yields the first and the last slot of each range.
func (r Ranges) Spans() iter.Seq2[uint32, uint32] {
	return func(yield func(uint32, uint32) bool) {
		for i := 0; i < len(r) && yield(r[i], r[i+1]); i += 2 {
		}
	}
}

// All yields every slot.
func (r Ranges) All() iter.Seq[uint32] {
	return func(yield func(uint32) bool) {
		for i := 0; i < len(r); i += 2 {
			for slot := r[i]; slot <= r[i+1]; slot++ {
				if !yield(slot) {
					return
				}
			}
		}
	}
}

// Len returns the number of slots.
func (r Ranges) Len() (count int) {
	for first, last := range r.Spans() {
		count += int(last-first) + 1
	}
	return count
}

// Valid reports whether numbers from outside are ranges at all.
func (r Ranges) Valid() bool {
	for i, slot := range r {
		if slot >= Count || i > 0 && (slot < r[i-1] || slot == r[i-1] && i%2 == 0) {
			return false
		}
	}
	return len(r)%2 == 0
}

// Runs yields the first and last slot of each stretch that has one owner.
func Runs[Owner comparable](owners []Owner) iter.Seq2[int, int] {
	return func(yield func(first, last int) bool) {
		first := 0
		for last, owner := range owners {
			if last+1 < len(owners) && owners[last+1] == owner {
				continue
			}
			if !yield(first, last) {
				return
			}
			first = last + 1
		}
	}
}
