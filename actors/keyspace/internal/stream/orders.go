package stream

import (
	"strings"

	"google.golang.org/protobuf/proto"

	"github.com/understudy-db/understudy/actors/internal/position"
	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/internal/session"
	"github.com/understudy-db/understudy/actors/internal/tree"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const (
	holdPause       = "stream"
	rolePause       = "role"
	handoverChannel = "__sentinel__:handover"
)

func (s *Stream) obey(order *pb.StreamOrder) {
	previous := s.order
	// What the sink has collected belongs to the stream as it was.
	s.Flush()
	s.order = order
	if order.Link.GetSession() != s.link.session {
		s.closeLink()
	}
	s.takeStream(order)
	if order.Mark != nil {
		s.takeMark(order.Mark, previous.Mark == nil)
	}
	s.takeRole(order)
	if order.Link.GetSession() != previous.Link.GetSession() && order.Link != nil {
		s.openLink(order.Link)
	}
	s.pause(holdPause, engine.PauseWrites, order.HoldsStream)
	s.pause(rolePause, engine.PauseAll, s.awaitsRole())
	if previous.PostponesWrites && !order.PostponesWrites {
		s.e.ResumePostponed()
	}
	if order.ClosesClients {
		s.closeClients()
	}
	if order.RewritesConfig {
		s.rewriteConfig()
	}
	if order.Emits {
		s.e.Effects.Stream.Append(order.Append)
	}
	s.listReplicas()

	settled := &pb.StreamSettled{Id: order.Id, MasterHeardAtMs: s.link.heardAtMs}
	settled.HandoverHeard = order.AsksForHandover && s.askForHandover()
	if order.StepsDown && s.e.Settings.Cluster.Enabled {
		s.e.Send(tree.Cluster, &pb.ClusterStepDown{})
		settled.HandoverHeard = true
	}
	s.Flush()
	s.measureBuffers()
	settled.Point = s.e.StreamPoint()
	s.e.Send(tree.Replication, settled)
}

func (s *Stream) pause(owner string, level engine.PauseLevel, wanted bool) {
	if !wanted {
		level = engine.NotPaused
	}
	s.e.Pause(owner, level)
}

func (s *Stream) takeStream(order *pb.StreamOrder) {
	mark, sink := &s.e.Mark, &s.e.Effects.Stream
	if sink.Enabled != order.Emits {
		mark.DB = s.e.StreamDB()
		sink.Enabled = order.Emits
		sink.Reselect()
	}
	restart := order.Restart
	if restart != nil {
		sink.Offset = restart.Offset
		sink.Reselect()
		s.e.Effects.Written = restart.Written
		mark.DB = int(min(restart.Db, int64(len(s.e.Databases())-1)))
		s.backlog = backlog{generation: restart.Generation, first: restart.Offset, heldFrom: -1}
		s.link.synced = syncedOffsets{}
	}
}

func (s *Stream) takeMark(wanted *pb.DataPosition, first bool) {
	mark := &s.e.Mark
	mark.ReplicationID = wanted.ReplicationId
	mark.History = wanted.History
	mark.Epoch = wanted.Epoch
	stamp := position.ParseStamp(wanted.Lineage)
	// The entry changes with the stream, so after the start only the keyspace knows the one in force.
	if !first || mark.Stamp().Entry != "" {
		stamp.Entry = mark.Stamp().Entry
	}
	mark.SetStamp(stamp)
}

func (s *Stream) takeRole(order *pb.StreamOrder) {
	if order.MasterHost == "" {
		s.link.heardAtMs = 0
	}
	s.e.SetReplica(order.MasterHost != "")
	// CONFIG GET and CONFIG REWRITE go by the settings.
	own := s.settings()
	if own.MasterHost != order.MasterHost || own.MasterPort != order.MasterPort {
		own.MasterHost, own.MasterPort = order.MasterHost, order.MasterPort
		s.e.AnnounceSettings()
	}
}

func (s *Stream) closeClients() {
	for client := range s.e.EachClient {
		ordinary := client.Kind == engine.Connection && !client.Has(engine.IsReplica|engine.IsMonitor)
		if ordinary && !redis.IsSentinelName(client.Name) {
			// Replies to writes that were made must still get there.
			s.e.CloseAfterReply(client)
		}
	}
}

func (s *Stream) rewriteConfig() {
	path := s.e.Settings.Process.ConfigFile
	if path == "" {
		return
	}
	request := &pb.FileRequest{Task: pb.FileTask_FILE_TASK_REWRITE_CONFIG, Settings: proto.CloneOf(s.e.Settings)}
	s.e.RequestFile(request, func(answer *pb.FileAnswer) {
		if answer.Error != "" {
			s.e.Log.Warn("Could not save the new master to " + path + ", so after a restart this server must find it again: " + answer.Error)
		}
	})
}

// askForHandover publishes the run id to this server's subscribers alone, and reports whether it has any.
func (s *Stream) askForHandover() bool {
	_, runID, _ := strings.Cut(s.e.InfoSection("server"), "run_id:")
	runID, _, _ = strings.Cut(runID, "\r")
	return s.hub.Publish(session.Channel, []byte(handoverChannel), []byte(runID)) > 0
}

// Follow asks for the server to become a replica, for a cluster. No command runs until it has.
func (s *Stream) Follow(host string, port int64, trust pb.Trust) {
	s.requestRole(&pb.RoleRequest{Host: host, Port: port, Trust: trust})
}

// Promote asks for the server to become a master in the same way, unless it is one.
func (s *Stream) Promote() {
	if s.requestedMaster != "" {
		s.requestRole(&pb.RoleRequest{})
	}
}

func (s *Stream) requestRole(request *pb.RoleRequest) {
	s.requested++
	s.requestedMaster = request.Host
	request.Id = s.requested
	s.e.Pause(rolePause, engine.PauseAll)
	s.e.Send(tree.Replication, request)
}

func (s *Stream) awaitsRole() bool { return s.order.RoleRequest != s.requested }
