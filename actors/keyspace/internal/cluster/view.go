package cluster

import (
	"slices"

	"github.com/understudy-db/understudy/actors/internal/clusterview"
	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/internal/slots"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const pauseOwner = "cluster"

type target struct {
	host  string
	port  int64
	order uint64
}

func (s *Cluster) viewArrived(view *pb.ClusterView) {
	s.traffic.unread, s.pending = 0, view
	s.applyPending()
}

// applyPending waits for a suspended command, under which neither role nor slots may change.
func (s *Cluster) applyPending() {
	view := s.pending
	if view != nil && !s.e.Suspended() {
		s.pending = nil
		s.apply(view)
	}
}

func (s *Cluster) apply(view *pb.ClusterView) {
	before, wasMine := s.View, slots.Ranges(s.Me.GetSlots())
	moved := s.Update(view)
	s.mover.Order(view.MoveOrders)
	s.obeyMoveOrders()
	if moved {
		s.findStrays(wasMine, before.GetMigrating())
	}
	if moved || view.Following != before.Following {
		s.hub.DropShardChannels(func(channel string) bool { return !s.InShard(slots.Of([]byte(channel))) })
	}
	if moved || view.Ok != before.Ok {
		s.redirectWaiters()
	}
	s.takeRole()
	s.tendStrays()
	// The pause ends after the role has changed, so that the writes it held are redirected.
	s.takePause()
	if view.WatchOffset != before.GetWatchOffset() || view.TimeoutMs != before.GetTimeoutMs() {
		s.report()
	}
	s.mover.Release()
	if s.holding {
		s.holding = false
		s.e.ResumePostponed()
	}
}

// pauseDue lets a MIGRATE that is under way delete its keys first, or a successor would have them too.
func (s *Cluster) pauseDue() bool {
	wanted := s.View.GetPause()
	return wanted != s.pause && (wanted == 0 || !s.e.Shipping())
}

func (s *Cluster) takePause() {
	if !s.pauseDue() {
		return
	}
	s.pause = s.View.Pause
	level := engine.PauseWrites
	if s.pause == 0 {
		level = engine.NotPaused
	}
	s.e.Pause(pauseOwner, level)
	s.report()
}

func (s *Cluster) obeyMoveOrders() {
	if !s.e.Suspended() {
		s.mover.Obey()
	}
}

// keysOf returns copies of up to limit keys of a slot.
func (s *Cluster) keysOf(slot, limit int) (keys [][]byte) {
	if s.e.Store.Hidden(slot) {
		return nil
	}
	s.db().Data.InShard(slot, func(key store.KeyView) bool {
		if len(keys) < limit {
			keys = append(keys, slices.Clone(key.Key))
		}
		return len(keys) < limit
	})
	return keys
}

func (s *Cluster) takeRole() {
	if s.Master == nil {
		s.followed = target{}
		s.replication.Promote()
		return
	}
	node := s.Master.Node
	next := target{node.Ip, clusterview.Port(node, s.e.Settings.Tls.Replication), s.View.Following}
	if next == s.followed {
		return
	}
	trust := pb.Trust_TRUST_AUTOMATIC
	s.followed = next
	if s.View.Adopting {
		trust = pb.Trust_TRUST_EXPLICIT
	}
	s.replication.Follow(next.host, next.port, trust)
}

// redirectWaiters ends the waits on keys that this node no longer serves.
func (s *Cluster) redirectWaiters() {
	for client := range s.e.EachClient {
		waiting := client.Waiting()
		if waiting.Spec == nil {
			continue
		}
		s.refs, _ = waiting.Spec.AppendKeys(s.refs[:0], waiting.Args)
		if len(s.refs) == 0 {
			continue
		}
		slot := slots.Of(waiting.Args[s.refs[0].Index])
		reads := client.Has(engine.ReadsFromReplica) && waiting.Spec.Flags&redis.Write == 0
		var err error
		switch owner := s.Owner(slot); {
		case !s.View.Ok:
			err = errDown
		case owner == s.Me || s.View.Importing[uint32(slot)] != "" || reads && s.InShard(slot):
			continue
		case owner == nil:
			err = errUnserved
		default:
			err = s.reportFor(client).Redirect("MOVED", slot, owner)
		}
		s.e.Resume(client, func(*engine.Call) error { return err })
	}
}
