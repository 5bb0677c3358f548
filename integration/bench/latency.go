package main

import (
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/understudy-db/understudy/proto/resp"
)

const (
	probeClients  = 50
	probeInterval = 5 * time.Millisecond
)

var longestPause = metric{name: "longest pause", unit: "ms"}

func latencyScenarios() []scenario {
	disturbance := func(name, about string, measure func(t *trial) latencies) scenario {
		return scenario{"latency/" + name, "SET from 50 paced clients " + about, func(t *trial) {
			measured := measure(t)
			t.record(p99, measured.percentile(0.99))
			t.record(p999.aiming(1), measured.percentile(0.999))
			t.record(longestPause, measured.percentile(1))
		}}
	}
	// One job is over too soon to give a 99.9th percentile.
	repeated := func(s *server, job func()) latencies {
		s.fill(million, smallValue)
		return s.probe(million, func() {
			for range 5 {
				job()
			}
		})
	}
	return []scenario{
		disturbance("bgsave", "during five saves of a million keys", func(t *trial) latencies {
			s := t.start()
			return repeated(s, s.save)
		}),
		disturbance("rewrite", "during five AOF rewrites of a million keys", func(t *trial) latencies {
			s := t.start("--appendonly", "yes", "--auto-aof-rewrite-percentage", "0")
			return repeated(s, s.rewrite)
		}),
		disturbance("index-growth", "while another adds 5 million keys", func(t *trial) latencies {
			s := t.start()
			return s.probe(million, func() { s.fill(5*million, smallValue) })
		}),
		disturbance("mass-expiry", "while a million keys expire at once", massExpiry),
	}
}

func massExpiry(t *trial) latencies {
	s := t.start()
	filling := timed(func() { s.fill(million, smallValue) })
	due := time.Now().Add(2*filling + time.Second)
	dueMs := strconv.FormatInt(due.UnixMilli(), 10)
	s.each(t.scaled(million), func(i int) []string { return []string{"PEXPIREAT", key(i), dueMs} })
	if time.Now().After(due) {
		t.fail(errors.New("the keys fell due before all had their expiry"))
	}
	t.sleep(time.Until(due) - 100*time.Millisecond)
	return s.probe(million, func() {
		t.until("the keys to expire", func() bool {
			counts := s.info("keyspace", "db0")
			return counts == "" || strings.Contains(counts, "expires=0,")
		})
	})
}

// latencies are in milliseconds, ascending.
type latencies []float64

func (l latencies) percentile(share float64) float64 {
	if len(l) == 0 {
		return 0
	}
	return l[min(len(l)-1, int(share*float64(len(l))))]
}

// probe times writes to random keys during work.
func (s *server) probe(keys int, work func()) latencies {
	clients, samples := make([]*resp.Client, probeClients), make([]latencies, probeClients)
	for i := range clients {
		clients[i] = s.connect()
		s.doOn(clients[i], "PING")
	}
	s.during(func(ctx context.Context) {
		var running sync.WaitGroup
		for i, client := range clients {
			running.Go(func() {
				s.sleep(probeInterval * time.Duration(i) / probeClients)
				samples[i] = s.pace(ctx, client, s.scaled(keys))
			})
		}
		running.Wait()
	}, work)
	all := slices.Concat(samples...)
	slices.Sort(all)
	return all
}

func (s *server) pace(ctx context.Context, client *resp.Client, keys int) (samples latencies) {
	for {
		took := timed(func() { s.doOn(client, "SET", key(rand.IntN(keys)), smallValue) })
		// A pause also delays the requests that were due during it; leaving them out would hide it.
		for ; took > 0; took -= probeInterval {
			samples = append(samples, took.Seconds()*1000)
		}
		if ctx.Err() != nil {
			return samples
		}
		time.Sleep(-took)
	}
}
