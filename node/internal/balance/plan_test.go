package balance

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"
)

func TestAPlanReachesTheSharesWithTheFewestSlots(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 4))
	for range 50 {
		masters, weights := make([]*master, 2+random.IntN(8)), 0.0
		for i := range masters {
			masters[i] = &master{weight: float64(max(1-i, random.IntN(4)))}
			weights += masters[i].weight
		}
		owners := 1 + random.IntN(len(masters))
		for slot := range slotCount {
			owner := masters[random.IntN(owners)]
			owner.slots = append(owner.slots, slot)
		}
		quota, err := quotas(masters)
		if err != nil {
			t.Fatal(err)
		}
		moves := plan(masters, quota)
		for _, m := range moves {
			if slices.ContainsFunc(moves, func(other *move) bool { return other.to == m.from }) {
				t.Fatal("a master both gives and takes")
			}
			m.to.slots = append(m.to.slots, m.slots...)
			m.from.slots = m.from.slots[:len(m.from.slots)-len(m.slots)]
		}
		for _, m := range masters {
			if math.Abs(float64(len(m.slots))-slotCount*m.weight/weights) > 1 {
				t.Fatalf("weight %v of %v has %d slots", m.weight, weights, len(m.slots))
			}
		}
		quota, _ = quotas(masters)
		if len(plan(masters, quota)) > 0 {
			t.Fatal("a second run would move slots again")
		}
	}
}
