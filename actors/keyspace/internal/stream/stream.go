// Package stream is the keyspace's end of the replication stream. It hands the effects of each
// message to the replication actor, applies the batches of a master, and holds the clients that
// WAIT. It decides nothing: the role, the ids and what may be written come in a pb.StreamOrder,
// which takes effect as a whole and between commands.
package stream

import (
	"time"

	"github.com/understudy-db/understudy/actors/internal/tree"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	"github.com/understudy-db/understudy/actors/keyspace/internal/server/pubsub"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const maxSpareAppends = 32

// Stream is the state that the last order has left, and what the keyspace has seen since.
type Stream struct {
	// Voter is set under durability quorum.
	Voter Voter

	e   *engine.Engine
	hub *pubsub.Hub

	order *pb.StreamOrder
	// requested is the id of the last pb.RoleRequest, and requestedMaster its host.
	requested       uint64
	requestedMaster string

	backlog  backlog
	link     link
	replicas replicas
	waits    waits
	traffic  traffic
	// owners has the actors that are to hear when a connection closes.
	owners engine.Attachment[owners]
}

// Voter is the keyspace's part in durability quorum.
type Voter interface {
	// Told takes the words behind a master's REPLCONF GETACK *.
	Told(options [][]byte)
	// Acknowledged takes a replica's REPLCONF ACK, with the words after its offset.
	Acknowledged(client *engine.Client, applied, synced int64, options [][]byte)
	// Acknowledge sends this replica's report on to the link, as a vote or not.
	Acknowledge(ack *pb.LinkAck)
	// HoldsStream reports whether the stream's bytes should wait for more.
	HoldsStream() bool
	// EndTurn ends each message, before the stream's bytes leave.
	EndTurn()
}

// backlog is what the keyspace knows of the replication actor's copy of the stream.
type backlog struct {
	generation uint64
	// It holds all from first on, and slow feeds keep it from heldFrom (or -1).
	first, heldFrom int64
	spare           []*pb.BacklogAppend
}

// Install adds the commands of replication, and follows the replication actor's orders.
func Install(e *engine.Engine, hub *pubsub.Hub) *Stream {
	s := &Stream{e: e, hub: hub, order: &pb.StreamOrder{View: &pb.ReplicationView{LinkState: "connect", SecondOffset: -1}}}
	s.backlog.heldFrom = -1
	s.owners = engine.NewAttachment[owners](e)
	s.replicas.reports = engine.NewAttachment[report](e)
	s.waits.current = engine.NewAttachment[waiter](e)
	s.addCommands()
	s.addInfo()
	hub.Overhear = s.overhear
	engine.HandleInOrder(e, s.obey)
	engine.Handle(e, s.backlogReported)
	engine.Handle(e, s.batchArrived)

	own := s.settings()
	if own.MasterHost != "" && !e.Settings.Cluster.Enabled {
		e.SetReplica(true)
	}
	s.everySecond()
	return s
}

func (s *Stream) settings() *pb.ReplicationSettings { return s.e.Settings.Replication }

// Offset returns how many bytes of its stream the data reflects.
func (s *Stream) Offset() int64 { return s.e.Effects.Stream.Offset }

// EndMessage hands on the message's part of the stream.
func (s *Stream) EndMessage() {
	if s.e.Mode.Replica {
		s.resumeBatches()
		s.sendDueAck()
	} else {
		s.attendWaiters()
	}
	if s.Voter != nil {
		s.Voter.EndTurn()
	}
	if s.Voter == nil || !s.Voter.HoldsStream() {
		s.Flush()
	}
	s.silenceReplicas()
}

func (s *Stream) everySecond() {
	s.e.After(time.Second, s.everySecond)
	s.link.ackDue = true
	s.CountGoodReplicas()
	s.sampleTraffic()
}

// Flush hands the replication actor the stream's bytes so far.
func (s *Stream) Flush() {
	b, sink := &s.backlog, &s.e.Effects.Stream
	if sink.Pending() == 0 {
		return
	}
	next := b.takeSpare()
	next.Data = sink.Take(next.Data)
	next.Generation = b.generation
	next.Written = s.e.Effects.Written
	next.Db = int64(s.e.StreamDB())
	s.measureBuffers()
	s.e.Send(tree.Replication, next)
}

func (b *backlog) takeSpare() *pb.BacklogAppend {
	last := len(b.spare) - 1
	if last < 0 {
		return &pb.BacklogAppend{}
	}
	spare := b.spare[last]
	b.spare[last] = nil
	b.spare = b.spare[:last]
	return spare
}

func (s *Stream) backlogReported(report *pb.BacklogReport) {
	b := &s.backlog
	b.spare = append(b.spare, report.Spent[:min(len(report.Spent), maxSpareAppends-len(b.spare))]...)
	b.heldFrom = report.HeldFrom
	s.traffic.bytesOut += report.SentBytes
	s.measureBuffers()
}

func (s *Stream) backlogSize() int64 {
	const smallest = 16 << 10
	return max(s.settings().ReplBacklogSize, smallest)
}

// oldestHeld returns the offset that the backlog begins at.
func (s *Stream) oldestHeld() int64 {
	if s.backlog.heldFrom >= 0 && len(s.replicas.connected) > 0 {
		return min(s.backlog.first, s.backlog.heldFrom)
	}
	return s.backlog.first
}

func (s *Stream) measureBuffers() {
	b := &s.backlog
	b.first = max(b.first, s.Offset()-s.backlogSize())
	if !s.order.View.Recorded {
		b.first = s.Offset()
	}
	s.e.Stats.BacklogBytes = s.Offset() - b.first
	s.e.Stats.ReplicaBufferBytes = b.first - s.oldestHeld()
}

// ClientClosed tells the actors that have an interest in a connection.
func (s *Stream) ClientClosed(client *engine.Client) {
	if client == s.link.client {
		s.e.Send(tree.Replication, &pb.LinkEvent{Session: s.link.session, Stage: pb.LinkStage_LINK_STAGE_DOWN, Reason: "it was closed here"})
		s.closeLink()
		return
	}
	interested := s.owners.Peek(client)
	if interested == nil {
		return
	}
	s.removeReplica(client)
	for _, owner := range *interested {
		s.e.Send(owner, &pb.ConnectionClosed{Connection: client.ID})
	}
}
