// Package balance shares a cluster's slots out among its masters, by atomic moves.
//
// A plan follows from the layout alone, so a run that was cut short is finished by another.
package balance

import (
	"cmp"
	"errors"
	"math"
	"slices"
)

// master is a shard's master, and the share of the slots that it should have.
type master struct {
	id, address string
	// slots ascend.
	slots  []int
	weight float64
}

// move is slots that go from one master to another.
type move struct {
	from, to *master
	slots    []int
	keys     int64
}

// quotas shares out all slots by weight. Those left over by rounding stay where they are, if they can.
func quotas(masters []*master) ([]int, error) {
	var total int
	var weights float64
	for _, m := range masters {
		total, weights = total+len(m.slots), weights+m.weight
	}
	if weights == 0 {
		return nil, errors.New("no master would be left to take the slots; add one first")
	}
	quota, left := make([]int, len(masters)), total
	var takers []int
	for i, m := range masters {
		quota[i] = int(math.Floor(float64(total) * m.weight / weights))
		left -= quota[i]
		if m.weight > 0 {
			takers = append(takers, i)
		}
	}
	surplus := func(i int) int { return len(masters[i].slots) - quota[i] }
	slices.SortStableFunc(takers, func(a, b int) int { return cmp.Compare(surplus(b), surplus(a)) })
	for i := range left {
		quota[takers[i%len(takers)]]++
	}
	return quota, nil
}

// drainQuotas gives one master's slots to those that have the fewest, and moves no others.
func drainQuotas(masters []*master, drained *master) ([]int, error) {
	quota := make([]int, len(masters))
	var takers []int
	for i, m := range masters {
		if m != drained {
			quota[i] = len(m.slots)
		}
		if quota[i] > 0 {
			takers = append(takers, i)
		}
	}
	if len(takers) == 0 && len(drained.slots) > 0 {
		return nil, errors.New("no other master has slots; give an empty one all of them with 'understudy cluster rebalance --weight NODE=0'")
	}
	for range drained.slots {
		quota[slices.MinFunc(takers, func(a, b int) int { return cmp.Compare(quota[a], quota[b]) })]++
	}
	return quota, nil
}

// plan moves the highest slots of each master that has too many.
func plan(masters []*master, quota []int) (moves []*move) {
	lacking := make([]int, len(masters))
	for i, m := range masters {
		lacking[i] = quota[i] - len(m.slots)
	}
	for i, from := range masters {
		spare := from.slots[min(quota[i], len(from.slots)):]
		for j, to := range masters {
			count := min(len(spare), lacking[j])
			if count > 0 {
				moves = append(moves, &move{from: from, to: to, slots: spare[:count]})
				spare, lacking[j] = spare[count:], lacking[j]-count
			}
		}
	}
	return moves
}

// spans returns the first and the last slot of each range.
func (m *move) spans() (spans [][2]int) {
	for _, slot := range m.slots {
		last := len(spans) - 1
		if last >= 0 && spans[last][1] == slot-1 {
			spans[last][1] = slot
		} else {
			spans = append(spans, [2]int{slot, slot})
		}
	}
	return spans
}
