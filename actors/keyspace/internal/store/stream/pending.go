package stream

import (
	"slices"
	"sort"
)

// Pending is an entry that was delivered to a consumer and awaits XACK.
type Pending struct {
	ID    ID
	Owner *Consumer
	// DeliveredAtMs is set by Group.Stamp.
	DeliveredAtMs int64
	Deliveries    uint64
	// idlePlace is its index in the group's idle order plus one, or zero.
	idlePlace int
}

const maxLeaf = 256

// PendingList keeps pending entries in id order, in short sorted leaves.
type PendingList struct {
	leaves [][]*Pending
	length int
}

// Len returns the number of entries.
func (l *PendingList) Len() int { return l.length }

// seek returns where id is or belongs. The list must not be empty.
func (l *PendingList) seek(id ID) (leaf, index int, found bool) {
	leaf = sort.Search(len(l.leaves)-1, func(i int) bool { return id.Before(l.leaves[i+1][0].ID) })
	index, found = slices.BinarySearchFunc(l.leaves[leaf], id, func(p *Pending, id ID) int { return p.ID.Compare(id) })
	return leaf, index, found
}

// From returns the first entry at or after id, or nil.
func (l *PendingList) From(id ID) *Pending {
	if l.length == 0 {
		return nil
	}
	switch leaf, index, _ := l.seek(id); {
	case index < len(l.leaves[leaf]):
		return l.leaves[leaf][index]
	case leaf+1 < len(l.leaves):
		return l.leaves[leaf+1][0]
	}
	return nil
}

// After returns the first entry after id, or nil. Walking by it survives changes to the list.
func (l *PendingList) After(id ID) *Pending {
	next, ok := id.Next()
	if ok {
		return l.From(next)
	}
	return nil
}

// Find returns the entry with an id, or nil.
func (l *PendingList) Find(id ID) *Pending {
	p := l.From(id)
	if p != nil && p.ID == id {
		return p
	}
	return nil
}

// Last returns the last entry of a list that is not empty.
func (l *PendingList) Last() *Pending {
	leaf := l.leaves[len(l.leaves)-1]
	return leaf[len(leaf)-1]
}

func (l *PendingList) insert(p *Pending) {
	l.length++
	if l.length == 1 {
		l.leaves = append(l.leaves, []*Pending{p})
		return
	}
	leaf, index, _ := l.seek(p.ID)
	grown := slices.Insert(l.leaves[leaf], index, p)
	l.leaves[leaf] = grown
	if len(grown) > maxLeaf {
		l.leaves[leaf] = slices.Clone(grown[:maxLeaf/2])
		l.leaves = slices.Insert(l.leaves, leaf+1, slices.Delete(grown, 0, maxLeaf/2))
	}
}

func (l *PendingList) remove(id ID) {
	leaf, index, _ := l.seek(id)
	l.length--
	l.leaves[leaf] = slices.Delete(l.leaves[leaf], index, index+1)
	if len(l.leaves[leaf]) == 0 {
		l.leaves = slices.Delete(l.leaves, leaf, leaf+1)
	}
}
