package clients

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/internal/session"
	"github.com/understudy-db/understudy/actors/internal/tree"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const (
	// A smaller maxmemory-clients would drop the connection that came to correct it.
	leastClientMemoryBytes = 128 << 10
	// Buffer peaks are kept for this many seconds.
	peakSeconds = 8
)

type limits struct {
	lastWeighing int64 // in Unix microseconds
	second       int64
	peaks        [peakSeconds]bufferPeak
}

type bufferPeak struct{ input, output int64 }

func (p *bufferPeak) raise(input, output int64) {
	p.input, p.output = max(p.input, input), max(p.output, output)
}

func (s *Clients) installLimits() {
	e := s.engine
	e.AddInfo("clients", s.writeInfo)
	e.AddInfo("stats", func(info *redis.Info) { info.Int("evicted_clients", s.engine.Stats.EvictedClients) })
}

// FollowSettings applies maxmemory-clients.
func (s *Clients) FollowSettings() {
	s.engine.ClientMemoryLimit = memoryLimit(s.engine.Settings.Keyspace)
}

// EndMessage holds the clients within maxmemory-clients.
func (s *Clients) EndMessage() {
	if s.engine.ClientMemoryLimit != 0 {
		s.evictGreediest()
	}
}

func memoryLimit(settings *pb.KeyspaceSettings) int64 {
	limit := settings.MaxmemoryClients
	if limit < 0 {
		limit = int64(float64(settings.Maxmemory) * float64(-limit) / 100)
	}
	if limit <= 0 {
		return 0
	}
	return max(limit, leastClientMemoryBytes)
}

// Tick, once a second, notes the largest buffers and closes the connections that were idle too long.
func (s *Clients) Tick() {
	e, l := s.engine, &s.limits
	now := e.NowMs()
	if now/1000 == l.second {
		return
	}
	l.second = now / 1000
	peak := &l.peaks[l.second%peakSeconds]
	*peak = bufferPeak{}
	timeoutMs := e.Settings.Network.Timeout * 1000
	for client := range e.EachClient {
		peak.raise(client.InputBytes+client.BacklogBytes(), client.OutputBytes)
		timedOut := timeoutMs > 0 && now-client.LastActiveMs > timeoutMs
		if timedOut && !e.Suspended() && !waitsForServer(client) {
			e.Log.Log(context.Background(), tree.LevelVerbose, "Dropped "+client.Peer.RemoteAddress+", which was silent for longer than the timeout directive allows.")
			e.CloseClient(client)
		}
	}
}

// waitsForServer reports whether a client has good reason to be silent.
func waitsForServer(client *engine.Client) bool {
	return client.Kind != engine.Connection || client.Has(engine.IsReplica|engine.IsMonitor|session.IsSubscriber) ||
		client.Waiting().Spec != nil || client.Postponed()
}

// evictGreediest closes connections, largest first, until the rest fit in maxmemory-clients.
func (s *Clients) evictGreediest() {
	e, l := s.engine, &s.limits
	// Weighing visits every client, so it waits a microsecond for each: a few percent of the time.
	since := e.NowUs() - l.lastWeighing
	if 0 <= since && since < int64(e.ClientCount()) {
		return
	}
	l.lastWeighing = e.NowUs()
	counted := func(client *engine.Client) bool {
		return client.Kind == engine.Connection && !client.Has(engine.IsReplica)
	}
	var total int64
	for client := range e.EachClient {
		if counted(client) {
			total += s.memoryBytes(client)
		}
	}
	if total < e.ClientMemoryLimit {
		return
	}
	// Dropping small clients would not make up for a large one that is exempt.
	candidates := slices.DeleteFunc(e.Clients(), func(client *engine.Client) bool {
		return !counted(client) || client.Has(session.NoEvict) || s.memoryBytes(client) < leastClientMemoryBytes/4
	})
	slices.SortStableFunc(candidates, func(a, b *engine.Client) int { return cmp.Compare(s.memoryBytes(b), s.memoryBytes(a)) })
	for _, client := range candidates {
		if total < e.ClientMemoryLimit {
			return
		}
		total -= s.memoryBytes(client)
		e.Log.Info(fmt.Sprintf("Clients hold more memory than maxmemory-clients allows, so the largest is dropped: id=%d addr=%s name=%q user=%q tot-mem=%d",
			client.ID, client.Peer.RemoteAddress, client.Name, client.User, s.memoryBytes(client)))
		e.Stats.EvictedClients++
		e.CloseClient(client)
	}
}

func (s *Clients) writeInfo(info *redis.Info) {
	e := s.engine
	var peak bufferPeak
	for _, past := range s.limits.peaks {
		peak.raise(past.input, past.output)
	}
	var connected, tracking, subscribed, watching int
	for client := range e.EachClient {
		peak.raise(client.InputBytes+client.BacklogBytes(), client.OutputBytes)
		if !client.Has(engine.IsReplica) {
			connected++
		}
		if client.Has(session.IsTracking) {
			tracking++
		}
		if client.Has(session.IsSubscriber) {
			subscribed++
		}
		watched, _ := client.Watching()
		watching += min(watched, 1)
	}
	waits := e.WaitCounts()
	info.Count("connected_clients", connected)
	info.Int("maxclients", e.Settings.Network.Maxclients)
	info.Int("client_recent_max_input_buffer", peak.input)
	info.Int("client_recent_max_output_buffer", peak.output)
	info.Count("blocked_clients", waits.Clients)
	info.Count("tracking_clients", tracking)
	info.Count("pubsub_clients", subscribed)
	info.Count("watching_clients", watching)
	info.Count("clients_in_timeout_table", waits.WithTimeout)
	info.Count("total_watched_keys", e.WatchedKeys())
	info.Count("total_blocking_keys", waits.Keys)
	info.Count("total_blocking_keys_on_nokey", waits.KeysEvenIfGone)
}
