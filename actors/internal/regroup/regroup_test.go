package regroup

import (
	"testing"
	"time"
)

func TestMostClientsAreAwaitedNoLongerThanTheirCommitTook(t *testing.T) {
	for _, c := range []struct {
		released, clients int
		took, patience    time.Duration
	}{
		{3, 0, time.Second, 0},
		{4, 3, 200 * time.Microsecond, 200 * time.Microsecond},
		{100, 75, time.Second, time.Millisecond},
	} {
		clients, patience := Await(c.released, c.took)
		if clients != c.clients || patience != c.patience {
			t.Errorf("%d released after %v: waits %v for %d", c.released, c.took, patience, clients)
		}
	}
}
