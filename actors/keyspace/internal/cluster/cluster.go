// Package cluster is the keyspace's side of cluster mode. The cluster actor decides; this routes
// commands by the view that the actor sends, obeys it, and reports back.
//
// A view takes effect between commands, as a whole: slots, role and pause. No command on keys is
// served by a view older than the node timeout, since this master may have been replaced meanwhile.
package cluster

import (
	"fmt"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/understudy-db/understudy/actors/internal/clusterview"
	"github.com/understudy-db/understudy/actors/internal/position"
	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/internal/session"
	"github.com/understudy-db/understudy/actors/internal/slots"
	"github.com/understudy-db/understudy/actors/internal/tree"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command"
	"github.com/understudy-db/understudy/actors/keyspace/internal/commit"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	"github.com/understudy-db/understudy/actors/keyspace/internal/moving"
	"github.com/understudy-db/understudy/actors/keyspace/internal/server/pubsub"
	"github.com/understudy-db/understudy/actors/keyspace/internal/stream"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// hugePayloadBytes is the size from which restoring a key may take noticeable time.
const hugePayloadBytes = 64 << 10

// Cluster is the view in force, and what routing by it needs.
type Cluster struct {
	e           *engine.Engine
	replication *stream.Stream
	hub         *pubsub.Hub
	mover       *moving.Mover
	// commits is nil without durability quorum.
	commits *commit.Commits

	clusterview.Layout
	// pending is a view that came while a command was suspended.
	pending *pb.ClusterView
	result  *pb.ClusterResult
	// started is set once the data files are loaded.
	started bool
	// followed is the master's address and the order under which replication was last aimed.
	followed target
	// pause is the view's, once it is in force.
	pause  int64
	strays strays

	status    *pb.ClusterStatus
	reported  authority
	heartbeat *engine.Timer
	probe     *engine.Client
	traffic   traffic
	stats     slotStats

	router
}

// Install adds the commands, and in cluster mode everything else. Otherwise it returns nil.
func Install(e *engine.Engine, hub *pubsub.Hub, parts moving.Parts) *Cluster {
	s := &Cluster{e: e, replication: parts.Stream, hub: hub, commits: parts.Commits}
	s.addCommands()
	if !e.Settings.Cluster.Enabled {
		return nil
	}
	e.Store.Shard(slots.Count, slots.Of)
	s.mover = moving.Install(e, &s.Layout, parts)
	s.installRouter()
	s.excuseMigrations()
	hub.Relay = s.published
	e.AddInfo("cluster", s.writeInfo)
	engine.Handle(e, s.viewArrived)
	engine.Handle(e, func(result *pb.ClusterResult) { s.result, s.pending = result, nil })
	engine.Handle(e, s.deliver)
	engine.Handle(e, s.straysRescued)
	e.After(0, s.report)
	return s
}

// Start tells the cluster actor what the data files held.
func (s *Cluster) Start() {
	for _, db := range s.e.Databases()[1:] {
		if db.Data.Len() > 0 {
			s.e.Send(tree.Node, &pb.Exit{Error: fmt.Sprintf("You can't have keys in a DB different than DB 0 when in Cluster mode, and DB %d has some.", db.Index)})
			return
		}
	}
	s.started = true
	s.mover.Start()
	s.report()
	s.e.Send(tree.Cluster, &pb.ClusterLoaded{Slots: s.occupiedSlots()})
}

func (s *Cluster) writeInfo(info *redis.Info) {
	if s.View.GetFileError() != "" {
		info.Text("cluster_config_error", s.View.FileError)
	}
}

func (s *Cluster) db() *command.Database { return s.e.Databases()[0] }

func (s *Cluster) keysIn(slot int) int {
	if s.e.Store.Hidden(slot) {
		return 0
	}
	return s.db().Data.ShardLen(slot)
}

// report is the keyspace's sign of life, and brings a fresh view.
func (s *Cluster) report() {
	const quickestMs, slowestMs = 100, 1000
	if s.probe == nil {
		s.probe = s.e.NewClient(engine.Script)
	}
	// A client that has been reset is logged in only if a new connection would be.
	s.e.ResetClient(s.probe)
	link := s.replication.Link()
	s.status = &pb.ClusterStatus{
		Offset: s.replication.Offset(), HasKeys: s.db().Data.Stored() > 0, Loading: s.loading(), LinkUp: link.Up, SilenceMs: -1,
		Following: s.followed.order, Pause: s.pause, NeedsLogin: !s.probe.Has(session.Authenticated),
		PasswordSha256: s.probe.PasswordHashes(),
	}
	if link.Heard {
		s.status.SilenceMs = link.Silence.Milliseconds()
	}
	data, known := s.replication.Position()
	if known {
		s.status.Position = data.String()
	}
	s.reported = authorityOf(data)
	s.traffic.unreported = 0
	status := proto.CloneOf(s.status)
	status.Slots = s.mover.Status()
	s.e.Send(tree.Cluster, status)
	s.heartbeat.Stop()
	s.heartbeat = s.e.After(time.Duration(min(max(s.View.GetTimeoutMs()/4, quickestMs), slowestMs))*time.Millisecond, s.report)
}

func (s *Cluster) loading() bool { return !s.started || s.e.Mode.Loading || s.e.Mode.AsyncLoading }

// Tick reports what has changed, and deletes the keys of lost slots.
func (s *Cluster) Tick() {
	if s.status != nil && s.statusChanged() {
		s.report()
	}
	s.tendStrays()
	s.mover.Release()
	s.forgetLostSlots()
}

func (s *Cluster) statusChanged() bool {
	last := s.status
	data, _ := s.replication.Position()
	return last.Loading != s.loading() || last.LinkUp != s.replication.Link().Up ||
		last.HasKeys != (s.db().Data.Stored() > 0) || s.reported != authorityOf(data)
}

// authority is the part of a position whose change cannot wait for the next sign of life.
type authority struct {
	lineage         string
	epoch           uint64
	standing        position.Standing
	replica, halted bool
}

func authorityOf(r position.Report) authority {
	return authority{r.Lineage, r.Epoch, r.Standing, r.Replica, r.Halted}
}

// EndMessage takes up a view that had to wait, and reports an offset that is watched.
func (s *Cluster) EndMessage() {
	if s.pending != nil && !s.e.Suspended() {
		s.e.After(0, s.applyPending)
	}
	offsetAwaited := s.View.GetWatchOffset() && s.status.GetOffset() != s.replication.Offset()
	// A replica's fitness to stand turns on these moments: its first sync, and its master's death.
	linkChanged := s.e.Mode.Replica && s.status.GetLinkUp() != s.replication.Link().Up
	if s.pauseDue() && !s.e.Suspended() {
		s.e.After(0, s.takePause)
	}
	if s.mover.Waits() {
		s.e.After(0, s.obeyMoveOrders)
	}
	ledgerChanged := s.mover.EndMessage() && !s.loading()
	if offsetAwaited || linkChanged || ledgerChanged {
		s.report()
	}
}

// excuseMigrations tells the cluster actor before a key is moved, so that it does not take the
// silence that follows for a keyspace that is stuck.
func (s *Cluster) excuseMigrations() {
	for _, name := range []string{"migrate", "restore", "restore-asking"} {
		spec := s.e.Commands.Named(name)
		run := spec.Run
		spec.Run = func(c *engine.Call) error {
			if name != "migrate" && len(c.Args[3]) < hugePayloadBytes {
				return run(c)
			}
			// MIGRATE reports while it waits for the target, and then has the key to delete.
			s.e.Send(tree.Cluster, &pb.ClusterBusy{})
			defer s.e.Send(tree.Cluster, &pb.ClusterBusy{})
			return run(c)
		}
	}
}
