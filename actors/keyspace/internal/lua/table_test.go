package lua

import (
	"math/rand/v2"
	"strconv"
	"testing"
)

func TestTablesAgainstAMap(t *testing.T) {
	for seed := range uint64(60) {
		random, m := rand.New(rand.NewPCG(seed, 0)), New()
		table, model := m.NewTable(random.IntN(5), random.IntN(12)), map[string]Value{}
		name := func(key Value) string { return key.Kind().String() + key.String() }
		span := 1 << (2 + seed%8)
		for step := range 1500 {
			n := random.IntN(span)
			key := []Value{Int(n), Int(n), Int(table.Length() + 1), Int(table.Length()), Number(float64(n) / 2), String(strconv.Itoa(n)), True}[random.IntN(4+int(seed%4))]
			if random.IntN(3) == 0 {
				m.Set(table, key, Nil)
				delete(model, name(key))
			} else {
				m.Set(table, key, Int(step))
				model[name(key)] = Int(step)
			}
			length := table.Length()
			isBorder := (length == 0 || !model[name(Int(length))].IsNil()) && model[name(Int(length+1))].IsNil()
			if !isBorder || table.Get(Int(n)) != model[name(Int(n))] {
				t.Fatalf("seed %d, step %d: the length is %d, and [%d] is %v", seed, step, length, n, table.Get(Int(n)))
			}
		}
		for key, value := m.Next(table, Nil); !key.IsNil(); key, value = m.Next(table, key) {
			if value != model[name(key)] {
				t.Fatalf("seed %d: [%v] is %v, want %v", seed, key, value, model[name(key)])
			}
			m.Set(table, key, Nil)
			delete(model, name(key))
		}
		if len(model) > 0 {
			t.Fatalf("seed %d: the traversal missed %v", seed, model)
		}
	}
}
