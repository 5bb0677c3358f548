package store

import "math/bits"

// A cursor is a segment's hash prefix, bit-reversed so that small tables have small cursors,
// followed by the tag to resume from. After a split the lower half resumes there and the upper
// half starts over, so a scan may repeat a key but never misses one.

func splitCursor(cursor uint64) (prefix, tag uint64) {
	return bits.Reverse64(cursor >> tagBits), cursor & tagMask
}

func joinCursor(prefix, tag uint64) uint64 { return bits.Reverse64(prefix)<<tagBits | tag }

// after returns the prefix that follows a segment's range; zero follows the last.
func (s *segment) after(prefix uint64) uint64 { return prefix | (1<<(64-s.depth) - 1) + 1 }

// walk visits about limit slots from a cursor and returns the next cursor, or zero at the end.
// The visitor may change a slot's ref and flags, but no more.
func (t *Table) walk(cursor uint64, limit int, visit func(s *segment, i int)) uint64 {
	prefix, tag := splitCursor(cursor)
	for {
		s := t.segmentOf(prefix)
		start, lastTag := s.seek(tag), tag
		for i := start; i < len(s.slots); i++ {
			value := s.slots[i]
			if value == 0 {
				continue
			}
			if limit <= 0 && value.tag() != lastTag {
				return joinCursor(prefix, value.tag())
			}
			visit(s, i)
			limit--
			lastTag = value.tag()
		}
		if s.count == 0 {
			limit--
		}
		prefix, tag = s.after(prefix), 0
		if prefix == 0 || limit <= 0 {
			return joinCursor(prefix, 0)
		}
	}
}

// Scan visits about count entries from a cursor and returns the next cursor, or zero at the end.
// The visitor must not change the table.
func (t *Table) Scan(cursor uint64, count int, visit func(key, value []byte)) uint64 {
	return t.walk(cursor, max(count, 1), func(s *segment, i int) {
		e := t.entryAt(s.slots[i])
		visit(e.key(), e.value())
	})
}

// All yields every entry. The table must not change meanwhile.
func (t *Table) All(yield func(key, value []byte) bool) {
	for s := range t.segments {
		for _, value := range s.slots {
			if value == 0 {
				continue
			}
			e := t.entryAt(value)
			if !yield(e.key(), e.value()) {
				return
			}
		}
	}
}

func (t *Table) segments(yield func(*segment) bool) {
	for i := 0; i < len(t.directory); i += 1 << (t.depth - t.directory[i].depth) {
		if !yield(t.directory[i]) {
			return
		}
	}
}

// Freeze fixes the present instant. Each entry of that instant is visited once, in no order:
// by the returned walk, or just before it changes.
func (t *Table) Freeze(visit func(key, value []byte)) Walk {
	return t.freeze(func(e entry) { visit(e.key(), e.value()) })
}

func (t *Table) freeze(capture func(entry)) Walk {
	if t.capture != nil {
		return t.layTrail(capture)
	}
	t.version++
	t.capture = capture
	var cursor uint64
	return func(limit int) bool {
		t.warm(cursor, limit)
		cursor = t.walk(cursor, limit, t.captureSlot)
		if cursor != 0 {
			return false
		}
		t.capture = nil
		return true
	}
}

// warm touches about as many entries as a walk from cursor is going to read.
func (t *Table) warm(cursor uint64, limit int) {
	prefix, tag := splitCursor(cursor)
	s := t.segmentOf(prefix)
	ahead := s.slots[s.seek(tag):]
	t.touch(ahead[:min(len(ahead), limit+limit/2)])
}
