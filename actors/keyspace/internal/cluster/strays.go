package cluster

import (
	"fmt"
	"net"
	"slices"
	"strconv"

	"github.com/understudy-db/understudy/actors/internal/clusterview"
	"github.com/understudy-db/understudy/actors/internal/position"
	"github.com/understudy-db/understudy/actors/internal/restore"
	"github.com/understudy-db/understudy/actors/internal/slots"
	"github.com/understudy-db/understudy/actors/internal/tree"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
	"github.com/understudy-db/understudy/proto/rdb"
	"github.com/understudy-db/understudy/proto/resp"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// maxEncodedBytes bounds the keys that are turned into commands at once. More are picked from a
// snapshot, which holds up no client.
const maxEncodedBytes = 4 << 20

// strays are the slots that another shard has taken without their keys. Those are rescued, one
// taker's at a time, and then deleted.
type strays struct {
	found, rescuing, rescued slots.Ranges
}

// findStrays spares a slot that was lost while it was migrating: its new owner lacks the keys that are
// still here. redis-cli --cluster fix does that, and fetches them afterwards.
func (s *Cluster) findStrays(wasMine slots.Ranges, wasMigrating map[uint32]string) {
	if slices.Equal(wasMine, s.Me.Slots) {
		return
	}
	var lost slots.Ranges
	var halfMoved []uint32
	for slot := range wasMine.All() {
		switch {
		case !s.isStray(int(slot)):
		case wasMigrating[slot] == "":
			lost = lost.Extend(slot, slot)
		default:
			halfMoved = append(halfMoved, slot)
		}
	}
	s.strays.found = s.strays.found.Union(lost)
	if len(halfMoved) > 0 {
		// They are marked as importing, like keys that a file has outside the node's slots.
		s.e.Send(tree.Cluster, &pb.ClusterLoaded{Slots: halfMoved})
	}
}

func (s *Cluster) isStray(slot int) bool {
	owner := s.Owner(slot)
	// What a successor has taken stays until the sync with it, which rescues the writes that it lacks.
	elsewhere := owner != nil && owner.Node.ShardId != s.Me.Node.ShardId
	return s.Master == nil && elsewhere && s.keysIn(slot) > 0 && s.View.Importing[uint32(slot)] == "" && !s.mover.Keeps(uint32(slot))
}

func (s *Cluster) tendStrays() {
	if s.e.Suspended() {
		return
	}
	if len(s.strays.rescued) > 0 && s.e.MayDeleteUnasked() {
		s.deleteStrays()
	}
	if len(s.strays.found) > 0 && len(s.strays.rescuing)+len(s.strays.rescued) == 0 {
		s.rescueStrays()
	}
}

func (s *Cluster) rescueStrays() {
	var taker *pb.ClusterMember
	var taken, others slots.Ranges
	for slot := range s.strays.found.All() {
		switch owner := s.Owner(int(slot)); {
		case !s.isStray(int(slot)):
		case taker == nil || taker == owner:
			taker, taken = owner, taken.Extend(slot, slot)
		default:
			others = others.Extend(slot, slot)
		}
	}
	s.strays.found, s.strays.rescuing = others, taken
	if taker == nil {
		return
	}
	port := clusterview.Port(taker.Node, s.e.Settings.Tls.Cluster)
	request := &pb.RescueRequest{
		Requester: tree.Keyspace, Master: net.JoinHostPort(taker.Node.Ip, strconv.FormatInt(port, 10)),
		Fork: position.NoFork, Slots: taken,
	}
	commands, fit := s.restoreCommands(taken)
	if fit {
		request.Stream, request.Fork, request.Offset = [][]byte{commands}, 0, int64(len(commands))
	}
	s.e.Send(tree.Rescue, request)
}

// restoreCommands returns a RESTORE for each key of some slots, if they are few and small enough.
func (s *Cluster) restoreCommands(set slots.Ranges) (commands []byte, fit bool) {
	const leastKeyBytes = 128
	dialect, room := rdb.DialectNamed(s.e.Settings.Persistence.RdbDialect), maxEncodedBytes
	var item store.Item
	for slot := range set.All() {
		if s.keysIn(int(slot)) > room/leastKeyBytes {
			return nil, false
		}
		for _, key := range s.keysOf(int(slot), s.keysIn(int(slot))) {
			s.db().Data.Find(key, &item)
			room -= max(item.MemoryBytes(), leastKeyBytes)
			if room < 0 {
				return nil, false
			}
			args, err := restore.Command(item.Export(), dialect)
			if err != nil {
				return nil, false
			}
			commands = resp.AppendCommand(commands, args...)
		}
	}
	return commands, true
}

func (s *Cluster) straysRescued(*pb.RescueEnded) {
	s.strays.rescuing, s.strays.rescued = nil, s.strays.rescuing
	s.tendStrays()
}

// deleteStrays runs DEL, so that replicas, the AOF and clients that track keys all hear of it.
func (s *Cluster) deleteStrays() {
	s.mover.Obey()
	const batchKeys = 256
	client, deleted := s.e.NewClient(engine.Script), 0
	// A slot that has been won and lost again since its rescue may have newer writes.
	for each := range s.strays.rescued.Minus(s.strays.found).All() {
		slot := int(each)
		for left := s.keysIn(slot); left > 0 && s.isStray(slot); left -= batchKeys {
			args := append([][]byte{command.DeleteVerb(true)}, s.keysOf(slot, batchKeys)...)
			_ = s.e.Execute(client, args) // it cannot fail
			deleted += len(args) - 1
		}
	}
	s.strays.rescued = nil
	if deleted > 0 {
		s.e.Log.Warn(fmt.Sprintf("Deleted %d keys of slots that another master has taken.", deleted))
	}
}
