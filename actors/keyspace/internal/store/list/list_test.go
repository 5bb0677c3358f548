package list

import (
	"slices"
	"testing"

	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store/packed"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store/packed/modeltest"
)

type model struct {
	elements []string
}

func (m *model) Lines() []string { return slices.Clone(m.elements) }

func (m *model) Step(d *modeltest.Dice, item *store.Item) {
	l, value, length := List{item}, d.Text(), len(m.elements)
	index := d.IntN(max(1, length))
	switch roll := d.IntN(12); {
	case length == 0 || d.Growing && roll < 3:
		other := d.Text()
		l.Push(false, value, other)
		m.elements = append(m.elements, string(value), string(other))
	case d.Growing && roll < 6:
		l.Push(true, value)
		m.elements = slices.Insert(m.elements, 0, string(value))
	case d.Growing && roll < 9:
		l.Insert(index, value)
		m.elements = slices.Insert(m.elements, index, string(value))
	case roll == 9:
		l.Set(index, value)
		m.elements[index] = string(value)
	case roll == 10 || roll == 0:
		m.removeEqual(d, l, m.elements[index])
	default:
		n := 1 + d.IntN(min(length-index, 2+length/400))
		if roll == 1 && d.IntN(20) == 0 {
			n = 1 + (length-index-1)/2
		}
		index = []int{0, index, length - n}[d.IntN(3)]
		l.Remove(index, n)
		m.elements = slices.Delete(m.elements, index, index+n)
	}
	l.Shrink()
	modeltest.Equal(d, "Len", l.Len(), len(m.elements))
	if len(m.elements) > 0 {
		m.checkReads(d, l)
	}
	checkAccount(d, l.deque())
}

func (m *model) removeEqual(d *modeltest.Dice, l List, value string) {
	limit, backwards, removed := 1+d.IntN(4), d.IntN(2) == 0, 0
	if backwards {
		slices.Reverse(m.elements)
		defer func() { slices.Reverse(m.elements) }()
	}
	m.elements = slices.DeleteFunc(m.elements, func(element string) bool {
		if element != value || removed == limit {
			return false
		}
		removed++
		return true
	})
	modeltest.Equal(d, "RemoveEqual", l.RemoveEqual([]byte(value), limit, backwards), removed)
}

func (m *model) checkReads(d *modeltest.Dice, l List) {
	start := d.IntN(len(m.elements))
	n := min(len(m.elements)-start, 1+d.IntN(30))
	modeltest.Equal(d, "At", modeltest.String(l.At(start)), m.elements[start])
	for _, step := range []int{1, -1} {
		at := start + (n-1)*(1-step)/2
		end := at + n*step
		l.Walk(at, n, step < 0, func(e packed.Element) bool {
			modeltest.Equal(d, "Walk", modeltest.String(e), m.elements[at])
			at += step
			return true
		})
		modeltest.Equal(d, "the end of a walk", at, end)
	}
}

func checkAccount(d *modeltest.Dice, q *deque) {
	if q == nil {
		return
	}
	held := 0
	for i := range q.chunks {
		modeltest.Equal(d, "a chunk is empty", q.at(i).count == 0, false)
		held += len(q.at(i).buf)
	}
	modeltest.Equal(d, "buffer bytes", q.bufferBytes, held)
}

func TestAgainstModel(t *testing.T) {
	modeltest.Run(t, store.List, Type, func() modeltest.Model { return &model{} })
}

func TestABusyQueueAllocatesNothing(t *testing.T) {
	l, value := List{Item: modeltest.NewItem(t, store.List, Type)}, []byte("sixteen-byte-job")
	for range 5000 {
		l.Push(true, value)
	}
	allocations := testing.AllocsPerRun(3, func() {
		for range 5000 {
			l.Push(true, value)
			l.Remove(5000, 1)
			l.Store().Settle()
		}
	})
	perElement := float64(l.Object().HeapBytes()) / 5000
	if allocations > 0 || perElement > 23 {
		t.Errorf("%v allocations, %.1f bytes per element", allocations, perElement)
	}
}
