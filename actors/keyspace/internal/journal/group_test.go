package journal

import (
	"testing"
	"time"
)

func TestABatchWaitsOnlyBrieflyAndOnlyForMany(t *testing.T) {
	const us = time.Microsecond
	for _, c := range []struct {
		name               string
		released, returned uint64
		commit, since      time.Duration
		want               time.Duration
	}{
		{"a lone client", 1, 0, 500 * us, 0, 0},
		{"half are back", 20, 10, 500 * us, 100 * us, 400 * us},
		{"most are back", 20, 15, 500 * us, 100 * us, 0},
		{"they stay away", 20, 0, 500 * us, 600 * us, 0},
		{"a slow disk", 20, 0, time.Second, 0, time.Millisecond},
	} {
		var g group
		g.sent(c.released, 0)
		const others = 7
		g.release(c.released+others, c.commit)
		got := g.timeLeft(c.released+others+c.returned, c.commit+c.since)
		if got != c.want {
			t.Errorf("%s: waits %v, want %v", c.name, got, c.want)
		}
	}
}
