package importer

import (
	"fmt"
	"strconv"
	"strings"
)

const slotCount = 16384

// slotSet is comparable.
type slotSet [slotCount / 64]uint64

func (s *slotSet) has(slot int) bool { return s[slot/64]>>(slot%64)&1 != 0 }

// add ignores what is no slot.
func (s *slotSet) add(first, last int64) {
	for slot := max(first, 0); slot <= min(last, slotCount-1); slot++ {
		s[slot/64] |= 1 << (slot % 64)
	}
}

func (s slotSet) within(other slotSet) slotSet {
	for i := range s {
		s[i] &= other[i]
	}
	return s
}

func (s slotSet) without(other slotSet) slotSet {
	for i := range s {
		s[i] &^= other[i]
	}
	return s
}

func (s slotSet) isEmpty() bool { return s == slotSet{} }

// bounds returns the first and the last slot of each range.
func (s slotSet) bounds() (bounds []string) {
	for slot := range slotCount {
		if s.has(slot) && (slot == 0 || !s.has(slot-1)) {
			bounds = append(bounds, strconv.Itoa(slot))
		}
		if s.has(slot) && (slot == slotCount-1 || !s.has(slot+1)) {
			bounds = append(bounds, strconv.Itoa(slot))
		}
	}
	return bounds
}

// String shows the first few ranges.
func (s slotSet) String() string {
	const shown = 6
	var ranges []string
	bounds := s.bounds()
	for i := 0; i < len(bounds); i += 2 {
		switch {
		case len(ranges) == shown:
			return fmt.Sprintf("%s and %d more ranges", strings.Join(ranges, ","), len(bounds)/2-shown)
		case bounds[i] == bounds[i+1]:
			ranges = append(ranges, bounds[i])
		default:
			ranges = append(ranges, bounds[i]+"-"+bounds[i+1])
		}
	}
	return strings.Join(ranges, ",")
}
