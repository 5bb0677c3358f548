package main

import (
	"fmt"
	"io"
	"runtime"
	"slices"
	"strings"
	"sync"

	"github.com/understudy-db/understudy/proto/resp"
)

var (
	throughput   = metric{name: "throughput", unit: "requests/s", higherIsBetter: true}
	cpu          = metric{name: "server CPU", unit: "ns/request"}
	keyspaceTime = metric{name: "in the keyspace", unit: "ns/request"}
	p99          = metric{name: "p99", unit: "ms"}
	p999         = metric{name: "p99.9", unit: "ms"}

	getCommand = []string{"GET", randomKey}
	setCommand = []string{"SET", randomKey, smallValue}
)

// goals are the ratios that a load should reach. Zero sets none.
type goals struct{ throughput, cpu, p99 float64 }

// level is the goal of being no worse than the peers.
var level = goals{1, 1, 1}

// measure runs a load twice: by redis-benchmark for the cost and the latency, and by saturate for the rate.
func (s *server) measure(l load, want goals) {
	result := s.drive(l)
	s.record(cpu.aiming(want.cpu), result.cpuNs())
	if l.pipeline == 1 {
		s.record(p99.aiming(want.p99), result.p99Ms)
	}
	before := s.keyspaceTime()
	result = s.saturate(l, s.requestsOf(l))
	s.record(throughput.aiming(want.throughput), result.perSecond)
	if s.side == ours {
		s.record(keyspaceTime, float64(s.keyspaceTime()-before)/result.requests)
	}
}

// pipelined is the usual load: 50 clients, pipelines of 16, a million keys.
func pipelined(command ...string) load {
	return load{command: command, clients: 50, pipeline: 16, requests: million, keys: million}
}

func loadScenario(name string, l load, want goals, prepare func(s *server)) scenario {
	return scenario{name, l.String(), func(t *trial) {
		s := t.start()
		if prepare != nil {
			prepare(s)
		}
		s.measure(l, want)
	}}
}

func speedScenarios() []scenario {
	return slices.Concat(stringScenarios(), threadScenarios(), commandScenarios(), scriptScenarios(), []scenario{
		{"publish", "PUBLISH to 100 subscribers, until all have every message", publish},
		{"script", "a rate limiter by EVALSHA, 50 clients, pipeline 16", rateLimiter},
		{"growth", "how the time of a request grows from 1 to 10 million keys; collector pauses", growth},
	})
}

func stringScenarios() (all []scenario) {
	for _, shape := range []struct {
		name                                          string
		clients, pipeline, requests, keys, valueBytes int
		getCPU, setCPU                                float64
	}{
		{"p1", 50, 1, 100_000, million, 16, 0.8, 0.8},
		{"p16", 50, 16, million, million, 16, 0.65, 0.6},
		{"p64", 50, 64, 2 * million, million, 16, 0.55, 0.55},
		{"1-client", 1, 1, 30_000, million, 16, 1, 1},
		{"1000-clients", 1000, 1, 100_000, million, 16, 1, 1},
		{"1kb", 50, 1, 100_000, 200_000, 1 << 10, 1, 1},
		{"100kb", 50, 1, 10_000, 2000, 100 << 10, 1, 1},
	} {
		value := strings.Repeat("v", shape.valueBytes)
		l := load{getCommand, shape.clients, shape.pipeline, shape.requests, shape.keys}
		all = append(all, loadScenario("get/"+shape.name, l, goals{1, shape.getCPU, 1}, func(s *server) { s.fill(shape.keys, value) }))
		l.command = []string{"SET", randomKey, value}
		all = append(all, loadScenario("set/"+shape.name, l, goals{1, shape.setCPU, 1}, nil))
	}
	return all
}

// threadScenarios give the peers an I/O thread for each core.
func threadScenarios() (all []scenario) {
	for _, l := range []load{{getCommand, 50, 1, 100_000, million}, pipelined(getCommand...), pipelined(setCommand...)} {
		name := fmt.Sprintf("io-threads/%s-p%d", strings.ToLower(l.command[0]), l.pipeline)
		all = append(all, scenario{name, l.String() + ", the peers with I/O threads", func(t *trial) {
			var directives []string
			if t.side != ours {
				directives = []string{"--io-threads", fmt.Sprint(runtime.NumCPU())}
			}
			s := t.start(directives...)
			s.fill(l.keys, smallValue)
			s.measure(l, goals{})
		}})
	}
	return all
}

func commandScenarios() (all []scenario) {
	add := func(l load, prepare func(s *server)) {
		all = append(all, loadScenario("command/"+strings.ToLower(l.command[0]), l, level, prepare))
	}
	// Enough that no pop finds the collection empty.
	stock := func(command func(i int) []string) func(*server) {
		return func(s *server) { s.each(2*pipelined().count(s.trial)+100, command) }
	}
	list := stock(func(int) []string { return []string{"RPUSH", "list", smallValue} })
	add(pipelined("INCR", randomKey), nil)
	add(pipelined("LPUSH", "list", smallValue), nil)
	add(pipelined("LPOP", "list"), list)
	add(load{[]string{"LRANGE", "list", "0", "99"}, 50, 16, 100_000, 1}, list)
	add(pipelined("SADD", "set", randomKey), nil)
	add(pipelined("HSET", "hash", randomKey, smallValue), nil)
	add(pipelined("ZADD", "zset", randomNumber, randomKey), nil)
	add(pipelined("ZPOPMIN", "zset"), stock(func(i int) []string { return []string{"ZADD", "zset", fmt.Sprint(i), key(i)} }))
	add(load{append([]string{"MSET"}, slices.Repeat(setCommand[1:], 10)...), 50, 16, 300_000, million}, nil)
	add(pipelined("XADD", "stream", "*", "field", smallValue), nil)
	return all
}

func publish(t *trial) {
	s := t.start("--client-output-buffer-limit", "pubsub 0 0 0")
	l := load{[]string{"PUBLISH", "channel", smallValue}, 50, 16, 100_000, 1}
	expectedBytes := l.count(t) * len(resp.AppendCommand(nil, "message", "channel", smallValue))
	var subscribers sync.WaitGroup
	for range 100 {
		client := s.connect()
		if s.doOn(client, "SUBSCRIBE", "channel"); !t.check(nil) {
			break
		}
		subscribers.Go(func() {
			_, err := io.CopyN(io.Discard, client.Reader, int64(expectedBytes))
			t.check(err)
		})
	}
	before := s.cpu()
	elapsed := timed(func() {
		s.drive(l)
		subscribers.Wait()
	})
	t.record(cpu.aiming(1), float64(s.cpu()-before)/float64(l.count(t)))
	t.record(throughput.aiming(1), float64(l.count(t))/elapsed.Seconds())
}

const rateLimiterScript = `
local count = redis.call('INCR', KEYS[1])
if count == 1 then redis.call('PEXPIRE', KEYS[1], ARGV[2]) end
if count > tonumber(ARGV[1]) then return 0 end
return 1`

func rateLimiter(t *trial) {
	s := t.start()
	l := pipelined("EVALSHA", s.do("SCRIPT", "LOAD", rateLimiterScript).Text, "1", randomKey, "100", "60000")
	l.requests /= 2
	s.measure(l, level)
}

func growth(t *trial) {
	s := t.start()
	cost := func(keys int) (get, set float64) {
		s.fill(keys, smallValue)
		s.settledResident()
		return s.drive(load{getCommand, 50, 16, 2 * million, keys}).cpuNs(), s.drive(load{setCommand, 50, 16, 2 * million, keys}).cpuNs()
	}
	smallGet, smallSet := cost(million)
	largeGet, largeSet := cost(10 * million)
	t.record(metric{name: "CPU per GET at 10M keys", unit: "ns"}, largeGet)
	t.record(metric{name: "CPU per GET, 10M over 1M keys", unit: "times"}.aiming(1), largeGet/smallGet)
	t.record(metric{name: "CPU per SET, 10M over 1M keys", unit: "times"}.aiming(1), largeSet/smallSet)
	if t.side == ours {
		t.record(metric{name: "longest collector pause", unit: "ms"}, s.collectorPauseMs())
	}
}
