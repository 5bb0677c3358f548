package memory

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/understudy-db/understudy/actors/internal/session"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const (
	// Replies may always take this much, or a tenth of maxmemory if that is more.
	minBufferAllowance = 4 << 20
	// One client's replies never pass this, or maxmemory if that is more.
	minReplyCeiling = 32 << 20
	hoardingMs      = 1000
)

// hoard tracks whether a client's unread replies shrink.
type hoard struct {
	bytes   int64
	sinceMs int64
	seenAt  int
}

// installHoarders drops the clients that leave their replies unread while memory is full.
func installHoarders(e *engine.Engine, account *account) {
	hoards := engine.NewAttachment[hoard](e)
	e.WatchSettings(func(settings *pb.Settings) {
		e.ReplyCeiling = 0
		if settings.Keyspace.Maxmemory != 0 {
			e.ReplyCeiling = max(settings.Keyspace.Maxmemory, minReplyCeiling)
		}
	})
	tick := 0
	e.Hooks.Tick = append(e.Hooks.Tick, func() {
		tick++
		limit := e.Settings.Keyspace.Maxmemory
		allowed := max(limit/10, minBufferAllowance, limit-account.counted())
		if limit == 0 || e.Stats.ClientBufferBytes <= allowed {
			return
		}
		var stuck []*engine.Client
		for client := range e.EachClient {
			if client.OutputBytes == 0 || client.Has(engine.IsReplica|session.NoEvict) {
				continue
			}
			h := hoards.Of(client)
			if h.seenAt != tick-1 || h.sinceMs == 0 || client.OutputBytes < h.bytes {
				h.sinceMs = e.NowMs()
			}
			h.bytes, h.seenAt = client.OutputBytes, tick
			if e.NowMs()-h.sinceMs >= hoardingMs {
				stuck = append(stuck, client)
			}
		}
		slices.SortFunc(stuck, func(a, b *engine.Client) int { return cmp.Compare(b.OutputBytes, a.OutputBytes) })
		for _, client := range stuck {
			if e.Stats.ClientBufferBytes > allowed {
				e.Log.Warn(fmt.Sprintf("Closing client id=%d addr=%s: it has left %d bytes of replies unread while memory is full.", client.ID, client.Peer.RemoteAddress, client.OutputBytes))
				e.Stats.OutputLimitDisconnections++
				e.CloseClient(client)
			}
		}
	})
}
