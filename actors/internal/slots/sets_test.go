package slots

import (
	"math/rand/v2"
	"slices"
	"testing"
)

func TestSetsAgreeWithAPlainModel(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	draw := func() (set Ranges) {
		for slot := uint32(random.IntN(2) * 3000); slot < Count && random.IntN(12) > 0; {
			last := min(slot+uint32(random.IntN(3)*random.IntN(2000)), Count-1)
			set = set.Extend(slot, last)
			slot = last + 1 + uint32(random.IntN(3)*random.IntN(1000))
		}
		return set
	}
	for range 100 {
		a, b := draw(), draw()
		var union, both, only Ranges
		for slot := range uint32(Count) {
			if a.Has(slot) || b.Has(slot) {
				union = union.Extend(slot, slot)
			}
			if a.Has(slot) && b.Has(slot) {
				both = both.Extend(slot, slot)
			}
			if a.Has(slot) && !b.Has(slot) {
				only = only.Extend(slot, slot)
			}
		}
		if !slices.Equal(a.Union(b), union) || !slices.Equal(a.Intersect(b), both) || !slices.Equal(a.Minus(b), only) {
			t.Fatalf("%v and %v give %v, %v and %v", a, b, a.Union(b), a.Intersect(b), a.Minus(b))
		}
		parsed, err := Parse(a.Join(","))
		if len(a) > 0 && (err != nil || !slices.Equal(parsed, a)) {
			t.Fatalf("%v reads back as %v: %v", a, parsed, err)
		}
	}
}
