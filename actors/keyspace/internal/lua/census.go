package lua

// A census marks all that is reachable from the globals, the kept functions and the running threads,
// and adds up its size. It also does what a script can observe of a collector: it clears weak references.

import "strings"

// A string up to this long is counted wherever it is referred to. That is cheaper than remembering
// that it has been seen.
const shortStringBytes = 48

type census struct {
	mark  uint32
	bytes int
	// pending objects are marked, but have not been looked into.
	pending []Value
	// long holds the long strings that have been counted.
	long map[uintptr]struct{}
	// weak tables have references that were not followed.
	weak []*Table
}

// markOf returns where an object keeps its mark, or nil for any other value.
func markOf(v Value) *uint32 {
	switch v.Kind() {
	case KindTable:
		return &v.Table().mark
	case KindFunction:
		return &v.Function().mark
	case KindThread:
		return &v.Thread().mark
	}
	return nil
}

func (c *census) reachTable(t *Table) {
	if t != nil {
		c.reach(t.Value())
	}
}

func (c *census) reach(v Value) {
	switch v.Kind() {
	case KindString:
		c.countString(v)
	case kindCell:
		c.bytes += valueBytes
		c.reach(*v.cell())
	case KindTable, KindFunction, KindThread:
		mark := markOf(v)
		if *mark != c.mark {
			*mark, c.pending = c.mark, append(c.pending, v)
		}
	}
}

// stringBytes is what Go allocates for a string, near enough.
func stringBytes(length int) int { return (length + 7) &^ 7 }

func (c *census) countString(v Value) {
	length := len(v.Text())
	if length > shortStringBytes {
		_, counted := c.long[v.address()]
		if counted {
			return
		}
		if c.long == nil {
			c.long = map[uintptr]struct{}{}
		}
		c.long[v.address()] = struct{}{}
	}
	c.bytes += stringBytes(length)
}

func (c *census) finish() {
	for len(c.pending) > 0 {
		last := len(c.pending) - 1
		object := c.pending[last]
		c.pending = c.pending[:last]
		switch object.Kind() {
		case KindTable:
			c.visitTable(object.Table())
		case KindFunction:
			c.visitFunction(object.Function())
		default:
			c.visitThread(object.Thread())
		}
	}
	for _, t := range c.weak {
		c.clearUnreached(t)
	}
}

func (c *census) visitTable(t *Table) {
	c.bytes += tableBytes + cap(t.array)*valueBytes + cap(t.entries)*entryBytes + len(t.index)*indexSlotBytes
	c.reachTable(t.meta)
	mode := t.meta.event(modeEvent).Text()
	weakKeys, weakValues := strings.Contains(mode, "k"), strings.Contains(mode, "v")
	skipped := false
	follow := func(v Value, weak bool) {
		if weak && markOf(v) != nil {
			skipped = true
		} else if v.IsTrue() && !v.IsNumber() {
			c.reach(v)
		}
	}
	for _, value := range t.array {
		follow(value, weakValues)
	}
	for _, e := range t.entries {
		// The key of a removed entry is only there for a traversal that stands at it.
		follow(e.key, weakKeys || e.value.IsNil())
		follow(e.value, weakValues)
	}
	if skipped {
		c.weak = append(c.weak, t)
	}
}

func (c *census) clearUnreached(t *Table) {
	unreached := func(v Value) bool { return markOf(v) != nil && *markOf(v) != c.mark }
	for slot, value := range t.array {
		if unreached(value) {
			t.store(slot, Nil)
		}
	}
	for i, e := range t.entries {
		if unreached(e.key) {
			t.entries[i] = entry{}
		} else if unreached(e.value) {
			t.entries[i].value = Nil
		}
	}
}

func (c *census) visitFunction(f *Function) {
	c.bytes += functionBytes + len(f.upvalues)*valueBytes + f.nativeBytes
	c.reachTable(f.env)
	for _, value := range f.upvalues {
		c.reach(value)
	}
	if f.proto == nil {
		return
	}
	chunk := f.proto.chunk
	if chunk.counted && chunk.mark != c.mark {
		chunk.mark = c.mark
		c.bytes += chunk.bytes
	}
}

// visitThread also wipes what finished calls have left on the stack, which would keep memory
// alive that is not counted.
func (c *census) visitThread(t *Thread) {
	c.bytes += threadBytes + t.size()
	end := t.top
	if len(t.frames) > 0 && t.frame().function.proto != nil {
		end = max(end, t.frame().end())
	}
	end = min(end, t.limit)
	clear(t.stack[end:t.limit])
	clear(t.frames[len(t.frames):t.deepest])
	for _, value := range t.stack[:end] {
		c.reach(value)
	}
	for i := range t.frames {
		c.reach(t.frames[i].function.Value())
	}
}
