package set

import (
	"encoding/binary"
	"slices"
	"sort"

	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store/packed"
)

// intset is the body of a packed set of integers: ascending, all as wide as the widest needs.
type intset struct {
	data         []byte
	count, width int
}

func intsetOf(value []byte) intset {
	s := intset{data: packed.Body(value), count: packed.Count(value)}
	if s.count > 0 {
		s.width = int(uint32(len(s.data)) / uint32(s.count))
	}
	return s
}

func widthOf(n int64) int {
	switch n {
	case int64(int16(n)):
		return 2
	case int64(int32(n)):
		return 4
	}
	return 8
}

func appendInt(buf []byte, n int64, width int) []byte {
	switch width {
	case 2:
		return binary.LittleEndian.AppendUint16(buf, uint16(n))
	case 4:
		return binary.LittleEndian.AppendUint32(buf, uint32(n))
	}
	return binary.LittleEndian.AppendUint64(buf, uint64(n))
}

func (s intset) at(i int) int64 {
	switch s.width {
	case 2:
		return int64(int16(binary.LittleEndian.Uint16(s.data[2*i:])))
	case 4:
		return int64(int32(binary.LittleEndian.Uint32(s.data[4*i:])))
	}
	return int64(binary.LittleEndian.Uint64(s.data[8*i:]))
}

func (s intset) search(n int64) (index int, found bool) {
	index = sort.Search(s.count, func(i int) bool { return s.at(i) >= n })
	return index, index < s.count && s.at(index) == n
}

func (s Set) addInt(n int64) bool {
	ints := intsetOf(s.Bytes())
	index, found := ints.search(n)
	if found {
		return false
	}
	width := max(ints.width, widthOf(n))
	if width > ints.width {
		var draft packed.Draft
		wider := draft.Begin(ints.count)
		for i := range ints.count {
			wider = appendInt(wider, ints.at(i), width)
		}
		s.SetPacked(store.Set, ofIntegers, wider)
	}
	appendInt(packed.Splice(s.Item, index*width, 0, width, 1), n, width)
	return true
}

// replaceWithInts stores members as an intset if they all are integers, and tells whether they differ.
func (s Set) replaceWithInts(count int, member func(int) packed.Element) (stored, distinct bool) {
	numbers, width := make([]int64, 0, 64), 0
	for i := range count {
		n, isInt := member(i).Int()
		if !isInt {
			return false, true
		}
		numbers, width = append(numbers, n), max(width, widthOf(n))
	}
	slices.Sort(numbers)
	numbers = slices.Compact(numbers)
	var draft packed.Draft
	value := draft.Begin(len(numbers))
	for _, n := range numbers {
		value = appendInt(value, n, width)
	}
	s.SetPacked(store.Set, ofIntegers, value)
	return true, len(numbers) == count
}
