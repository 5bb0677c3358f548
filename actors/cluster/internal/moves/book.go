// Package moves decides what a master's ledger of slots says, and plays either side of atomic
// moves. It has no socket, disk or clock.
//
// A move is a stage in each side's ledger, and notes between the two masters:
//
//	source      target
//	exporting   importing   the snapshot is on its way
//	            copied      made safe, so that whoever succeeds the target has every key
//	            ready       the source has stopped writes, and the last has arrived
//	given                   the commit point
//	            taken       the target claims the slots on the bus
//	-           -           the source has seen that claim, and deletes its keys
//
// A side tells of a stage only once its entry has committed, and repeats itself until the other
// goes on. The source may call the move off until it has given. A target that may have said ready
// never decides alone. Whoever becomes master inherits the moves with the data, and ends each one
// way or the other. An answer about a move that is not in the ledger follows a fresh entry, which a
// deposed master cannot commit.
package moves

import (
	"maps"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/understudy-db/understudy/actors/internal/ledger"
	"github.com/understudy-db/understudy/actors/internal/slots"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// Cluster is the rest of the node's protocol, as moves see it.
type Cluster interface {
	Myself() *pb.ClusterNode
	// Marks returns the slots that are moving key by key.
	Marks() (migrating, importing map[uint32]string)
	// MasterOf returns a shard's master if one is known, and whether any node of the shard is.
	MasterOf(shard string) (node string, exists bool)
	// SlotsOf returns the slots that a shard owns, and SlotsOutside those that all others do.
	SlotsOf(shard string) slots.Ranges
	SlotsOutside(shard string) slots.Ranges
	// Supported reports whether a majority of the masters answers this one.
	Supported() bool
	// Lossless reports whether a committed entry survives every failover.
	Lossless() bool
	// Unfit says why slots cannot move between this shard and another, if that is so.
	Unfit(shard string) string
	// TimeoutMs is the node timeout.
	TimeoutMs() int64

	// Claim takes slots under an epoch above all that are known.
	Claim(set slots.Ranges)
	// RaiseFloor keeps replicas that lack a revision from being elected.
	RaiseFloor(revision uint64)
	// Emptied follows the move that took this shard's last slot.
	Emptied(taker string)
	Tell(node string, note *pb.MoveNote)
	Notice(text string)
}

// Book is one node's ledger and moves. It is idle until Adopt.
type Book struct {
	cluster Cluster
	now     int64
	// status is the keyspace's last word, and basis the one whose ledger was adopted, or zero.
	status *pb.LedgerStatus
	basis  uint64

	revision uint64
	// due asks for an entry even if it says nothing new.
	due    bool
	ledger *pb.SlotLedger
	stale  slots.Ranges
	orders *pb.MoveOrders

	moves   []*move
	answers []answer
	history []*pb.MoveReport
}

// New returns an idle book.
func New(cluster Cluster) *Book { return &Book{cluster: cluster} }

// Basis names the keyspace's ledger that the book goes on from. It is zero while idle.
func (b *Book) Basis() uint64 { return b.basis }

// Revision is that of the latest entry.
func (b *Book) Revision() uint64 { return b.revision }

// Orders returns the latest orders for the keyspace, or nil.
func (b *Book) Orders() *pb.MoveOrders { return b.orders }

// Busy reports whether Tend has work that time alone brings on.
func (b *Book) Busy() bool { return len(b.moves)+len(b.answers) > 0 }

// Moving returns the slots of all moves.
func (b *Book) Moving() (set slots.Ranges) {
	for _, m := range b.moves {
		set = set.Union(m.slots)
	}
	return set
}

// Repeat has the ledger entered again, for a replica that may have ignored it so far.
func (b *Book) Repeat() { b.due = true }

// Discard has the keys of slots deleted that the shard does not own.
func (b *Book) Discard(set slots.Ranges) { b.stale = b.stale.Union(set) }

// Adopt goes on from the ledger that a master's data has, with revisions above a given one.
func (b *Book) Adopt(now int64, status *pb.LedgerStatus, above uint64) {
	b.Resign(now, "its data was loaded again")
	found := status.Ledger
	b.status, b.basis = status, status.Basis
	b.revision = max(b.revision, above, found.GetRevision())
	b.ledger, b.due = found, found != nil
	b.stale = found.GetStale()
	if found.GetShard() != b.cluster.Myself().ShardId {
		// The data comes from another shard, whose moves are none of this one's business.
		b.stale = b.stale.Union(ledger.At(found, ledger.Importing))
		return
	}
	for _, entry := range found.Moves {
		b.inherit(entry)
	}
}

// Resign leaves the moves to whoever leads the shard next.
func (b *Book) Resign(now int64, why string) {
	b.now = now
	for _, m := range slices.Clone(b.moves) {
		b.interrupt(m, why)
	}
	b.basis, b.ledger, b.stale, b.orders, b.answers = 0, nil, nil, nil, nil
}

// Tend does whatever has become due, and reports whether the orders have changed.
func (b *Book) Tend(now int64, status *pb.LedgerStatus) (changed bool) {
	b.now, b.status = now, status
	if status.Trimmed && status.Ledger.GetRevision() == b.revision {
		b.stale = b.stale.Minus(status.Ledger.GetStale())
	}
	for _, m := range slices.Clone(b.moves) {
		if m.exports {
			b.tendExport(m)
		} else {
			b.tendImport(m)
		}
	}
	b.sendAnswers()
	b.enter()
	orders := b.makeOrders()
	if sameOrders(orders, b.orders) {
		return false
	}
	b.orders = orders
	return true
}

func (b *Book) committed(revision uint64) bool { return b.status.Committed >= revision }

// nextEntry has an entry made at the end of this turn, and returns its revision.
func (b *Book) nextEntry() uint64 {
	b.due = true
	return b.revision + 1
}

// enter makes a new ledger if there is anything new to say.
func (b *Book) enter() {
	me := b.cluster.Myself()
	migrating, importing := b.cluster.Marks()
	next := &pb.SlotLedger{Shard: me.ShardId, Revision: b.revision + 1, ConfigEpoch: me.ConfigEpoch}
	for _, m := range b.moves {
		if m.stage != notEntered {
			next.Moves = append(next.Moves, &pb.SlotMove{Id: m.id, Stage: m.stage, Peer: m.peer, Slots: m.slots})
		}
	}
	next.Owned = slots.Ranges(me.Slots).Union(ledger.At(next, ledger.Taken)).Minus(ledger.At(next, ledger.Given))
	b.stale = b.stale.Minus(next.Owned)
	if len(b.stale) > 0 {
		for slot := range importing {
			b.stale = b.stale.Minus(slots.Ranges{slot, slot})
		}
	}
	next.Stale = b.stale
	last := b.ledger
	sameSlots := slices.Equal(next.Owned, last.GetOwned()) && slices.Equal(next.Stale, last.GetStale())
	sameMarks := maps.Equal(migrating, last.GetMigrating()) && maps.Equal(importing, last.GetImporting())
	sameAuthority := last == nil || last.Shard == next.Shard && last.ConfigEpoch == next.ConfigEpoch
	if sameSlots && sameMarks && sameAuthority && !b.due {
		return
	}
	next.Migrating, next.Importing = maps.Clone(migrating), maps.Clone(importing)
	b.ledger, b.revision, b.due = next, next.Revision, false
}

func (b *Book) makeOrders() *pb.MoveOrders {
	orders := &pb.MoveOrders{Basis: b.basis, Ledger: b.ledger}
	for _, m := range b.moves {
		switch {
		case m.inDoubt && m.stage == ledger.Exporting:
			orders.Doubtful = m.slots.Union(orders.Doubtful)
		case m.inDoubt:
		case m.stage == ledger.Exporting:
			orders.Secure = max(orders.Secure, m.since)
			if m.accepted {
				orders.Exports = append(orders.Exports, &pb.MoveExport{Id: m.id, Node: m.peerNode, Slots: m.slots, Seal: m.sealing})
			}
		case m.stage == ledger.Copied:
			orders.Secure = max(orders.Secure, m.since)
		}
	}
	return orders
}

func sameOrders(a, b *pb.MoveOrders) bool {
	sameExport := func(x, y *pb.MoveExport) bool { return proto.Equal(x, y) }
	return b != nil && a.Ledger == b.Ledger && a.Secure == b.Secure &&
		slices.Equal(a.Doubtful, b.Doubtful) && slices.EqualFunc(a.Exports, b.Exports, sameExport)
}
