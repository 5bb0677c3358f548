package main

import (
	"math/rand/v2"
	"strconv"
	"strings"

	"github.com/understudy-db/understudy/proto/resp"
)

func evictionScenarios() (all []scenario) {
	for _, policy := range []string{"lru", "lfu"} {
		about := "a cache of 128 MB under allkeys-" + policy + ", read by a Zipf law over twice as much data"
		all = append(all, scenario{"eviction/" + policy, about, func(t *trial) { zipfCache(t, "allkeys-"+policy) }})
	}
	return all
}

// zipfCache reads keys and sets those it misses. Both servers see the same requests.
func zipfCache(t *trial, policy string) {
	const valueBytes, batch, readsPerKey = 500, 100, 10
	maxMemory := max(t.scaled(128*megabyte), 4*megabyte)
	keys, value := 2*maxMemory/valueBytes, strings.Repeat("v", valueBytes)
	s := t.start("--maxmemory", strconv.Itoa(maxMemory), "--maxmemory-policy", policy)
	random := rand.New(rand.NewPCG(1, 1))
	// A full cache of arbitrary keys, so that every miss evicts.
	order := random.Perm(keys)
	s.each(keys, func(i int) []string { return []string{"SET", key(order[i]), value} })
	zipf := rand.NewZipf(random, 1.01, 1, uint64(keys-1))
	hitRate := func() float64 {
		hits, reads := 0, 0
		for ; reads < keys*readsPerKey/2 && t.check(nil); reads += batch {
			var missed []string
			s.pipe(func(yield func([]string) bool) {
				for i := 0; i < batch && yield([]string{"GET", key(int(zipf.Uint64()))}); i++ {
				}
			}, func(command []string, reply resp.Value) {
				if reply.Kind == resp.Null {
					missed = append(missed, command[1])
				}
			})
			hits += batch - len(missed)
			s.each(len(missed), func(i int) []string { return []string{"SET", missed[i], value} })
		}
		return 100 * float64(hits) / float64(reads)
	}
	hitRate() // warms the cache
	t.record(metric{name: "hit rate", unit: "%", higherIsBetter: true}.aiming(1), hitRate())
	t.record(metric{name: "peak resident memory", unit: "MB", ceiling: 1.15*float64(maxMemory)/megabyte + 40}, s.peakResident()/megabyte)
}
