package collection

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"testing"
)

func TestSortedRangeAgreesWithAFullSort(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for size := range 200 {
		items, end := random.Perm(size), random.IntN(size+1)
		start := random.IntN(end + 1)
		want := slices.Sorted(slices.Values(items))[start:end]
		got := SortedRange(items, start, end, cmp.Compare)
		if !slices.Equal(got, want) {
			t.Fatalf("got %v, want %v", got, want)
		}
	}
}
