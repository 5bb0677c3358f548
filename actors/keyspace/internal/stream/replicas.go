package stream

import (
	"bytes"
	"fmt"
	"slices"
	"time"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/internal/tree"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	"github.com/understudy-db/understudy/proto/resp"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// replicas is what the connected replicas have reported, for WAIT, INFO and min-replicas-to-write.
type replicas struct {
	// connected follows the view, less those that have closed since.
	connected []*report
	reports   engine.Attachment[report]
	good      int
	tooFew    bool
}

type report struct {
	client *engine.Client
	view   *pb.ReplicaView
	online bool
	// The offsets that it has applied and synced to its AOF, or -1 before it has said.
	acked, synced int64
	heardAt       time.Duration
}

func (s *Stream) reportOf(client *engine.Client) *report {
	from := s.replicas.reports.Of(client)
	if from.client == nil {
		*from = report{client: client, acked: -1, synced: -1}
	}
	return from
}

func (s *Stream) listReplicas() {
	s.replicas.connected = nil
	for _, view := range s.order.View.Replicas {
		client := s.e.Client(view.Connection)
		if client == nil {
			continue
		}
		from, online := s.reportOf(client), view.State == "online"
		if online && !from.online {
			from.heardAt = s.e.Elapsed()
		}
		from.view, from.online = view, online
		s.replicas.connected = append(s.replicas.connected, from)
	}
	s.CountGoodReplicas()
	s.releaseWaiters()
}

func (s *Stream) removeReplica(gone *engine.Client) {
	s.replicas.connected = slices.DeleteFunc(s.replicas.connected, func(from *report) bool { return from.client == gone })
	s.CountGoodReplicas()
	s.measureBuffers()
}

// acknowledged takes REPLCONF ACK, from its offset on.
func (s *Stream) acknowledged(client *engine.Client, args [][]byte) {
	offset, ok := resp.ParseInt(args[0])
	synced := int64(-1)
	if ok && len(args) >= 3 && redis.Is(args[1], "fack") {
		synced, ok = resp.ParseInt(args[2])
	}
	if !ok || !client.Has(engine.IsReplica) {
		return
	}
	from := s.reportOf(client)
	from.acked = max(from.acked, offset)
	from.synced = max(from.synced, synced)
	from.heardAt = s.e.Elapsed()
	s.CountGoodReplicas()
	s.releaseWaiters()
	if s.Voter != nil {
		s.Voter.Acknowledged(client, from.acked, from.synced, args[1:])
	}
	s.e.Send(tree.Replication, &pb.ReplicaAck{Connection: client.ID, Offset: from.acked})
}

func (s *Stream) lagSeconds(from *report) int64 {
	if !from.online {
		return 0
	}
	return int64((s.e.Elapsed() - from.heardAt) / time.Second)
}

func (s *Stream) wantsGoodReplicas() bool {
	return s.settings().MinReplicasToWrite > 0 && s.settings().MinReplicasMaxLag > 0
}

// CountGoodReplicas applies min-replicas-to-write.
func (s *Stream) CountGoodReplicas() {
	all := &s.replicas
	all.good, all.tooFew = 0, false
	if !s.wantsGoodReplicas() {
		return
	}
	for _, from := range all.connected {
		if from.online && s.lagSeconds(from) <= s.settings().MinReplicasMaxLag {
			all.good++
		}
	}
	all.tooFew = int64(all.good) < s.settings().MinReplicasToWrite
}

// silenceReplicas drops a replica whose own command has produced a reply, which would land in the
// middle of its stream.
func (s *Stream) silenceReplicas() {
	for i := len(s.replicas.connected) - 1; i >= 0; i-- {
		client := s.replicas.connected[i].client
		if len(client.Out.Buf) == 0 || !client.Has(engine.IsReplica) {
			continue
		}
		name, outcome := "an unknown command", "would have been answered"
		if client.LastCommand != nil {
			name = client.LastCommand.FullName
		}
		reply := client.Out.Buf
		if reply[0] == '-' {
			outcome = fmt.Sprintf("failed with %.200q", bytes.TrimSpace(reply[1:]))
		}
		s.e.Log.Warn(fmt.Sprintf("The replica at %s (id=%d) sent %s, which %s. A reply would corrupt its stream, so it is disconnected.",
			client.Peer.RemoteAddress, client.ID, name, outcome))
		s.e.CloseClient(client)
	}
}
