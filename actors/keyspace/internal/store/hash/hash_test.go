package hash

import (
	"testing"

	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store/packed/modeltest"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

type model map[string]string

func (m model) Lines() (lines []string) {
	for field, value := range m {
		lines = append(lines, modeltest.Line(field, value))
	}
	return lines
}

func (m model) Step(d *modeltest.Dice, item *store.Item) {
	h, field, before := Hash{item}, d.Text(), len(m)
	want, present := m[string(field)]
	got, _, found := h.Get(field)
	modeltest.Equal(d, "Get", found, present)
	if found {
		modeltest.Equal(d, "value", modeltest.String(got), want)
	}
	if d.Growing && d.IntN(8) > 0 {
		pairs := [][]byte{field, d.Text(), d.Text(), d.Text()}
		m[string(pairs[0])] = string(pairs[1])
		m[string(pairs[2])] = string(pairs[3])
		modeltest.Equal(d, "Put", h.Put(pairs...), len(m)-before)
	} else {
		for pair := range h.All {
			if d.IntN(2) == 0 {
				field, present = []byte(modeltest.String(pair.Field)), true
				break
			}
		}
		delete(m, string(field))
		modeltest.Equal(d, "Remove", h.Remove(field), present)
	}
	modeltest.Equal(d, "Len", h.Len(), len(m))
}

func TestAgainstModel(t *testing.T) {
	modeltest.Run(t, store.Hash, Type, func() modeltest.Model { return model{} })
}

func TestImportRefusesDamage(t *testing.T) {
	long := string(make([]byte, 100))
	for name, pieces := range map[string][][][]byte{
		"odd":           {modeltest.Items("f")},
		"packed":        {modeltest.Items("f", "1", "f", "2")},
		"large":         {modeltest.Items("f", long, "f", "2")},
		"across pieces": {modeltest.Items("f", "1"), modeltest.Items("f", "2")},
	} {
		item := modeltest.NewItem(t, store.Hash, Type)
		var err error
		for _, items := range pieces {
			err = item.Import(&pb.Record{Type: pb.ValueType_VALUE_TYPE_HASH, Items: items})
		}
		if err == nil || item.Exists() {
			t.Errorf("%s: accepted", name)
		}
	}
}
