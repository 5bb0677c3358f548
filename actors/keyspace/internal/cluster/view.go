package cluster

import (
	"slices"

	"github.com/understudy-db/understudy/actors/internal/slots"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const pauseOwner = "cluster"

// layout is the view in force, indexed.
type layout struct {
	view       *pb.ClusterView
	me, master *pb.ClusterMember
	// owners has one more than each slot's owner's index among the members, or zero.
	owners []uint16
}

type target struct {
	host  string
	port  int64
	order uint64
}

func (l *layout) owner(slot int) *pb.ClusterMember {
	if index := l.owners[slot]; index != 0 {
		return l.view.Members[index-1]
	}
	return nil
}

func (l *layout) member(id string) *pb.ClusterMember {
	for _, member := range l.view.Members {
		if member.Node.Id == id && !member.Handshake {
			return member
		}
	}
	return nil
}

func (l *layout) replicasOf(master *pb.ClusterMember) (replicas []*pb.ClusterMember) {
	for _, member := range l.view.Members {
		if member.Node.MasterId == master.Node.Id {
			replicas = append(replicas, member)
		}
	}
	return replicas
}

// inShard reports whether a slot belongs to this node or to its master.
func (l *layout) inShard(slot int) bool {
	owner := l.owner(slot)
	return owner != nil && (owner == l.me || owner == l.master)
}

func (s *cluster) viewArrived(view *pb.ClusterView) {
	s.traffic.unread, s.pending = 0, view
	s.applyPending()
}

// applyPending waits for a suspended command, under which neither role nor slots may change.
func (s *cluster) applyPending() {
	if view := s.pending; view != nil && !s.e.Suspended() {
		s.pending = nil
		s.apply(view)
	}
}

func (s *cluster) apply(view *pb.ClusterView) {
	before, wasMine := s.view, slots.Ranges(s.me.GetSlots())
	s.view = view
	s.me = s.member(view.Myself)
	s.master = s.member(s.me.Node.MasterId)
	moved := before == nil || view.Layout != before.Layout
	if moved {
		s.index(wasMine)
	}
	if moved || view.Following != before.Following {
		s.hub.DropShardChannels(func(channel string) bool { return !s.inShard(slots.Of([]byte(channel))) })
	}
	if moved || view.Ok != before.Ok {
		s.redirectWaiters()
	}
	s.takeRole()
	s.deleteStrays()
	// The pause ends after the role has changed, so that the writes it held are redirected.
	if view.Pause != before.GetPause() {
		level := engine.PauseWrites
		if view.Pause == 0 {
			level = engine.NotPaused
		}
		s.e.Pause(pauseOwner, level)
	}
	if view.Pause != before.GetPause() || view.WatchOffset != before.GetWatchOffset() || view.TimeoutMs != before.GetTimeoutMs() {
		s.report()
	}
	if s.holding {
		s.holding = false
		s.e.ResumePostponed()
	}
}

func (s *cluster) index(wasMine slots.Ranges) {
	clear(s.owners)
	for index, member := range s.view.Members {
		for first, last := range slots.Ranges(member.Slots).Spans() {
			for slot := first; slot <= last; slot++ {
				s.owners[slot] = uint16(index + 1)
			}
		}
	}
	if slices.Equal(wasMine, s.me.Slots) {
		return
	}
	for slot := range wasMine.All() {
		if s.isStray(int(slot)) {
			s.strays = append(s.strays, int(slot))
		}
	}
}

func (s *cluster) isStray(slot int) bool {
	owner := s.owner(slot)
	return s.master == nil && owner != nil && owner != s.me && s.keysIn(slot) > 0 && s.view.Importing[uint32(slot)] == ""
}

// deleteStrays runs DEL, so that replicas, the AOF and clients that track keys all hear of it.
func (s *cluster) deleteStrays() {
	if len(s.strays) == 0 || s.e.Suspended() || !s.e.MayDeleteUnasked() {
		return
	}
	const batchKeys = 256
	client, deleted := s.e.NewClient(engine.Script), 0
	for _, slot := range s.strays {
		for left := s.keysIn(slot); left > 0 && s.isStray(slot); left -= batchKeys {
			args := append([][]byte{engine.DeleteVerb(true)}, s.keysOf(slot, batchKeys)...)
			_ = s.e.Execute(client, args) // it cannot fail
			deleted += len(args) - 1
		}
	}
	if s.strays = nil; deleted > 0 {
		s.e.Log.Warn("Deleted " + string(engine.Digits(int64(deleted))) + " keys of slots that another master has taken.")
	}
}

// keysOf returns copies of up to limit keys of a slot.
func (s *cluster) keysOf(slot, limit int) (keys [][]byte) {
	s.db().Data.InShard(slot, func(key store.KeyView) bool {
		if len(keys) < limit {
			keys = append(keys, slices.Clone(key.Key))
		}
		return len(keys) < limit
	})
	return keys
}

func (s *cluster) takeRole() {
	if s.master == nil {
		s.followed = target{}
		s.replication.Promote()
		return
	}
	node := s.master.Node
	next := target{node.Ip, portOf(node, s.e.Settings.Tls.Replication), s.view.Following}
	if next == s.followed {
		return
	}
	trust := pb.Trust_TRUST_AUTOMATIC
	if s.followed = next; s.view.Adopting {
		trust = pb.Trust_TRUST_EXPLICIT
	}
	s.replication.Follow(next.host, next.port, trust)
}

// redirectWaiters ends the waits on keys that this node no longer serves.
func (s *cluster) redirectWaiters() {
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
		reads := client.Has(engine.ReadsFromReplica) && waiting.Spec.Flags&engine.Write == 0
		var err error
		switch owner := s.owner(slot); {
		case !s.view.Ok:
			err = errDown
		case owner == s.me || s.view.Importing[uint32(slot)] != "" || reads && s.inShard(slot):
			continue
		case owner == nil:
			err = errUnserved
		default:
			err = s.redirect("MOVED", slot, owner, client)
		}
		s.e.Resume(client, func(*engine.Call) error { return err })
	}
}
