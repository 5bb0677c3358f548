package lua

// Most runs are short, and make a few dozen small objects. Where nothing can outlive a run, those are
// cut from regions that the next run uses again, so Go's allocator and collector never hear of them.
// What does not fit comes from the heap, as everything does on other machines. A region starts empty,
// and grows after a run that it was too small for, up to a bound.

const (
	minRegionBytes = 1 << 10
	maxRegionBytes = 32 << 10
)

type arena struct {
	text      region[byte]
	values    region[Value]
	entries   region[entry]
	indexes   region[int32]
	tables    region[Table]
	functions region[Function]
	// bytes is the size of all regions.
	bytes   int
	enabled bool
}

// region gives out items[used:end]. Between runs end is zero, and so is every item.
type region[T any] struct {
	items      []T
	used, end  int
	overflowed bool
}

func (r *region[T]) take(count int) []T {
	if count > r.end-r.used {
		r.overflowed = true
		return make([]T, count)
	}
	r.used += count
	return r.items[r.used-count : r.used : r.used]
}

func (r *region[T]) one() *T {
	if r.used >= r.end {
		r.overflowed = true
		return new(T)
	}
	r.used++
	return &r.items[r.used-1]
}

func (r *region[T]) open() { r.end, r.overflowed = len(r.items), false }

// close returns the region's size.
func (r *region[T]) close(itemBytes int) int {
	size := len(r.items) * itemBytes
	if r.overflowed && 2*size <= maxRegionBytes {
		r.items = make([]T, max(2*size, minRegionBytes)/itemBytes)
	} else if r.used > 0 {
		clear(r.items[:r.used])
	}
	r.used, r.end = 0, 0
	return len(r.items) * itemBytes
}

// Recycle promises that no value made in a run is used after its EndRun. For that, every table that
// exists by now must be frozen.
func (m *Machine) Recycle() {
	m.arena.enabled = true
	m.Collect()
	m.resting = m.used
}

func (a *arena) open() {
	a.text.open()
	a.values.open()
	a.entries.open()
	a.indexes.open()
	a.tables.open()
	a.functions.open()
}

func (a *arena) close() {
	if a.enabled {
		a.bytes = a.text.close(1) + a.values.close(valueBytes) + a.entries.close(entryBytes) +
			a.indexes.close(indexSlotBytes) + a.tables.close(tableBytes) + a.functions.close(functionBytes)
	}
}
