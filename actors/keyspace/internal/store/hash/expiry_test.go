package hash

import (
	"testing"

	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store/packed/modeltest"
)

type timedValue struct {
	value    string
	expireAt int64
}

type timedModel struct {
	fields  map[string]timedValue
	nowMs   int64
	reaping Reaping
}

func (m *timedModel) Lines() (lines []string) {
	for field, v := range m.fields {
		lines = append(lines, modeltest.Line(field, modeltest.Until(v.value, v.expireAt)))
	}
	return lines
}

// time is mostly none, so that hashes come and go between the two layouts.
func (m *timedModel) time(d *modeltest.Dice) int64 {
	if d.IntN(3) > 0 || m.nowMs/300%3 == 2 {
		return 0
	}
	return m.nowMs + 1 + d.Int64N(1<<d.IntN(12))
}

func (m *timedModel) Step(d *modeltest.Dice, item *store.Item) {
	m.nowMs++
	h, field := Hash{item}, d.Text()
	want, present := m.fields[string(field)]
	got, expireAt, found := h.Get(field)
	modeltest.Equal(d, "Get", found, present)
	if found {
		modeltest.Equal(d, "the field", timedValue{modeltest.String(got), expireAt}, want)
	}
	switch choice := d.IntN(10); {
	case choice == 0 && h.FieldsExpire():
		m.reap(d, h)
	case choice < 4 && found:
		want.expireAt = m.time(d)
		m.fields[string(field)] = want
		h.SetFieldExpireAt(field, want.expireAt)
	case d.Growing:
		at, before, pairs := m.time(d), len(m.fields), [][]byte{field, d.Text(), d.Text(), d.Text()}
		m.fields[string(pairs[0])] = timedValue{string(pairs[1]), at}
		m.fields[string(pairs[2])] = timedValue{string(pairs[3]), at}
		modeltest.Equal(d, "PutUntil", h.PutUntil(at, pairs...), len(m.fields)-before)
	default:
		delete(m.fields, string(field))
		modeltest.Equal(d, "Remove", h.Remove(field), present)
	}
	modeltest.Equal(d, "Len", h.Len(), len(m.fields))
	earliest, _ := m.survey()
	modeltest.Equal(d, "FieldsExpire", h.FieldsExpire(), earliest != 0)
	modeltest.Equal(d, "due in time", earliest == 0 || 0 < h.FieldsDueAt() && h.FieldsDueAt() <= earliest, true)
}

func (m *timedModel) survey() (earliest int64, expired int) {
	for _, v := range m.fields {
		if v.expireAt != 0 && (earliest == 0 || v.expireAt < earliest) {
			earliest = v.expireAt
		}
		if v.expireAt != 0 && v.expireAt < m.nowMs {
			expired++
		}
	}
	return earliest, expired
}

// reap takes small steps, of which each must get somewhere.
func (m *timedModel) reap(d *modeltest.Dice, h Hash) {
	_, expired := m.survey()
	modeltest.Equal(d, "CountExpired", h.CountExpired(m.nowMs), expired)
	for steps := 0; h.FieldsExpire() && h.FieldsDueAt() < m.nowMs; steps++ {
		modeltest.Equal(d, "reaping goes on for ever", steps > expired+20, false)
		h.Reap(m.nowMs, 1+d.IntN(4), &m.reaping)
		for _, field := range m.reaping.Fields {
			at := m.fields[string(field)].expireAt
			modeltest.Equal(d, "a reaped field had expired", at != 0 && at < m.nowMs, true)
			delete(m.fields, string(field))
		}
	}
	_, expired = m.survey()
	modeltest.Equal(d, "expired fields left", expired, 0)
}

func TestExpiryAgainstModel(t *testing.T) {
	modeltest.Run(t, store.Hash, Type, func() modeltest.Model { return &timedModel{fields: map[string]timedValue{}} })
}
