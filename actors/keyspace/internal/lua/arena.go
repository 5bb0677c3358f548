package lua

// Most runs are short, and make a few dozen small objects. Where nothing can outlive a run, those are
// cut from fixed regions that the next run uses again, so Go's allocator and collector never hear of
// them. What does not fit comes from the heap, as everything does on other machines.

type arena struct {
	text      region[byte]
	values    region[Value]
	entries   region[entry]
	indexes   region[int32]
	tables    region[Table]
	functions region[Function]
	// bytes is the size of all regions.
	bytes int
}

// region gives out items[used:end]. Between runs end is zero, and so is every item.
type region[T any] struct {
	items     []T
	used, end int
}

func (r *region[T]) take(count int) []T {
	if count > r.end-r.used {
		return make([]T, count)
	}
	r.used += count
	return r.items[r.used-count : r.used : r.used]
}

func (r *region[T]) one() *T {
	if r.used >= r.end {
		return new(T)
	}
	r.used++
	return &r.items[r.used-1]
}

func (r *region[T]) open() { r.end = len(r.items) }

func (r *region[T]) close() {
	if r.used > 0 {
		clear(r.items[:r.used])
	}
	r.used, r.end = 0, 0
}

// Recycle promises that no value made in a run is used after its EndRun. For that, every table that
// exists by now must be frozen.
func (m *Machine) Recycle() {
	const textBytes, values, entries, indexes, tables, functions = 32 << 10, 2048, 1024, 1024, 256, 128
	a := &m.arena
	a.text.items, a.values.items, a.entries.items = make([]byte, textBytes), make([]Value, values), make([]entry, entries)
	a.indexes.items, a.tables.items, a.functions.items = make([]int32, indexes), make([]Table, tables), make([]Function, functions)
	a.bytes = textBytes + values*valueBytes + entries*entryBytes + indexes*indexSlotBytes + tables*tableBytes + functions*functionBytes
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
	a.text.close()
	a.values.close()
	a.entries.close()
	a.indexes.close()
	a.tables.close()
	a.functions.close()
}
