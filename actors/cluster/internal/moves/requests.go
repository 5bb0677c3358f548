package moves

import (
	"errors"
	"fmt"
	"slices"

	"github.com/understudy-db/understudy/actors/internal/ledger"
	"github.com/understudy-db/understudy/actors/internal/slots"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// Request is a move that an operator asks for.
type Request struct {
	ID, Named string
	Slots     slots.Ranges
	Exports   bool
	// Peer is the other side's master.
	Peer *pb.ClusterNode
}

// Start begins moves of distinct slots: all of them, or none.
func (b *Book) Start(now int64, requests []Request) error {
	b.now = now
	switch {
	case b.basis == 0:
		return errors.New("this master is not ready to move slots; try again")
	case len(b.moves)+len(requests) > maxMoves:
		return fmt.Errorf("a node takes part in at most %d moves at once; wait for some to end", maxMoves)
	}
	for _, request := range requests {
		obstacle := b.obstacle(request)
		if obstacle != "" {
			return errors.New(obstacle)
		}
	}
	for _, request := range requests {
		b.begin(request)
	}
	return nil
}

func (b *Book) begin(request Request) *move {
	m := b.add(&move{
		id: request.ID, named: request.Named, slots: request.Slots, exports: request.Exports,
		peer: request.Peer.ShardId, peerNode: request.Peer.Id,
	})
	direction := "from"
	if m.exports {
		direction = "to"
	}
	b.cluster.Notice(fmt.Sprintf("Beginning the move %s of %d slots %s %s.", m.id, m.slots.Len(), direction, m.peerNode))
	return m
}

func (b *Book) obstacle(request Request) string {
	var busy slots.Ranges
	for _, m := range b.moves {
		// Slots that have just been taken may move on. That waits until their source has let go.
		if m.stage != ledger.Taken {
			busy = busy.Union(m.slots.Intersect(request.Slots))
		}
	}
	migrating, importing := b.cluster.Marks()
	switch {
	case request.Exports && !b.owns(request.Slots):
		return "the source does not serve all of the slots; see CLUSTER SHARDS"
	case !request.Exports && b.ownsAny(request.Slots):
		return "the target serves some of the slots already; see CLUSTER SHARDS"
	case len(busy) > 0:
		return fmt.Sprintf("slot %d is moving already; wait for that move to end", busy[0])
	case len(b.moves) >= maxMoves:
		return fmt.Sprintf("a node takes part in at most %d moves at once; wait for some to end", maxMoves)
	}
	for slot := range request.Slots.All() {
		if migrating[slot] != "" || importing[slot] != "" {
			return fmt.Sprintf("slot %d is moving key by key; finish that with redis-cli --cluster fix", slot)
		}
	}
	return b.cluster.Unfit(request.Peer.ShardId)
}

func (b *Book) considerOffer(from *pb.ClusterNode, note *pb.MoveNote) {
	m := b.consider(Request{ID: note.Id, Slots: note.Slots, Peer: from})
	if m != nil {
		m.offered = true
	}
}

func (b *Book) considerWish(from *pb.ClusterNode, note *pb.MoveNote) {
	b.consider(Request{ID: note.Id, Slots: note.Slots, Exports: true, Peer: from})
}

// consider begins this side of a move that the other has begun, or refuses it.
func (b *Book) consider(request Request) *move {
	obstacle := b.obstacle(request)
	if obstacle == "" {
		return b.begin(request)
	}
	// The last move of these slots may have ended there, and be about to end here.
	ending := func(m *move) bool {
		return (m.inDoubt || m.stage == ledger.Given || m.stage == ledger.Taken) && len(m.slots.Intersect(request.Slots)) > 0
	}
	if slices.ContainsFunc(b.moves, ending) {
		return nil
	}
	how := failure("%s", obstacle)
	refused := &move{id: request.ID, slots: request.Slots, exports: request.Exports, peerNode: request.Peer.Id}
	b.callOff(b.add(refused), how)
	return nil
}

// Cancel calls off a move, or with no id all, and counts them. One that has passed its commit point goes on.
func (b *Book) Cancel(now int64, id string) (count int) {
	b.now = now
	for _, m := range slices.Clone(b.moves) {
		switch {
		case id != "" && m.id != id, m.inDoubt, m.stage == ledger.Given, m.stage == ledger.Taken:
			continue
		case m.exports:
			b.callOff(m, cancellation)
		default:
			b.withdraw(m, cancellation)
		}
		count++
	}
	return count
}
