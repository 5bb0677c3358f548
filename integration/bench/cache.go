package main

import (
	"fmt"
	"math"
	"math/rand/v2"
	"strings"

	"github.com/understudy-db/understudy/proto/resp"
)

func cacheScenarios() (all []scenario) {
	for _, l := range []load{{nil, 50, 1, 150_000, 100_000}, {nil, 50, 16, 600_000, 100_000}} {
		about := fmt.Sprintf("nine GETs to one SET with an expiry, Zipf keys, values of 100 B to 10 KB, pipeline %d", l.pipeline)
		all = append(all, scenario{fmt.Sprint("cache/p", l.pipeline), about, func(t *trial) { cacheMix(t, l) }})
	}
	return all
}

// cacheMix sends every server the same requests. Some keys expire during the run.
func cacheMix(t *trial, l load) {
	const smallest, largest = 100, 10 << 10
	keys, text := max(t.scaled(l.keys), 2), strings.Repeat("v", largest)
	random := rand.New(rand.NewPCG(1, 1))
	set := func(i int) []string {
		size := smallest * math.Pow(float64(largest)/smallest, random.Float64())
		return []string{"SET", key(i), text[:int(size)], "EX", fmt.Sprint(1 + random.IntN(300))}
	}
	s := t.start()
	s.each(keys, set)
	zipf := rand.NewZipf(random, 1.01, 1, uint64(keys-1))
	result := s.saturate(l, func(to []byte) []byte {
		i := int(zipf.Uint64())
		if random.IntN(10) == 0 {
			return resp.AppendCommand(to, set(i)...)
		}
		return resp.AppendCommand(to, "GET", key(i))
	})
	t.record(throughput, result.perSecond)
	t.record(cpu, result.cpuNs())
	t.record(metric{name: "resident memory in all", unit: "MB"}, s.resident()/megabyte)
}
