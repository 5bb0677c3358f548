// Package latency is the LATENCY command: spikes by event, and histograms by command.
package latency

import (
	"maps"
	"math"
	"math/bits"
	"slices"
	"time"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const keptSpikes = 160

// spike is the worst that an event took in one second.
type spike struct{ unixSeconds, ms int64 }

type history struct {
	spikes  []spike // oldest first, and never empty
	worstMs int64
}

// Monitor is the spikes of each event.
type Monitor struct {
	engine    *engine.Engine
	threshold time.Duration
	events    map[string]*history
}

// Install adds LATENCY.
func Install(e *engine.Engine) *Monitor {
	const admin = redis.Admin | redis.NoScript | redis.Loading | redis.Stale
	m := &Monitor{engine: e, events: map[string]*history{}}
	perNode := []string{"nondeterministic_output", "request_policy:all_nodes", "response_policy:special"}
	e.Commands.Add("server", 0, &engine.Spec{
		Name: "latency", Arity: -2, Since: "2.8.13", Summary: "Shows what has been slow, and when.",
		Subcommands: []*engine.Spec{
			{Name: "doctor", Arity: 2, Flags: admin, Run: m.doctor, Since: "2.8.13", Tips: perNode,
				Summary: "Sums up the spikes in words, with advice."},
			{Name: "graph", Arity: 3, Flags: admin, Run: m.graph, Since: "2.8.13", Tips: perNode,
				Syntax: "event", Summary: "Draws an event's spikes."},
			{Name: "histogram", Arity: -2, Flags: admin, Run: histograms, Since: "7.0.0", Tips: perNode,
				Syntax: "[command ...]", Summary: "Gives cumulative counts of calls by duration, for some commands or all."},
			{Name: "history", Arity: 3, Flags: admin, Run: m.history, Since: "2.8.13", Tips: perNode,
				Syntax: "event", Summary: "Gives the times and sizes of an event's spikes."},
			{Name: "latest", Arity: 2, Flags: admin, Run: m.latest, Since: "2.8.13", Tips: perNode,
				Summary: "Gives each event's last and worst spike."},
			{Name: "reset", Arity: -2, Flags: admin, Run: m.reset, Since: "2.8.13", Tips: []string{"request_policy:all_nodes", "response_policy:agg_sum"},
				Syntax: "[event ...]", Summary: "Forgets the spikes of some events, or all."},
		},
	})
	engine.Handle(e, func(sample *pb.LatencySample) {
		took := time.Duration(sample.DurationUs) * time.Microsecond
		if took >= m.threshold {
			m.record(sample.Event, took)
		}
	})
	return m
}

// FollowSettings applies the threshold.
func (m *Monitor) FollowSettings(settings *pb.KeyspaceSettings) {
	m.threshold = math.MaxInt64
	ms := settings.LatencyMonitorThreshold
	if 0 < ms && ms < m.threshold.Milliseconds() {
		m.threshold = time.Duration(ms) * time.Millisecond
	}
}

// AfterCommand records a command that was slow.
func (m *Monitor) AfterCommand(c *engine.Call) {
	if c.Duration >= m.threshold {
		m.recordCommand(c)
	}
}

func (m *Monitor) recordCommand(c *engine.Call) {
	switch {
	case c.Origin().Kind == engine.Loader:
	case c.Spec.Flags&redis.Fast != 0:
		m.record("fast-command", c.Duration)
	default:
		m.record("command", c.Duration)
	}
}

func (m *Monitor) record(event string, took time.Duration) {
	h := m.events[event]
	if h == nil {
		h = &history{}
		m.events[event] = h
	}
	latest := spike{m.engine.NowMs() / 1000, took.Milliseconds()}
	h.worstMs = max(h.worstMs, latest.ms)
	last := len(h.spikes) - 1
	if last >= 0 && h.spikes[last].unixSeconds == latest.unixSeconds {
		h.spikes[last].ms = max(h.spikes[last].ms, latest.ms)
		return
	}
	h.spikes = append(h.spikes[max(0, len(h.spikes)+1-keptSpikes):], latest)
}

func (m *Monitor) eventNames() []string { return slices.Sorted(maps.Keys(m.events)) }

func (m *Monitor) latest(c *engine.Call) error {
	c.Array(len(m.events))
	for _, event := range m.eventNames() {
		h := m.events[event]
		last := h.spikes[len(h.spikes)-1]
		c.Array(4)
		c.BulkString(event)
		c.Int(last.unixSeconds)
		c.Int(last.ms)
		c.Int(h.worstMs)
	}
	return nil
}

func (m *Monitor) history(c *engine.Call) error {
	var spikes []spike
	h := m.events[string(c.Args[2])]
	if h != nil {
		spikes = h.spikes
	}
	c.Array(len(spikes))
	for _, s := range spikes {
		c.Array(2)
		c.Int(s.unixSeconds)
		c.Int(s.ms)
	}
	return nil
}

func (m *Monitor) reset(c *engine.Call) error {
	before := len(m.events)
	if len(c.Args) == 2 {
		clear(m.events)
	}
	for _, event := range c.Args[2:] {
		delete(m.events, string(event))
	}
	c.Count(before - len(m.events))
	return nil
}

func histograms(c *engine.Call) error {
	table := &c.Engine().Commands
	var specs []*engine.Spec
	if len(c.Args) == 2 {
		specs = table.All()
	}
	for _, name := range c.Args[2:] {
		spec := table.Named(string(name))
		if spec != nil {
			specs = append(append(specs, spec), spec.Subcommands...)
		}
	}
	mark, written := c.Mark(), map[*engine.Spec]bool{}
	for _, spec := range specs {
		if spec.Stats.Latency != nil && !written[spec] {
			written[spec] = true
			c.BulkString(spec.FullName)
			writeHistogram(c, spec.Stats.Latency)
		}
	}
	c.MapAt(mark, len(written))
	return nil
}

// writeHistogram counts the calls that took up to each power of two of microseconds.
func writeHistogram(c *engine.Call, histogram *redis.Histogram) {
	var byPower [64]int64
	var calls int64
	for upTo, count := range histogram.Buckets {
		byPower[bits.Len64(uint64(upTo.Microseconds()))] += count
		calls += count
	}
	c.Map(2)
	c.BulkString("calls")
	c.Int(calls)
	c.BulkString("histogram_usec")
	mark, buckets := c.Mark(), 0
	var cumulative int64
	for power, count := range byPower {
		cumulative += count
		if count > 0 {
			c.Int(1 << power)
			c.Int(cumulative)
			buckets++
		}
	}
	c.MapAt(mark, buckets)
}
