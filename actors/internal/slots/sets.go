package slots

import (
	"fmt"
	"strconv"
	"strings"
)

// Has reports whether a slot is in the set.
func (r Ranges) Has(slot uint32) bool {
	for first, last := range r.Spans() {
		if slot <= last {
			return slot >= first
		}
	}
	return false
}

// Union returns the slots that are in either set.
func (r Ranges) Union(other Ranges) Ranges {
	return combine(r, other, func(inFirst, inSecond bool) bool { return inFirst || inSecond })
}

// Intersect returns the slots that are in both sets.
func (r Ranges) Intersect(other Ranges) Ranges {
	return combine(r, other, func(inFirst, inSecond bool) bool { return inFirst && inSecond })
}

// Minus returns the slots that are not in the other set.
func (r Ranges) Minus(other Ranges) Ranges {
	return combine(r, other, func(inFirst, inSecond bool) bool { return inFirst && !inSecond })
}

// combine goes through the stretches in which neither set changes.
func combine(a, b Ranges, keeps func(inFirst, inSecond bool) bool) (result Ranges) {
	for slot := uint32(0); len(a)+len(b) > 0; {
		inFirst, firstUntil := a.stretchAt(slot)
		inSecond, secondUntil := b.stretchAt(slot)
		last := min(firstUntil, secondUntil)
		if keeps(inFirst, inSecond) {
			result = result.Extend(slot, last)
		}
		slot = last + 1
		a = a.from(slot)
		b = b.from(slot)
	}
	return result
}

// stretchAt says whether a slot is in the set, and up to which slot that holds. No range may end before it.
func (r Ranges) stretchAt(slot uint32) (in bool, last uint32) {
	switch {
	case len(r) == 0:
		return false, Count - 1
	case slot < r[0]:
		return false, r[0] - 1
	}
	return true, r[1]
}

// from drops a first range that ends before a slot.
func (r Ranges) from(slot uint32) Ranges {
	if len(r) > 0 && r[1] < slot {
		return r[2:]
	}
	return r
}

// Join writes the ranges as 0-99 or 200, with a separator between them.
func (r Ranges) Join(separator string) string {
	var text []byte
	for first, last := range r.Spans() {
		if len(text) > 0 {
			text = append(text, separator...)
		}
		text = strconv.AppendUint(text, uint64(first), 10)
		if last != first {
			text = strconv.AppendUint(append(text, '-'), uint64(last), 10)
		}
	}
	return string(text)
}

// Parse reads what Join has written with commas.
func Parse(text string) (r Ranges, err error) {
	for span := range strings.SplitSeq(text, ",") {
		from, to, isRange := strings.Cut(span, "-")
		if !isRange {
			to = from
		}
		first, firstErr := strconv.ParseUint(from, 10, 16)
		last, lastErr := strconv.ParseUint(to, 10, 16)
		ascends := len(r) == 0 || uint32(first) > r[len(r)-1]
		if firstErr != nil || lastErr != nil || first > last || last >= Count || !ascends {
			return nil, fmt.Errorf("%.20q is no range of slots, or is out of order", span)
		}
		r = r.Extend(uint32(first), uint32(last))
	}
	return r, nil
}
