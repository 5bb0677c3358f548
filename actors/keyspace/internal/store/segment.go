package store

import (
	"math"
	"slices"
)

// A slot is one bucket of the index: tag(22) volatile(1) captured(1) ref(40). Zero is empty.
// The tag is the low bits of the key's hash; the high bits choose the segment.
type slot uint64

const (
	tagBits       = 22
	tagShift      = 64 - tagBits
	tagMask       = 1<<tagBits - 1
	slotVolatile  = slot(1) << (refBits + 1)
	slotCaptured  = slot(1) << refBits
	slotRefMask   = slot(1)<<refBits - 1
	splitAtCount  = 1750
	overflowSlots = 3
	never         = math.MaxInt64
)

func (s slot) tag() uint64 { return uint64(s >> tagShift) }
func (s slot) ref() ref    { return ref(s & slotRefMask) }

// segment is an open-addressing table whose slots are kept in tag order. The order makes a miss
// stop early, lets a resize copy in one pass without reading any key, and gives SCAN a place
// to resume from. Probes never wrap: spare slots follow the last home, and the last is empty.
type segment struct {
	slots    []slot
	homes    uint32
	count    int32
	volatile int32
	depth    uint8
	// The captured bits of the slots speak of this snapshot version, and are stale otherwise.
	version uint64
	// No key here expires before this.
	earliest int64
}

func (s *segment) home(tag uint64) int { return int(tag * uint64(s.homes) >> tagBits) }

// seek returns the first place at or after tag's home that is empty or has no smaller tag.
func (s *segment) seek(tag uint64) int {
	i := s.home(tag)
	for s.slots[i] != 0 && s.slots[i].tag() < tag {
		i++
	}
	return i
}

func (s *segment) crowded() bool { return int64(s.count) >= int64(s.homes)*7/8 }
func (s *segment) sparse() bool  { return s.homes > 16 && uint32(s.count) < s.homes/4 }

func (s *segment) insert(value slot) {
	at := s.seek(value.tag())
	gap := at
	for s.slots[gap] != 0 {
		gap++
	}
	copy(s.slots[at+1:gap+1], s.slots[at:gap])
	s.slots[at] = value
	s.count++
	if gap == len(s.slots)-1 {
		s.extend()
	}
}

// extend adds a few spare slots, where append would double a short segment.
func (s *segment) extend() {
	longer := make([]slot, len(s.slots)+8)
	copy(longer, s.slots)
	s.slots = longer
}

func (s *segment) remove(at int) {
	for next := s.slots[at+1]; next != 0 && s.home(next.tag()) <= at; next = s.slots[at+1] {
		s.slots[at] = next
		at++
	}
	s.slots[at] = 0
	s.count--
}

// fill lays out count slots, given in tag order with gaps, about three quarters full.
func (s *segment) fill(ordered []slot, count int) {
	spare := overflowSlots + count/128
	s.slots = slices.Grow([]slot(nil), count*4/3+5+spare)
	s.slots = s.slots[:cap(s.slots)]
	s.homes, s.count, s.volatile = uint32(len(s.slots)-spare), int32(count), 0
	next := 0
	for _, value := range ordered {
		if value == 0 {
			continue
		}
		next = max(next, s.home(value.tag()))
		s.slots[next] = value
		next++
		if next == len(s.slots) {
			s.extend()
		}
		if value&slotVolatile != 0 {
			s.volatile++
		}
	}
}

// enter makes the captured bits speak of the given snapshot version.
func (s *segment) enter(version uint64) {
	if s.version != version {
		for i := range s.slots {
			s.slots[i] &^= slotCaptured
		}
		s.version = version
	}
}

const segmentHeaderBytes = 64

func (s *segment) bytes() int { return segmentHeaderBytes + 8*len(s.slots) }
