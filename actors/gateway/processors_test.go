package gateway

import (
	"runtime"
	"testing"
)

func TestTheLoopsInUseFollowTheProcessors(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(0))
	s := &shared{loops: make([]*loop, 4), followsProcessors: true}
	for processors, want := range map[int]int{1: 1, 6: 3, 16: 4} {
		runtime.GOMAXPROCS(processors)
		if s.activeLoops() != want {
			t.Errorf("%d loops for %d processors", s.activeLoops(), processors)
		}
	}
}
