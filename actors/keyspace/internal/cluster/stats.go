package cluster

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/understudy-db/understudy/actors/internal/clusterview"
	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/internal/slots"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
)

// slotStats is what commands have cost, by slot, while cluster-slot-stats-enabled has asked for it.
type slotStats struct {
	cpu, net bool
	// costs is nil while neither is counted.
	costs *[slots.Count]slotCost
	// owned are the shard's slots as of the last tick.
	owned slots.Ranges
	refs  []redis.KeyRef
}

type slotCost struct {
	time              time.Duration
	bytesIn, bytesOut int64
}

type slotMetric struct {
	name string
	of   func(slot int) int64
}

// FollowSettings starts or stops the counting.
func (s *Cluster) FollowSettings() {
	words, t := strings.Fields(s.e.Settings.Cluster.SlotStatsEnabled), &s.stats
	all := slices.Contains(words, "yes")
	t.cpu, t.net = all || slices.Contains(words, "cpu"), all || slices.Contains(words, "net")
	switch {
	case !t.cpu && !t.net:
		t.costs = nil
	case t.costs == nil:
		t.costs = new([slots.Count]slotCost)
	}
}

// CountsSlots reports whether CountCommand has anything to do. The cluster may be nil.
func (s *Cluster) CountsSlots() bool { return s != nil && s.stats.costs != nil }

// CountCommand charges a command to the slot of its first key. A script counts as one command, a
// transaction as its commands, and a command that waits when it ends.
func (s *Cluster) CountCommand(c *engine.Call) {
	t, origin := &s.stats, c.Origin()
	if c.Client.Kind == engine.Script || origin.Kind == engine.Loader || origin.Waiting().Spec != nil {
		return
	}
	t.refs, _ = c.Spec.AppendKeys(t.refs[:0], c.Args)
	if len(t.refs) == 0 {
		return
	}
	cost := &t.costs[slots.Of(c.Args[t.refs[0].Index])]
	if t.cpu {
		cost.time += c.Duration
	}
	if t.net {
		cost.bytesIn += redis.EncodedBytes(c.Args)
	}
	if t.net && origin.Kind == engine.Connection {
		cost.bytesOut += int64(max(0, len(c.Buf)-c.ReplyStart))
	}
}

// ResetStats is CONFIG RESETSTAT. The cluster may be nil.
func (s *Cluster) ResetStats() {
	if s.CountsSlots() {
		clear(s.stats.costs[:])
	}
}

func (s *Cluster) shardSlots() slots.Ranges { return cmp.Or(s.Master, s.Me).GetSlots() }

// forgetLostSlots lets a slot that comes back start from zero.
func (s *Cluster) forgetLostSlots() {
	t := &s.stats
	if t.costs == nil || slices.Equal(t.owned, s.shardSlots()) {
		return
	}
	for slot := range t.owned.Minus(s.shardSlots()).All() {
		t.costs[slot] = slotCost{}
	}
	t.owned = slices.Clone(s.shardSlots())
}

func (s *Cluster) slotMetrics() []slotMetric {
	t := &s.stats
	metrics := []slotMetric{{"key-count", func(slot int) int64 { return int64(s.keysIn(slot)) }}}
	if t.cpu {
		metrics = append(metrics, slotMetric{"cpu-usec", func(slot int) int64 { return t.costs[slot].time.Microseconds() }})
	}
	if t.net {
		metrics = append(metrics,
			slotMetric{"network-bytes-in", func(slot int) int64 { return t.costs[slot].bytesIn }},
			slotMetric{"network-bytes-out", func(slot int) int64 { return t.costs[slot].bytesOut }})
	}
	return metrics
}

func (s *Cluster) slotStatsSpec() *engine.Spec {
	return &engine.Spec{
		Name: "slot-stats", Arity: -4, Flags: redis.Loading | redis.Stale, Run: s.reportSlots, Since: "7.2.0",
		Tips:   []string{"nondeterministic_output", "request_policy:all_shards"},
		Syntax: "SLOTSRANGE start-slot end-slot | ORDERBY metric [LIMIT limit] [ASC|DESC]", Summary: "Gives the keys and the load of this shard's slots.",
	}
}

func (s *Cluster) reportSlots(c *engine.Call) (err error) {
	metrics := s.slotMetrics()
	var listed []uint32
	switch {
	case len(c.Args) == 5 && redis.Is(c.Args[2], "slotsrange"):
		listed, err = s.slotsBetween(c.Args[3], c.Args[4])
	case redis.Is(c.Args[2], "orderby"):
		listed, err = s.slotsOrderedBy(metrics, c.Args[3], c.Args[4:])
	default:
		err = c.SubcommandSyntax()
	}
	if err != nil {
		return err
	}
	c.Array(len(listed))
	for _, slot := range listed {
		c.Array(2)
		c.Int(int64(slot))
		c.Map(len(metrics))
		for _, metric := range metrics {
			c.BulkString(metric.name)
			c.Int(metric.of(int(slot)))
		}
	}
	return nil
}

func (s *Cluster) slotsBetween(from, to []byte) ([]uint32, error) {
	first, firstErr := clusterview.ParseSlot(from)
	last, lastErr := clusterview.ParseSlot(to)
	err := cmp.Or(firstErr, lastErr)
	if err == nil && first > last {
		err = redis.Errorf("Start slot number %d is greater than end slot number %d", first, last)
	}
	if err != nil {
		return nil, err
	}
	return slices.Collect(s.shardSlots().Intersect(slots.Ranges{first, last}).All()), nil
}

func (s *Cluster) slotsOrderedBy(metrics []slotMetric, name []byte, options [][]byte) ([]uint32, error) {
	chosen := slices.IndexFunc(metrics, func(metric slotMetric) bool { return redis.Is(name, metric.name) })
	if chosen < 0 {
		return nil, redis.Errorf("Unrecognized sort metric for ORDERBY.")
	}
	limit, sign, err := parseOrder(options)
	if err != nil {
		return nil, err
	}
	value, listed := metrics[chosen].of, slices.Collect(s.shardSlots().All())
	slices.SortFunc(listed, func(a, b uint32) int {
		return cmp.Or(sign*cmp.Compare(value(int(a)), value(int(b))), cmp.Compare(a, b))
	})
	return listed[:min(len(listed), limit)], nil
}

// parseOrder returns a sign of one for ascending order.
func parseOrder(options [][]byte) (limit, sign int, err error) {
	const errLimit = redis.Error("ERR Limit has to lie in between 1 and 16384 (maximum number of slots).")
	limit, sign = slots.Count, -1
	limits, orders := 0, 0
	for i := 0; i < len(options); i++ {
		switch {
		case redis.Is(options[i], "limit") && i+1 < len(options):
			i++
			number, err := redis.IntegerIn(options[i], 1, slots.Count, errLimit)
			if err != nil {
				return 0, 0, errLimit
			}
			limit, limits = int(number), limits+1
		case redis.Is(options[i], "asc"):
			sign, orders = 1, orders+1
		case redis.Is(options[i], "desc"):
			sign, orders = -1, orders+1
		default:
			return 0, 0, redis.ErrSyntax
		}
		if limits > 1 || orders > 1 {
			return 0, 0, redis.Errorf("Multiple filters of the same type are disallowed.")
		}
	}
	return limit, sign, nil
}
