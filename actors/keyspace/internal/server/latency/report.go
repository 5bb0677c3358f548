package latency

import (
	"fmt"
	"strings"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
)

const (
	graphColumns = 80
	graphRows    = 4
)

func (h *history) spread() (low, high, mean int64) {
	low = h.spikes[0].ms
	for _, s := range h.spikes {
		low, high, mean = min(low, s.ms), max(high, s.ms), mean+s.ms
	}
	return low, high, mean / int64(len(h.spikes))
}

func (m *Monitor) graph(c *engine.Call) error {
	h := m.events[string(c.Args[2])]
	if h == nil {
		return redis.Errorf("No samples available for event '%s'", c.Args[2])
	}
	low, high, _ := h.spread()
	var text strings.Builder
	fmt.Fprintf(&text, "%s - high %d ms, low %d ms (all time high %d ms)\n%s\n", c.Args[2], high, low, h.worstMs, strings.Repeat("-", graphColumns))
	shown := h.spikes[max(0, len(h.spikes)-graphColumns):]
	for row := int64(graphRows - 1); row >= 0; row-- {
		for _, s := range shown {
			if s.ms*graphRows > row*high {
				text.WriteByte('#')
			} else {
				text.WriteByte(' ')
			}
		}
		text.WriteByte('\n')
	}
	now := c.NowMs() / 1000
	fmt.Fprintf(&text, "One column a spike, from %d s ago to %d s ago.\n", now-shown[0].unixSeconds, now-shown[len(shown)-1].unixSeconds)
	c.Verbatim("txt", text.String())
	return nil
}

// Advice goes by how an event's name starts.
var advice = []struct{ prefix, text string }{
	{"command", "SLOWLOG GET names the commands. Prefer SCAN and its kin to commands that read a whole keyspace or collection."},
	{"fast-command", "These commands do little work, so the process was probably short of CPU or swapped out. Look at the host."},
	{"expire", "Many keys expire at one moment. Spread their expiry times."},
	{"eviction", "Memory has to be freed in bursts. Raise maxmemory, write smaller values, or lower maxmemory-eviction-tenacity."},
	{"aof", "The disk is slow to take writes. Give the AOF a disk of its own, or choose a less strict appendfsync."},
}

func (m *Monitor) doctor(c *engine.Call) error {
	thresholdMs := c.Limits().LatencyMonitorThreshold
	var text strings.Builder
	switch {
	case len(m.events) > 0:
		text.WriteString("Latency spikes were recorded for these events.\n")
	case thresholdMs == 0:
		text.WriteString("Latency monitoring is disabled. Turn it on with CONFIG SET latency-monitor-threshold <milliseconds>.\n")
	default:
		fmt.Fprintf(&text, "No latency spike of %d ms or more has been recorded.\n", thresholdMs)
	}
	for i, event := range m.eventNames() {
		h := m.events[event]
		_, _, mean := h.spread()
		fmt.Fprintf(&text, "\n%d. %s: %d latency spikes in the last %d s, averaging %d ms. The worst ever took %d ms.\n",
			i+1, event, len(h.spikes), c.NowMs()/1000-h.spikes[0].unixSeconds+1, mean, h.worstMs)
		for _, known := range advice {
			if strings.HasPrefix(event, known.prefix) {
				text.WriteString("   " + known.text + "\n")
			}
		}
	}
	c.Verbatim("txt", text.String())
	return nil
}
