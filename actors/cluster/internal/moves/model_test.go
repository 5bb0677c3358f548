package moves

import (
	"fmt"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/understudy-db/understudy/actors/internal/ledger"
	"github.com/understudy-db/understudy/actors/internal/slots"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// state is a point of a shard's stream. A slot's data is the count of its writes, or zero if it lacks keys.
type state struct {
	ledger *pb.SlotLedger
	data   [slotCount]int
}

// shard is a master, whichever node that is, with a model of the bus and the keyspace around its book.
type shard struct {
	w      *world
	record *pb.ClusterNode
	known  map[string]*pb.ClusterNode
	book   *Book

	state
	// stream has every state since the oldest that a failover could go back to.
	stream                 []state
	basis, committed, safe uint64
	obeyed                 *pb.MoveOrders
	progress               map[string]*pb.MoveProgress
}

func (s *shard) Myself() *pb.ClusterNode                         { return s.record }
func (s *shard) Marks() (migrating, importing map[uint32]string) { return nil, nil }
func (s *shard) MasterOf(id string) (string, bool)               { return s.known[id].GetId(), true }
func (s *shard) Supported() bool                                 { return true }
func (s *shard) Lossless() bool                                  { return s.w.lossless }
func (s *shard) Unfit(string) string                             { return "" }
func (s *shard) TimeoutMs() int64                                { return 1000 }
func (s *shard) Emptied(string)                                  {}
func (s *shard) Notice(text string)                              { s.w.note("%.1s: %s", s.record.ShardId, text) }

func (s *shard) edit(change func(own *pb.ClusterNode)) {
	s.record = proto.CloneOf(s.record)
	s.record.Version++
	change(s.record)
	s.known[s.record.ShardId] = s.record
}

func (s *shard) SlotsOf(id string) (set slots.Ranges) {
	set = s.known[id].Slots
	for _, other := range s.known {
		if outranks(other, s.known[id]) {
			set = set.Minus(other.Slots)
		}
	}
	return set
}

func outranks(a, b *pb.ClusterNode) bool {
	return a.ConfigEpoch > b.ConfigEpoch || a.ConfigEpoch == b.ConfigEpoch && a.ShardId < b.ShardId
}

func (s *shard) SlotsOutside(id string) (set slots.Ranges) {
	for other := range s.known {
		if other != id {
			set = set.Union(s.SlotsOf(other))
		}
	}
	return set
}

func (s *shard) newEpoch() (epoch uint64) {
	for _, record := range s.known {
		epoch = max(epoch, record.ConfigEpoch+1)
	}
	return epoch
}

func (s *shard) Claim(set slots.Ranges) {
	s.edit(func(own *pb.ClusterNode) { own.Slots, own.ConfigEpoch = set.Union(own.Slots), s.newEpoch() })
}

// RaiseFloor leaves no successor that lacks the revision.
func (s *shard) RaiseFloor(revision uint64) {
	if !s.w.withoutFloor {
		s.forgetBefore(revision)
	}
}

func (s *shard) forgetBefore(revision uint64) {
	for len(s.stream) > 1 && s.stream[0].ledger.GetRevision() < revision {
		s.stream = s.stream[1:]
	}
}

func (s *shard) Tell(node string, note *pb.MoveNote) {
	s.w.packets = append(s.w.packets, packet{s.record, node, note, s.w.now})
}

func (s *shard) learn(record *pb.ClusterNode) {
	if record.Version <= s.known[record.ShardId].Version {
		return
	}
	s.known[record.ShardId] = record
	kept := s.SlotsOf(s.record.ShardId)
	if !slices.Equal(kept, s.record.Slots) {
		s.edit(func(own *pb.ClusterNode) { own.Slots = kept })
	}
}

func (s *shard) status() *pb.LedgerStatus {
	status := &pb.LedgerStatus{Ledger: s.ledger, Basis: s.basis, Committed: s.committed, Safe: s.safe, Trimmed: true}
	for slot := range slots.Ranges(s.ledger.GetStale()).All() {
		status.Trimmed = status.Trimmed && s.data[slot] == 0
	}
	for _, move := range s.ledger.GetMoves() {
		if s.progress[move.Id] != nil {
			status.Moves = append(status.Moves, s.progress[move.Id])
		}
	}
	return status
}

func (s *shard) tend() { s.book.Tend(s.w.now, s.status()) }

func (s *shard) append() { s.stream = append(s.stream, s.state) }

// obey enters the ordered ledger, and deletes stale and stray keys.
func (s *shard) obey() {
	s.obeyed = s.book.Orders()
	if s.ledger != s.obeyed.Ledger {
		s.ledger = s.obeyed.Ledger
		s.w.note("%s", ledger.Format(s.ledger))
		s.append()
	}
	kept := ledger.Moving(s.ledger).Union(s.ledger.GetOwned())
	for slot, count := range s.data {
		if count != 0 && !kept.Has(uint32(slot)) {
			s.data[slot] = 0
			s.append()
		}
	}
}

func (s *shard) commit() {
	if s.obeyed == nil {
		return
	}
	s.committed = s.ledger.GetRevision()
	if s.w.lossless && !s.w.withoutCommits {
		s.stream = []state{s.state}
	}
	s.safe = s.committed
}

// send takes each export one step on.
func (s *shard) send() {
	for _, export := range s.obeyed.GetExports() {
		target := s.w.node(export.Node)
		if s.progress[export.Id] == nil {
			s.progress[export.Id] = &pb.MoveProgress{Id: export.Id}
		}
		own := s.progress[export.Id]
		if own.Sealed || own.Error != "" {
			continue
		}
		if target == nil || !target.takes(export.Id, own.Copied) {
			own.Error = "the connection broke"
			continue
		}
		for slot := range slots.Ranges(export.Slots).All() {
			target.data[slot] = s.data[slot]
		}
		target.append()
		own.Copied, own.Sealed = true, export.Seal
		target.progress[export.Id] = proto.CloneOf(own)
	}
}

func (s *shard) takes(id string, begun bool) bool {
	at := slices.IndexFunc(s.ledger.GetMoves(), func(move *pb.SlotMove) bool { return move.Id == id })
	return at >= 0 && s.obeyed != nil && (s.progress[id] != nil || !begun && s.ledger.Moves[at].Stage == ledger.Importing)
}

func (s *shard) serves(slot uint32) bool {
	if s.obeyed != s.book.Orders() || !s.SlotsOf(s.record.ShardId).Has(slot) {
		return false
	}
	sealed := func(export *pb.MoveExport) bool {
		return s.progress[export.Id].GetSealed() && slots.Ranges(export.Slots).Has(slot)
	}
	return !ledger.Hidden(s.ledger).Union(s.obeyed.Doubtful).Has(slot) && !slices.ContainsFunc(s.obeyed.Exports, sealed)
}

// failOver puts a node in the master's place that has only a part of the stream.
func (s *shard) failOver() {
	s.stream = s.stream[:1+s.w.random.IntN(len(s.stream))]
	s.state = s.stream[len(s.stream)-1]
	s.w.note("%.1s fails over to revision %d", s.record.ShardId, s.ledger.GetRevision())
	s.edit(func(own *pb.ClusterNode) { own.Id = s.w.newID() })
	if !s.w.lossless {
		// The voters see to it that a candidate has heard of the slots that have left its master.
		for _, other := range s.w.shards {
			s.learn(other.record)
		}
		s.edit(func(own *pb.ClusterNode) { own.ConfigEpoch = s.newEpoch() })
	}
	s.start(s.book.Revision())
}

func (s *shard) start(above uint64) {
	s.basis++
	s.committed, s.safe, s.obeyed, s.progress = 0, 0, nil, map[string]*pb.MoveProgress{}
	s.book = New(s)
	s.book.Adopt(s.w.now, s.status(), above)
	s.tend()
}

func (s *shard) String() string {
	return fmt.Sprintf("%.1s claims %v in epoch %d, and has %v", s.record.ShardId, s.record.Slots, s.record.ConfigEpoch, s.data)
}
