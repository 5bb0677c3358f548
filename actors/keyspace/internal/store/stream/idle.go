package stream

import (
	"cmp"
	"container/heap"
)

// idleOrder is a heap of a group's pending entries, the longest idle on top. A group has none until
// somebody asks for idle entries.
type idleOrder []*Pending

func (o *idleOrder) Len() int { return len(*o) }

func (o *idleOrder) Less(i, j int) bool {
	a, b := (*o)[i], (*o)[j]
	return cmp.Or(cmp.Compare(a.DeliveredAtMs, b.DeliveredAtMs), a.ID.Compare(b.ID)) < 0
}

func (o *idleOrder) Swap(i, j int) {
	all := *o
	all[i], all[j] = all[j], all[i]
	all[i].idlePlace, all[j].idlePlace = i+1, j+1
}

func (o *idleOrder) Push(item any) {
	p, _ := item.(*Pending)
	*o = append(*o, p)
	p.idlePlace = len(*o)
}

func (o *idleOrder) Pop() any {
	all := *o
	last := all[len(all)-1]
	all[len(all)-1], *o = nil, all[:len(all)-1]
	last.idlePlace = 0
	return last
}

// Stamp sets when a pending entry was delivered.
func (g *Group) Stamp(p *Pending, deliveredAtMs int64) {
	p.DeliveredAtMs = deliveredAtMs
	if p.idlePlace != 0 {
		heap.Fix(g.idle, p.idlePlace-1)
	} else if g.idle != nil {
		heap.Push(g.idle, p)
	}
}

func (g *Group) leaveIdleOrder(p *Pending) {
	if p.idlePlace != 0 {
		heap.Remove(g.idle, p.idlePlace-1)
	}
}

// WatchesIdle reports whether anybody has asked the group for idle entries.
func (g *Group) WatchesIdle() bool { return g.idle != nil }

// LongestIdle returns the pending entry that was delivered longest ago, of those still in the stream, or nil.
func (g *Group) LongestIdle() *Pending {
	if g.idle == nil {
		g.idle = &idleOrder{}
		for _, leaf := range g.Pending.leaves {
			for _, p := range leaf {
				heap.Push(g.idle, p)
			}
		}
	}
	for g.idle.Len() > 0 {
		top := (*g.idle)[0]
		if g.stream.Has(top.ID) {
			return top
		}
		heap.Pop(g.idle)
	}
	return nil
}

// TakeIdle returns those delivered at or before a time, the longest idle first: at most limit, unless
// that is zero. The caller must Stamp each.
func (g *Group) TakeIdle(latestMs, limit int64) (taken []*Pending) {
	for limit == 0 || int64(len(taken)) < limit {
		p := g.LongestIdle()
		if p == nil || p.DeliveredAtMs > latestMs {
			break
		}
		heap.Pop(g.idle)
		taken = append(taken, p)
	}
	return taken
}
