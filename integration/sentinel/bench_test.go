package sentinel_test

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/understudy-db/understudy/integration/internal/harness"
)

// BenchmarkFailover alternates between a group of ours and one of Redis's, both with down-after
// at 1 s, and reports the median time from the master's end until a write is taken again.
func BenchmarkFailover(b *testing.B) {
	for title, strike := range map[string]func(*harness.Process){"killed": (*harness.Process).Kill, "frozen": (*harness.Process).Freeze} {
		b.Run(title, func(b *testing.B) {
			var ours, redis []time.Duration
			for b.Loop() {
				ours = append(ours, outage(b, layout{}, strike))
				redis = append(redis, outage(b, layout{redisServers: true, redisSentinels: 3}, strike))
			}
			median := func(times []time.Duration) float64 {
				return slices.Sorted(slices.Values(times))[len(times)/2].Seconds()
			}
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(median(ours), "understudy-s")
			b.ReportMetric(slices.Max(ours).Seconds(), "understudy-worst-s")
			b.ReportMetric(median(redis), "redis-s")
			b.ReportMetric(median(ours)/median(redis), "ratio")
		})
	}
}

func outage(b *testing.B, l layout, strike func(*harness.Process)) time.Duration {
	l.replicas, l.downAfterMs = 2, 1000
	g := startGroup(b, l)
	defer func() {
		for _, node := range slices.Concat(g.sentinels, g.servers) {
			node.Kill()
		}
	}()
	time.Sleep(time.Second + rand.N(time.Second)) // at no particular point between two PINGs
	old, asked := g.masterOf(g.sentinels[0]), g.sentinels[rand.IntN(len(g.sentinels))]
	start := time.Now()
	strike(old.Process)
	for ; time.Since(start) < harness.Patience; time.Sleep(5 * time.Millisecond) {
		if master := g.masterOf(asked); master != old {
			if _, err := ask(master, "SET", "key", "value"); err == nil {
				return time.Since(start)
			}
		}
	}
	b.Fatal("writes never resumed")
	return 0
}
