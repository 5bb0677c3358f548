package store

import (
	"cmp"
	"slices"
)

const (
	// Compaction starts when it could release this many slabs, and a sixteenth of all.
	minReclaimableSlabs = 16
	compactSliceSlots   = 1024
)

// compaction empties the sparsest slabs by walking every index and moving what points into them.
type compaction struct {
	running bool
	// What is left to walk: databases, the objects of the first, and tables.
	dbs        []*DB
	nextObject int
	tables     []*Table
	cursor     uint64
	moved      int64
}

// Compacted returns how many entries compaction has moved, and whether it is under way.
func (s *Store) Compacted() (moved int64, running bool) {
	return s.compaction.moved, s.compaction.running
}

func (s *Store) compact() (more bool) {
	c := &s.compaction
	if !c.running {
		if !s.arena.chooseEvacuees() {
			return false
		}
		c.running = true
		for db := range s.live {
			c.dbs = append(c.dbs, db)
			c.tables = append(c.tables, db.shards...)
			c.tables = append(c.tables, db.fieldsDue)
		}
	}
	for budget := compactSliceSlots; budget > 0; budget-- {
		switch {
		case len(c.tables) > 0:
			budget -= c.stepTable(budget)
		case len(c.dbs) > 0:
			c.stepObjects()
		default:
			s.arena.endEvacuation()
			c.running = false
			return len(s.arena.empty) > keptEmptySlabs
		}
	}
	return true
}

func (c *compaction) stepTable(limit int) (visited int) {
	// A table that is being freed has lost part of its directory.
	t := c.tables[0]
	if t != nil && len(t.directory) == 1<<t.depth {
		c.cursor = t.walk(c.cursor, limit, func(s *segment, i int) {
			visited++
			moved, ok := t.arena.evacuate(s.slots[i].ref())
			if ok {
				s.slots[i] = s.slots[i]&^slotRefMask | slot(moved)
				c.moved++
			}
		})
		if c.cursor != 0 {
			return visited
		}
	}
	c.tables[0] = nil
	c.tables, c.cursor = c.tables[1:], 0
	return visited
}

func (c *compaction) stepObjects() {
	objects := c.dbs[0].objects
	if c.nextObject == len(objects) {
		c.dbs[0] = nil
		c.dbs, c.nextObject = c.dbs[1:], 0
		return
	}
	cell := objects[c.nextObject]
	if cell != nil {
		c.tables = append(c.tables, tableOf(cell.object))
	}
	c.nextObject++
}

// chooseEvacuees closes, in each class, as many of the sparsest slabs as the others have room for.
func (a *arena) chooseEvacuees() bool {
	worthwhile := max(minReclaimableSlabs, a.classedSlabs/16)
	if a.classedSlabs-a.classedBytes/slabBytes < worthwhile {
		return false
	}
	var surplus [classCount]int
	total := 0
	for class, open := range a.open {
		if len(open) < 2 {
			continue
		}
		perSlab, live := blocksPerSlab(a.slabs[open[0]].blockBytes), 0
		for _, number := range open {
			live += int(a.slabs[number].live)
		}
		surplus[class] = len(open) - (live+perSlab-1)/perSlab
		total += surplus[class]
	}
	if total < worthwhile {
		return false
	}
	for class := range a.open {
		sparsest := slices.SortedFunc(slices.Values(a.open[class]), func(x, y int32) int {
			return cmp.Compare(a.slabs[x].live, a.slabs[y].live)
		})
		for _, number := range sparsest[:surplus[class]] {
			a.unlist(&a.slabs[number])
			a.slabs[number].evacuating = true
		}
	}
	return true
}

func (a *arena) evacuate(r ref) (moved ref, ok bool) {
	if !a.slabs[r.slab()].evacuating {
		return 0, false
	}
	size := a.blockBytes(r)
	moved = a.allocate(size)
	copy(a.block(moved), a.block(r))
	a.free(r)
	return moved, true
}

// endEvacuation reopens slabs whose last entries the walk could not reach.
func (a *arena) endEvacuation() {
	for number := range a.slabs {
		s := &a.slabs[number]
		if s.evacuating {
			s.evacuating = false
			a.list(int32(number))
		}
	}
}
