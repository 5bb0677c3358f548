package collector

import (
	"testing"
	"time"
)

func TestHeadroomFollowsPointersAndPace(t *testing.T) {
	const gigabyte = 1 << 30
	p := pacer{burstBytes: minHeadroomBytes}
	if got := p.percent(gigabyte, 1<<20, time.Second); got != 6 {
		t.Errorf("a heap of plain bytes may grow by %d%%", got)
	}
	if got := p.percent(gigabyte, gigabyte, time.Second); got != 50 {
		t.Errorf("a heap of pointers may grow by %d%%", got)
	}
	for range 10 {
		p.percent(8<<20, 0, time.Millisecond)
	}
	if got := p.percent(8<<20, 0, time.Millisecond); got != 400 {
		t.Errorf("a small, busy heap may grow by %d%%", got)
	}
}
