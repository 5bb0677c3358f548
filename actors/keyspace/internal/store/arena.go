package store

import (
	"encoding/binary"
	"math/bits"
	"slices"
)

// A ref names a block: a slab number, then its place in the slab. Slab 0 does not exist,
// so no ref is zero.
type ref uint64

const (
	slabBytes    = 256 << 10
	placeBits    = 15
	refBits      = 40
	largestBlock = 32 << 10
	// Blocks up to this size have no spare byte.
	largestExactBlock = 80
	classCount        = largestExactBlock + (128-largestExactBlock)/8 + 8*8
	regionBytes       = 32 << 20
	unclassed         = -1
	noFreeBlock       = -1
	keptEmptySlabs    = 8
)

func (r ref) slab() int  { return int(r >> placeBits) }
func (r ref) place() int { return int(r & (1<<placeBits - 1)) }

// classOf rounds a size up: not at all if it is small, in steps of 8 bytes to 128, and then in eight
// steps per doubling.
func classOf(size int) (class, blockBytes int) {
	const beforeSteps = largestExactBlock - largestExactBlock/8
	switch {
	case size <= largestExactBlock:
		return size - 1, size
	case size <= 128:
		steps := (size + 7) >> 3
		return beforeSteps + steps - 1, steps << 3
	}
	shift := bits.Len(uint(size-1)) - 4
	steps := (size-1)>>shift + 1
	return beforeSteps + (shift-3)*8 + steps - 1, steps << shift
}

func blocksPerSlab(blockBytes int) int { return min(slabBytes/blockBytes, 1<<placeBits) }

// slab is a run of equal blocks, or one block too large for any class.
type slab struct {
	memory     []byte
	blockBytes int
	class      int32
	live       int32
	capacity   int32
	firstFree  int32 // freed blocks link through their first four bytes
	untouched  int32 // the place of the first block never handed out
	openIndex  int32 // place in its class's open list, or -1
	evacuating bool
	lead       int16 // spare bytes in front of a large block's memory
}

func (s *slab) full() bool { return s.live == s.capacity }

func (s *slab) block(place int) []byte { return s.memory[place*s.blockBytes:][:s.blockBytes] }

// arena hands out blocks from memory that the collector never scans.
type arena struct {
	slabs []slab
	open  [classCount][]int32 // slabs with room
	// Slabs without blocks: still resident, given back to the system, and without memory at all.
	empty, released, vacant []int32
	regions                 [][]byte
	uncarved                []byte

	usedBytes    int // blocks handed out, plus index slots
	classedBytes int // of those, the blocks in shared slabs
	classedSlabs int
	touched      byte // keeps the compiler from dropping reads made only to warm the cache
}

func newArena() *arena { return &arena{slabs: make([]slab, 1)} }

func (a *arena) block(r ref) []byte { return a.slabs[r.slab()].block(r.place()) }

func (a *arena) blockBytes(r ref) int { return a.slabs[r.slab()].blockBytes }

// suits reports whether a block holds size bytes without much waste.
func (a *arena) suits(r ref, size int) bool {
	have := a.blockBytes(r)
	if min(size, have) <= largestExactBlock {
		return size == have
	}
	return size <= have && size+8 > have-have/4
}

func (a *arena) allocate(size int) ref {
	if size > largestBlock {
		return a.allocateLarge(size)
	}
	class, blockBytes := classOf(size)
	if len(a.open[class]) == 0 {
		a.openSlab(class, blockBytes)
	}
	number := a.open[class][len(a.open[class])-1]
	s := &a.slabs[number]
	place := s.firstFree
	if place != noFreeBlock {
		s.firstFree = int32(binary.LittleEndian.Uint32(s.block(int(place))))
	} else {
		place = s.untouched
		s.untouched++
	}
	s.live++
	if s.full() {
		a.unlist(s)
	}
	a.usedBytes += blockBytes
	a.classedBytes += blockBytes
	return ref(number)<<placeBits | ref(place)
}

func (a *arena) allocateLarge(size int) ref {
	memory := slices.Grow([]byte(nil), leadBytes+size)
	memory = memory[leadBytes:cap(memory)]
	number := a.slabNumber()
	a.slabs[number] = slab{memory: memory, blockBytes: cap(memory), class: unclassed, lead: leadBytes}
	a.usedBytes += cap(memory)
	return ref(number) << placeBits
}

func (a *arena) free(r ref) {
	number := int32(r.slab())
	s := &a.slabs[number]
	a.usedBytes -= s.blockBytes
	if s.class == unclassed {
		*s = slab{}
		a.vacant = append(a.vacant, number)
		return
	}
	a.classedBytes -= s.blockBytes
	binary.LittleEndian.PutUint32(s.block(r.place()), uint32(s.firstFree))
	s.firstFree = int32(r.place())
	s.live--
	switch {
	case s.live == 0:
		a.unlist(s)
		s.evacuating = false
		a.classedSlabs--
		a.empty = append(a.empty, number)
	case s.openIndex < 0 && !s.evacuating:
		a.list(number)
	}
}

func (a *arena) openSlab(class, blockBytes int) {
	var number int32
	switch {
	case len(a.empty) > 0:
		number = pop(&a.empty)
	case len(a.released) > 0:
		number = pop(&a.released)
	default:
		if len(a.uncarved) == 0 {
			a.uncarved = mapRegion(regionBytes)
			a.regions = append(a.regions, a.uncarved)
		}
		number = a.slabNumber()
		a.slabs[number].memory, a.uncarved = a.uncarved[:slabBytes:slabBytes], a.uncarved[slabBytes:]
	}
	s := &a.slabs[number]
	*s = slab{memory: s.memory, blockBytes: blockBytes, class: int32(class), capacity: int32(blocksPerSlab(blockBytes)), firstFree: noFreeBlock}
	a.classedSlabs++
	a.list(number)
}

func (a *arena) slabNumber() int32 {
	if len(a.vacant) > 0 {
		return pop(&a.vacant)
	}
	if len(a.slabs) == 1<<(refBits-placeBits) {
		panic("the store has run out of slab numbers")
	}
	a.slabs = append(a.slabs, slab{})
	return int32(len(a.slabs) - 1)
}

func (a *arena) list(number int32) {
	s := &a.slabs[number]
	s.openIndex = int32(len(a.open[s.class]))
	a.open[s.class] = append(a.open[s.class], number)
}

func (a *arena) unlist(s *slab) {
	if s.openIndex < 0 {
		return
	}
	last := pop(&a.open[s.class])
	moved := &a.slabs[last]
	if moved != s {
		moved.openIndex = s.openIndex
		a.open[s.class][s.openIndex] = last
	}
	s.openIndex = -1
}

// releaseEmpty gives up to limit empty slabs back to the system and reports whether more remain.
func (a *arena) releaseEmpty(limit int) bool {
	for ; limit > 0 && len(a.empty) > keptEmptySlabs; limit-- {
		number := pop(&a.empty)
		releasePages(a.slabs[number].memory)
		a.released = append(a.released, number)
	}
	return len(a.empty) > keptEmptySlabs
}

func (a *arena) close() {
	for _, region := range a.regions {
		unmapRegion(region)
	}
	*a = arena{}
}

func pop[T any](stack *[]T) T {
	var zero T
	last := len(*stack) - 1
	top := (*stack)[last]
	(*stack)[last] = zero
	*stack = (*stack)[:last]
	return top
}
