package main

import (
	"fmt"
	"math/rand/v2"
	"strconv"
	"strings"
	"time"
)

const megabyte = 1 << 20

func memoryScenarios() []scenario {
	all := []scenario{
		density("memory/strings", "a million 16-byte values", "key", million, 0.67, func(i int) []string {
			return []string{"SET", key(i), smallValue}
		}),
		density("memory/expiring", "a million 16-byte values with an expiry", "key", million, 1, func(i int) []string {
			return []string{"SET", key(i), smallValue, "EX", "86400"}
		}),
	}
	for _, kind := range []struct {
		name string
		add  func(key string, i int) []string
	}{
		{"hash", func(key string, i int) []string { return []string{"HSET", key, fmt.Sprint("field:", i), smallValue} }},
		{"set", func(key string, i int) []string { return []string{"SADD", key, fmt.Sprint("member:", i)} }},
		{"zset", func(key string, i int) []string {
			return []string{"ZADD", key, strconv.Itoa(i), fmt.Sprint("member:", i)}
		}},
	} {
		all = append(all,
			density("memory/small-"+kind.name, "200,000 keys of ten elements", "element", 2*million, 1, func(i int) []string { return kind.add(key(i/10), i%10) }),
			density("memory/huge-"+kind.name, "one key of two million elements", "element", 2*million, 1, func(i int) []string { return kind.add("huge", i) }),
		)
	}
	return append(all,
		scenario{"reclaim/delete", "resident memory 30 s after deleting 90% of 5 million keys at random", reclaimAfterDeletes},
		scenario{"reclaim/shift", "resident memory 30 s after 90% of 5 million small values give way to fewer of 1 KB", reclaimAfterShift},
		scenario{"idle", "memory of 10,000 idle connections, and CPU of an idle server", idle},
	)
}

// density measures what the data adds to the resident memory of an empty server.
func density(name, about, item string, items int, goal float64, command func(i int) []string) scenario {
	return scenario{name, about, func(t *trial) {
		s, count := t.start(), t.scaled(items)
		// The pages of code that the command touches are no part of the data.
		s.each(min(count, 100), command)
		s.do("FLUSHALL")
		empty := s.settledResident()
		s.each(count, command)
		full := s.settledResident()
		t.record(metric{name: "resident memory", unit: "bytes/" + item}.aiming(goal), (full-empty)/float64(count))
		t.record(metric{name: "resident memory in all", unit: "MB"}, full/megabyte)
	}}
}

func reclaimAfterDeletes(t *trial) { reclaim(t, func(*server, int) {}) }

func reclaimAfterShift(t *trial) {
	large := strings.Repeat("v", 1<<10)
	reclaim(t, func(s *server, keys int) {
		s.each(keys/50, func(i int) []string { return []string{"SET", "large:" + key(i), large} })
	})
}

func reclaim(t *trial, afterDeleting func(s *server, keys int)) {
	s, keys := t.start(), t.scaled(5*million)
	s.fill(5*million, smallValue)
	before := s.settledResident()
	order := rand.New(rand.NewPCG(1, 1)).Perm(keys)
	s.each(keys/10*9, func(i int) []string { return []string{"DEL", key(order[i])} })
	afterDeleting(s, keys)
	t.wait(30 * time.Second)
	after := s.resident()
	t.record(metric{name: "resident memory after", unit: "MB"}, after/megabyte)
	t.record(metric{name: "share still resident", unit: "%"}, 100*after/before)
}

func idle(t *trial) {
	count := t.scaled(10_000)
	s := t.start("--maxclients", strconv.Itoa(count+100))
	empty := s.settledResident()
	for range count {
		s.doOn(s.connect(), "PING")
	}
	t.wait(5 * time.Second)
	t.record(metric{name: "resident memory when empty", unit: "MB"}, empty/megabyte)
	t.record(metric{name: "resident memory", unit: "KB/connection", ceiling: 10}, (s.resident()-empty)/1024/float64(count))
	before := s.cpu()
	elapsed := timed(func() { t.wait(10 * time.Second) })
	t.record(metric{name: "idle CPU", unit: "% of a core", ceiling: 1}, 100*float64(s.cpu()-before)/float64(elapsed))
}
