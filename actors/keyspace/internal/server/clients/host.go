package clients

import (
	"fmt"
	"strings"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/internal/session"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	"github.com/understudy-db/understudy/actors/keyspace/internal/server/info"
	"github.com/understudy-db/understudy/actors/keyspace/internal/server/tracking"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// host implements session.Host.
type host struct {
	engine *engine.Engine
	caches *tracking.Tracking
}

func (h host) Settings() *pb.Settings { return h.engine.Settings }
func (h host) NowMs() int64           { return h.engine.NowMs() }

func (h host) Client(id uint64) *session.Client {
	client := h.engine.Client(id)
	if client == nil {
		return nil
	}
	return &client.Client
}

func (h host) Clients() []*session.Client {
	var all []*session.Client
	for _, client := range h.engine.Clients() {
		all = append(all, &client.Client)
	}
	return all
}

func (h host) Identity() (mode, role string) {
	if h.engine.Mode.Replica {
		return info.Mode(h.engine), "replica"
	}
	return info.Mode(h.engine), "master"
}

func (h host) Details(of *session.Client, request [][]byte) session.Details {
	client := engine.ClientOf(of)
	trackingFlags, redirect, _ := h.caches.Describe(client)
	queue, queueBytes := client.Queue()
	queued := -1
	if client.InMulti() {
		queued = len(queue)
	}
	// A running command's arguments still lie in the buffer that they were read into.
	input := client.InputBytes + client.BacklogBytes() + redis.EncodedBytes(request)
	if request == nil {
		request = client.Waiting().Args
	}
	events := "r"
	if client.OutputBytes > 0 {
		events = "rw"
	}
	buffers := fmt.Sprintf("multi=%d qbuf=%d qbuf-free=0 argv-mem=%d multi-mem=%d rbs=%d rbp=%d obl=%d oll=%d omem=%d tot-mem=%d events=%s",
		queued, input, redis.ArgBytes(request), queueBytes, cap(client.Out.Buf), len(client.Out.Buf), len(client.Out.Buf),
		min(client.OutputBytes, 1), client.OutputBytes, h.memoryBytes(client), events)
	return session.Details{Flags: flags(client, trackingFlags), DB: client.DB.Index, Buffers: buffers, Redirect: redirect}
}

func (h host) memoryBytes(client *engine.Client) int64 {
	_, _, prefixes := h.caches.Describe(client)
	return client.MemoryBytes() + client.SubscriptionBytes() + prefixes
}

func flags(client *engine.Client, tracking string) string {
	var letters strings.Builder
	add := func(letter string, set bool) {
		if set {
			letters.WriteString(letter)
		}
	}
	_, touched := client.Watching()
	add("O", client.Has(engine.IsMonitor))
	add("S", client.Has(engine.IsReplica))
	add("M", client.Kind == engine.Master)
	add("P", client.Has(session.IsSubscriber))
	add("x", client.InMulti())
	add("b", client.Waiting().Spec != nil || client.Postponed())
	letters.WriteString(tracking)
	add("d", touched)
	add("c", client.Closing())
	add("U", client.Peer.UnixSocket)
	add("r", client.Has(engine.ReadsFromReplica))
	add("e", client.Has(session.NoEvict))
	add("T", client.Has(engine.NoTouch))
	add("I", client.Has(engine.IsImportSource))
	return letters.String()
}
