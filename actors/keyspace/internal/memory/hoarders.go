package memory

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/understudy-db/understudy/actors/internal/session"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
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

// hoarders drops the clients that leave their replies unread while memory is full.
type hoarders struct {
	*account
	hoards engine.Attachment[hoard]
	ticks  int
}

func (h *hoarders) tick() {
	h.ticks++
	e := h.engine
	limit := e.Settings.Keyspace.Maxmemory
	allowed := max(limit/10, minBufferAllowance, limit-h.counted())
	if limit == 0 || e.Stats.ClientBufferBytes <= allowed {
		return
	}
	for _, client := range h.stuckClients() {
		if e.Stats.ClientBufferBytes <= allowed {
			return
		}
		e.Log.Warn(fmt.Sprintf("Closing client id=%d addr=%s: it has left %d bytes of replies unread while memory is full.", client.ID, client.Peer.RemoteAddress, client.OutputBytes))
		e.Stats.OutputLimitDisconnections++
		e.CloseClient(client)
	}
}

// stuckClients returns those whose unread replies have not shrunk for hoardingMs, largest first.
func (h *hoarders) stuckClients() (stuck []*engine.Client) {
	nowMs := h.engine.NowMs()
	for client := range h.engine.EachClient {
		if client.OutputBytes == 0 || client.Has(engine.IsReplica|session.NoEvict) {
			continue
		}
		held := h.hoards.Of(client)
		seenLastTick := held.seenAt == h.ticks-1 && held.sinceMs != 0
		if !seenLastTick || client.OutputBytes < held.bytes {
			held.sinceMs = nowMs
		}
		held.bytes, held.seenAt = client.OutputBytes, h.ticks
		if nowMs-held.sinceMs >= hoardingMs {
			stuck = append(stuck, client)
		}
	}
	slices.SortFunc(stuck, func(a, b *engine.Client) int { return cmp.Compare(b.OutputBytes, a.OutputBytes) })
	return stuck
}
