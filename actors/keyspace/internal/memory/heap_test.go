package memory

import "testing"

func TestTheHeapIsReleasedOnceALargeChangeHasEnded(t *testing.T) {
	for name, megabytes := range map[string][]int{
		"growth":   {100, 101, 101, 150, 200, 200},
		"deletion": {100, 99, 99, 50, 20, 21},
	} {
		h := &heapRelease{least: 100 << 20, most: 100 << 20}
		for tick, held := range megabytes {
			got, want := h.due(held<<20), tick == len(megabytes)-1
			if got != want {
				t.Errorf("%s, tick %d: due is %v", name, tick, got)
			}
		}
	}
}
