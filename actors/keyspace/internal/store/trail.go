package store

import (
	"math/bits"
	"slices"
)

// trail is a walk of a table whose captured bits another walk has. It needs no mark on an entry:
// it goes through the hashes in a fixed order, and remembers the keys that changed ahead of it.
type trail struct {
	table   *Table
	capture func(entry)
	// It has passed all hashes below prefix, and of those that share the first depth bits of prefix,
	// the ones whose tag is lower. That stays true however segments split.
	prefix, tag uint64
	depth       uint8
	early       map[string]struct{}
}

// frozen reports whether a walk still needs the table's entries.
func (t *Table) frozen() bool { return t.capture != nil || len(t.trails) > 0 }

func (t *Table) layTrail(capture func(entry)) Walk {
	w := &trail{table: t, capture: capture, early: map[string]struct{}{}}
	t.trails = append(t.trails, w)
	return w.step
}

// tellTrails precedes a change to an entry, or follows its birth.
func (t *Table) tellTrails(hash uint64, r ref, born bool) {
	e := entry(t.arena.block(r))
	for _, w := range t.trails {
		if w.passed(hash) || w.tookEarly(e) {
			continue
		}
		w.early[string(e.key())] = struct{}{}
		if !born {
			w.capture(e)
		}
	}
}

func (w *trail) lastHash() uint64 { return w.prefix | (1<<(64-w.depth) - 1) }

func (w *trail) passed(hash uint64) bool {
	return hash < w.prefix || hash <= w.lastHash() && hash&tagMask < w.tag
}

func (w *trail) tookEarly(e entry) bool {
	_, taken := w.early[string(e.key())]
	return taken
}

func (w *trail) step(limit int) (done bool) {
	first := w.table.segmentOf(w.prefix)
	if w.tag == 0 {
		w.depth = max(first.depth, uint8(64-bits.TrailingZeros64(w.prefix)))
	}
	stride := uint64(min(limit, splitAtCount)) << tagBits / uint64(max(first.count, 1))
	until := w.tag + max(stride, 1)
	for at := w.prefix; ; {
		s := w.table.segmentOf(at)
		w.visit(s, until)
		at = s.after(at)
		if at == 0 || at > w.lastHash() {
			break
		}
	}
	w.tag = until
	if until <= tagMask {
		return false
	}
	w.prefix, w.tag = w.lastHash()+1, 0
	if w.prefix == 0 {
		w.end()
	}
	return w.prefix == 0
}

// visit takes a segment's entries up to a tag. A table that has been emptied has a segment wider
// than the trail's place, but all its keys were born since.
func (w *trail) visit(s *segment, until uint64) {
	if s.depth < w.depth {
		return
	}
	for _, value := range s.slots[s.seek(w.tag):] {
		if value == 0 {
			continue
		}
		if value.tag() >= until {
			return
		}
		e := w.table.entryAt(value)
		if !w.tookEarly(e) {
			w.capture(e)
		}
	}
}

func (w *trail) end() {
	w.table.trails = slices.DeleteFunc(w.table.trails, func(other *trail) bool { return other == w })
}
