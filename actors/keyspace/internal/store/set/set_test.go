package set

import (
	"maps"
	"slices"
	"testing"

	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store/packed"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store/packed/modeltest"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

type model map[string]bool

func (m model) Lines() []string { return slices.Collect(maps.Keys(m)) }

func (m model) Step(d *modeltest.Dice, item *store.Item) {
	s, member, before := Set{item}, d.Text(), len(m)
	modeltest.Equal(d, "Has", s.Has(member), m[string(member)])
	switch roll := d.IntN(200); {
	case d.Growing && roll < 170:
		other := d.Text()
		m[string(member)], m[string(other)] = true, true
		modeltest.Equal(d, "Add", s.Add(member, other), len(m)-before)
	case roll == 199 && before > 0:
		members := slices.Collect(s.All)
		s.Replace(len(members), func(i int) packed.Element { return members[i] })
	case roll%2 == 0 && before > 0:
		modeltest.Equal(d, "Random", m[modeltest.String(s.Random())], true)
		s.Pop(1+d.IntN(min(before, 3)), func(popped packed.Element) {
			modeltest.Equal(d, "Pop", m[modeltest.String(popped)], true)
			delete(m, modeltest.String(popped))
		})
	default:
		modeltest.Equal(d, "Remove", s.Remove(member), m[string(member)])
		delete(m, string(member))
	}
	modeltest.Equal(d, "Len", s.Len(), len(m))
}

func TestAgainstModel(t *testing.T) {
	modeltest.Run(t, store.Set, Type, func() modeltest.Model { return model{} })
}

func TestImportRefusesDuplicates(t *testing.T) {
	for name, pieces := range map[string][][][]byte{
		"integers":      {modeltest.Items("1", "2", "1")},
		"packed":        {modeltest.Items("a", "b", "a")},
		"large":         {modeltest.Items("a", string(make([]byte, 100)), "a")},
		"across pieces": {modeltest.Items("1"), modeltest.Items("a", "1")},
	} {
		item := modeltest.NewItem(t, store.Set, Type)
		var err error
		for _, items := range pieces {
			err = item.Import(&pb.Record{Type: pb.ValueType_VALUE_TYPE_SET, Items: items})
		}
		if err == nil || item.Exists() {
			t.Errorf("%s: accepted", name)
		}
	}
}
