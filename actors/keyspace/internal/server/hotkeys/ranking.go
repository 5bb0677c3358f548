package hotkeys

import (
	"cmp"
	"container/heap"
	"slices"
)

const (
	// A key that takes more than this share of the total is sure to be among those counted.
	countedKeys = 1024
	// Longer keys are told apart by their beginnings only.
	maxKeyBytes = 1024
)

// ranking finds the heaviest keys in bounded memory. When it is full, a new key takes over the lightest
// counter and all that it has counted (the Space-Saving algorithm), so a heavy key cannot be kept out.
type ranking struct {
	byKey    map[string]*counter
	counters lightestFirst
}

type counter struct {
	key string
	// weight includes what was inherited from earlier keys.
	weight, inherited int64
	place             int
}

// own is what the key is known to have had, and never too much.
func (c *counter) own() int64 { return c.weight - c.inherited }

func newRanking() *ranking { return &ranking{byKey: map[string]*counter{}} }

func (r *ranking) add(key []byte, weight int64) {
	key = key[:min(len(key), maxKeyBytes)]
	c := r.byKey[string(key)]
	if c == nil {
		c = r.vacate()
		c.key, c.inherited = string(key), c.weight
		r.byKey[c.key] = c
	}
	c.weight += weight
	heap.Fix(&r.counters, c.place)
}

func (r *ranking) vacate() *counter {
	if len(r.counters) < countedKeys {
		fresh := &counter{}
		heap.Push(&r.counters, fresh)
		return fresh
	}
	delete(r.byKey, r.counters[0].key)
	return r.counters[0]
}

func (r *ranking) top(count int) []*counter {
	heaviest := slices.SortedFunc(slices.Values(r.counters), func(a, b *counter) int {
		return cmp.Or(cmp.Compare(b.own(), a.own()), cmp.Compare(a.key, b.key))
	})
	return heaviest[:min(count, len(heaviest))]
}

// lightestFirst is a heap.
type lightestFirst []*counter

func (h *lightestFirst) Len() int { return len(*h) }

func (h *lightestFirst) Less(i, j int) bool { return (*h)[i].weight < (*h)[j].weight }

func (h *lightestFirst) Swap(i, j int) {
	all := *h
	all[i], all[j] = all[j], all[i]
	all[i].place, all[j].place = i, j
}

func (h *lightestFirst) Push(item any) {
	c, _ := item.(*counter)
	c.place = len(*h)
	*h = append(*h, c)
}

func (h *lightestFirst) Pop() any {
	last := (*h)[len(*h)-1]
	*h = (*h)[:len(*h)-1]
	return last
}
