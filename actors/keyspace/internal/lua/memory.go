package lua

// Go's collector frees a script's memory, but cannot say how much of it there is. So the machine keeps
// a count. Reserve adds to it ahead of each allocation, and nothing takes from it, until it passes a
// threshold. Then a census walks all that the script can still reach, and the count starts again from
// that. If it is still too much, the run ends. The next threshold is twice what was found, so the
// walks cost a constant for each byte allocated.

import "math"

const (
	outOfMemory = "not enough memory"
	// Unlimited is a limit that no script can reach.
	Unlimited = math.MaxInt / 4
	// minGarbageBytes may be allocated between two censuses, however little is alive.
	minGarbageBytes = 1 << 20
	notHeld         = -1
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
