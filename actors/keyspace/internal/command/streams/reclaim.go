package streams

import (
	"math"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store/stream"
	"github.com/understudy-db/understudy/proto/resp"
)

// This file is XREADGROUP's CLAIM: entries that have waited too long come ahead of new ones.

func parseMinIdle(arg []byte) (int64, error) {
	ms, ok := resp.ParseInt(arg)
	switch {
	case !ok:
		return 0, redis.Error("ERR min-idle-time is not an integer or out of range")
	case ms < 0:
		return 0, redis.Error("ERR min-idle-time must be a positive integer")
	}
	return ms, nil
}

// writeClaimed writes an entry with how long it was idle and how often it was delivered before.
func writeClaimed(c *command.Call, id stream.ID, items [][]byte, idleMs int64, deliveries uint64) {
	c.Array(4)
	writeID(c, id)
	c.Buf = resp.AppendCommand(c.Buf, items...)
	c.Int(idleMs)
	c.Int(int64(deliveries))
}

// reclaim gives idle entries to the consumer and writes them.
func (m *membership) reclaim(idle []*stream.Pending) {
	c := m.call
	for _, p := range idle {
		m.stream.Range(p.ID, p.ID, func(id stream.ID, items [][]byte) bool {
			writeClaimed(c, id, items, c.NowMs()-p.DeliveredAtMs, p.Deliveries)
			return false
		})
		m.assign(p.ID, c.NowMs())
		p.Deliveries++
		m.propagateClaim(p)
		c.Dirty(1)
	}
}

// nextRipeMs returns when the first pending entry of these streams will have been idle for long enough, or zero.
func (r *reading) nextRipeMs(sources []source) int64 {
	if !r.claims {
		return 0
	}
	earliest := int64(math.MaxInt64)
	for _, from := range sources {
		p := stream.Of(from.item).Group(r.group).LongestIdle()
		if p != nil {
			earliest = min(earliest, max(p.DeliveredAtMs, 0))
		}
	}
	if earliest >= math.MaxInt64-r.minIdleMs {
		return 0
	}
	return earliest + r.minIdleMs
}
