package pattern

import "strings"

// Meter hears of the work done. It ends a search by panicking.
type Meter interface{ Step(steps int) }

// Capture is a part of the subject, or a position in it.
type Capture struct{ Start, End int }

// IsPosition reports whether the capture was written "()".
func (c Capture) IsPosition() bool { return c.End < 0 }

// Search looks for a pattern in one subject, and holds the last match.
type Search struct {
	Subject    string
	Start, End int
	Captures   []Capture
	pattern    *Pattern
	meter      Meter
}

// In starts a search.
func (p *Pattern) In(subject string, meter Meter) Search {
	return Search{Subject: subject, Captures: make([]Capture, p.captures), pattern: p, meter: meter}
}

// Anchored reports whether the pattern matches only where the search starts.
func (s *Search) Anchored() bool { return s.pattern.anchored }

// Find looks for the first match at or after an offset.
func (s *Search) Find(from int) bool {
	for s.Start = from; s.Start <= len(s.Subject); s.Start++ {
		if s.matches(s.pattern.items, s.Start) {
			return true
		}
		if s.pattern.anchored {
			break
		}
	}
	return false
}

// matches need not undo captures when it backtracks: a pattern has no alternatives, so any
// match passes through every capture again.
func (s *Search) matches(items []item, at int) bool {
	s.meter.Step(1 + len(items)/4)
	for i := range items {
		it := &items[i]
		switch it.op {
		case one:
			if !s.accepts(it, at) {
				return false
			}
			at++
		case optional:
			if s.accepts(it, at) && s.matches(items[i+1:], at+1) {
				return true
			}
		case greedy:
			end := at
			for s.accepts(it, end) {
				end++
			}
			s.meter.Step((end - at) / 8)
			for ; end > at; end-- {
				if s.matches(items[i+1:], end) {
					return true
				}
			}
		case lazy:
			for ; !s.matches(items[i+1:], at); at++ {
				if !s.accepts(it, at) {
					return false
				}
			}
			return true
		default:
			at = s.advance(it, at)
			if at < 0 {
				return false
			}
		}
	}
	s.End = at
	return true
}

func (s *Search) accepts(it *item, at int) bool {
	return at < len(s.Subject) && it.set.has(s.Subject[at])
}

// advance applies an item that can match in only one way, and returns where it ends, or -1.
func (s *Search) advance(it *item, at int) int {
	switch it.op {
	case openCapture, positionCapture:
		s.Captures[it.capture] = Capture{at, -1}
	case closeCapture:
		s.Captures[it.capture].End = at
	case backReference:
		earlier := s.Captures[it.capture]
		s.meter.Step(max(0, earlier.End-earlier.Start) / 64)
		if earlier.IsPosition() || !strings.HasPrefix(s.Subject[at:], s.Subject[earlier.Start:earlier.End]) {
			return -1
		}
		return at + earlier.End - earlier.Start
	case balanced:
		return s.balance(it, at)
	case frontier:
		if it.set.has(s.byteAt(at-1)) || !it.set.has(s.byteAt(at)) {
			return -1
		}
	case atEnd:
		if at != len(s.Subject) {
			return -1
		}
	}
	return at
}

func (s *Search) byteAt(at int) byte {
	if at < 0 || at >= len(s.Subject) {
		return 0
	}
	return s.Subject[at]
}

func (s *Search) balance(it *item, start int) int {
	if s.byteAt(start) != it.open {
		return -1
	}
	at, depth := start+1, 1
	for ; at < len(s.Subject) && depth > 0; at++ {
		switch s.Subject[at] {
		case it.close:
			depth--
		case it.open:
			depth++
		}
	}
	s.meter.Step((at - start) / 8)
	if depth > 0 {
		return -1
	}
	return at
}
