package stream

// Trim says which of the oldest entries to remove.
type Trim struct {
	// Entries go while there are more than MaxLen, or else, with ByID, while they are before MinID.
	MaxLen int64
	ByID   bool
	MinID  ID
	// Approximate removes whole chunks only, and no more than Limit entries unless that is zero.
	Approximate bool
	Limit       int64
}

// allows reports whether count entries, up to last, may go from a stream of some length.
func (t *Trim) allows(length, count int, last ID) bool {
	if t.ByID {
		return last.Before(t.MinID)
	}
	return int64(length-count) >= t.MaxLen
}

// Trim removes the oldest entries and returns how many.
func (s *Stream) Trim(t Trim) int {
	before := s.length
	for len(s.chunks) > 0 && t.allows(s.length, s.chunks[0].live, s.chunks[0].last) {
		if t.Limit > 0 && int64(before-s.length+s.chunks[0].live) > t.Limit {
			break
		}
		s.dropChunk(0)
	}
	if !t.Approximate && len(s.chunks) > 0 && t.allows(s.length, 1, s.chunks[0].first) {
		head := &s.chunks[0]
		for entry := range head.entries {
			if !t.allows(s.length, 1, entry.id) {
				break
			}
			s.markDeleted(head, entry.start)
		}
		if head.live == 0 {
			s.dropChunk(0)
		}
	}
	if s.length < before {
		s.findFirst()
	}
	return before - s.length
}

// TrimEach is Trim for entries up to an id, with goes asked about each. One that stays is passed over.
// It is never approximate, but keeps to the limit.
func (s *Stream) TrimEach(t Trim, through ID, goes func(ID) bool) int {
	before, visited := s.length, 0
	for more := true; more && visited < len(s.chunks); visited++ {
		c := &s.chunks[visited]
		for entry := range c.entries {
			withinLimit := t.Limit == 0 || int64(before-s.length) < t.Limit
			more = withinLimit && !through.Before(entry.id) && t.allows(s.length, 1, entry.id)
			if !more {
				break
			}
			leaving := goes(entry.id)
			if leaving {
				s.markDeleted(c, entry.start)
			}
		}
	}
	s.dropEmptyChunks(visited)
	s.findFirst()
	return before - s.length
}

// dropEmptyChunks looks at the first count chunks. It closes the gaps from the front, so later ones stay put.
func (s *Stream) dropEmptyChunks(count int) {
	start := count
	for i := count - 1; i >= 0; i-- {
		if s.chunks[i].live == 0 {
			s.bytes -= s.chunks[i].bytes()
			continue
		}
		start--
		s.chunks[start] = s.chunks[i]
	}
	clear(s.chunks[:start])
	s.chunks = s.chunks[start:]
}
