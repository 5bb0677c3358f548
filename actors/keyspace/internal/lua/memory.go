package lua

// Go's collector frees a script's memory, but cannot say how much of it there is. So the machine keeps
// a count. Reserve adds to it ahead of each allocation, and nothing takes from it, until it passes a
// threshold. Then a census walks all that the script can still reach, and the count starts again from
// that. If it is still too much, the run ends. The next threshold is twice what was found, so the
// walks cost a constant for each byte allocated.
//
// The census also does what a script can observe of a collector: it clears weak references.

import (
	"math"
	"strings"
)

const (
	outOfMemory = "not enough memory"
	// Unlimited is a limit that no script can reach.
	Unlimited = math.MaxInt / 4
	// minGarbageBytes may be allocated between two censuses, however little is alive.
	minGarbageBytes = 1 << 20
	notHeld         = -1
	// A string up to this long is counted wherever it is referred to. That is cheaper than
	// remembering that it has been seen.
	shortStringBytes = 48
)

type memory struct {
	// LimitAdvice ends the error for a run that passes the limit.
	LimitAdvice string

	used, threshold, limit int
	// held is what used was at Hold.
	held int
	// resting is what a machine that recycles holds between runs.
	resting int
	running bool
	kept    map[*Function]int
	// censuses is the mark of the objects that the last census reached.
	censuses uint32
}

func newMemory() memory {
	return memory{threshold: minGarbageBytes, limit: Unlimited, held: notHeld, kept: map[*Function]int{}}
}

// SetLimit sets the bytes that a run, and whatever is kept between runs, may take together.
func (m *Machine) SetLimit(bytes int) {
	m.limit = min(bytes, Unlimited)
	m.threshold = min(m.threshold, m.limit)
}

// Used returns the bytes in use, with the garbage that has been made since the last census.
func (m *Machine) Used() int { return m.used + m.arena.bytes }

// Keep makes a function, and all that it reaches, count between runs.
func (m *Machine) Keep(f *Function) { m.kept[f]++ }

// Drop undoes one Keep.
func (m *Machine) Drop(f *Function) {
	m.kept[f]--
	if m.kept[f] <= 0 {
		delete(m.kept, f)
	}
}

// Forget comes after Drop, between runs. It takes a census if there may be much to gain.
func (m *Machine) Forget() {
	if m.used > minGarbageBytes {
		m.Collect()
	}
}

// Reserve comes before allocating some bytes. The run may end here.
func (m *Machine) Reserve(bytes int) {
	m.used += bytes
	m.stepsLeft -= bytes / bytesPerStep
	if m.used > m.threshold {
		m.makeRoom(bytes)
	}
}

func (m *Machine) makeRoom(wanted int) {
	m.used -= wanted
	if !m.running {
		m.used += wanted
		return
	}
	m.Collect()
	// Without a margin, a script that lives at its limit would need a census for each allocation.
	if m.used+wanted > m.limit-m.limit/16 {
		m.failForMemory()
	}
	m.used += wanted
	m.threshold = min(m.limit, max(m.threshold, m.used+m.used/2))
}

// Afford ends the run if some bytes, which the embedding program needs for it, alone pass the limit.
func (m *Machine) Afford(bytes int) {
	if bytes > m.limit {
		m.failForMemory()
	}
}

func (m *Machine) failForMemory() { m.Abort(String(outOfMemory + m.LimitAdvice)) }

// spare returns the bytes left under the limit. It takes a census if they seem fewer than wanted.
func (m *Machine) spare(wanted int) int {
	if m.used+wanted > m.limit {
		m.Collect()
	}
	return m.limit - m.used
}

// Hold counts all that is reserved until Release as in use. It is for Go code that builds
// something large, which no census can reach until it is done. No Lua may run in between.
func (m *Machine) Hold() { m.held = m.used }

// Release ends Hold. So does an error.
func (m *Machine) Release() { m.held = notHeld }

// settleCount is the end of a run. All that a recycling machine allocated in it is garbage now.
func (m *Machine) settleCount() {
	if m.arena.enabled {
		m.used = m.resting + m.main.size() + cap(m.scratch)
		m.threshold = min(m.limit, m.used+minGarbageBytes)
	}
}

// Collect takes a census.
func (m *Machine) Collect() {
	m.censuses++
	c := census{mark: m.censuses, bytes: cap(m.scratch)}
	for _, root := range [...]*Table{m.Globals, m.StringMetatable} {
		c.reachTable(root)
	}
	for f := range m.kept {
		c.reach(f.Value())
	}
	for thread := m.thread; thread != nil; thread = thread.resumer {
		c.reach(thread.Value())
	}
	c.finish()

	unreachable := 0
	if m.held != notHeld {
		unreachable, m.held = m.used-m.held, c.bytes
	}
	m.used = c.bytes + unreachable
	m.threshold = min(m.limit, 2*m.used+minGarbageBytes)
	m.stepsLeft -= c.bytes / bytesPerStep
}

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
