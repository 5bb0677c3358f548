package core

import (
	"fmt"
	"slices"
	"strconv"

	"github.com/understudy-db/understudy/actors/cluster/internal/moves"
	"github.com/understudy-db/understudy/actors/internal/slots"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// moveHost is the core as a moves.Cluster.
type moveHost struct{ *Core }

func (h moveHost) Marks() (migrating, importing map[uint32]string) { return h.migrating, h.importing }
func (h moveHost) Lossless() bool                                  { return h.config.Quorum }
func (h moveHost) TimeoutMs() int64                                { return h.config.TimeoutMs }
func (h moveHost) Emptied(taker string)                            { h.emptiedBy = h.nodes[taker] }
func (h moveHost) Notice(text string)                              { h.notice("%s", text) }

func (h moveHost) MasterOf(shard string) (id string, exists bool) {
	master := h.shardMaster(shard)
	if master != nil {
		return master.Id, true
	}
	return "", slices.ContainsFunc(h.list, func(n *node) bool { return n.ShardId == shard })
}

func (h moveHost) SlotsOf(shard string) slots.Ranges {
	return h.slotsWhere(func(n *node) bool { return n.ShardId == shard })
}

func (h moveHost) SlotsOutside(shard string) slots.Ranges {
	return h.slotsWhere(func(n *node) bool { return n.ShardId != shard })
}

func (c *Core) slotsWhere(wanted func(*node) bool) (set slots.Ranges) {
	for first, last := range slots.Runs(c.owners[:]) {
		owner := c.owners[first]
		if owner != nil && wanted(owner) {
			set = set.Extend(uint32(first), uint32(last))
		}
	}
	return set
}

// Supported leaves out what cluster-require-full-coverage adds, since the slots that lack a working
// master may be the very ones that are moving.
func (h moveHost) Supported() bool {
	support := 0
	for _, n := range h.list {
		// A master without slots is not held to the timeout otherwise, but here it may have been replaced.
		recent := h.now < n.supportAt+h.config.TimeoutMs
		if n.isVoter() && (n == h.me || h.supports(n) && recent) {
			support++
		}
	}
	return !h.me.Yielding && !h.me.Stalled && (support >= h.quorum() || h.voters == 0)
}

func (h moveHost) Unfit(shard string) string {
	for _, n := range h.list {
		involved := n.ShardId == shard || n.ShardId == h.me.ShardId
		// A record that was read from a file does not say.
		issued := n.Version%2 == 0
		if involved && issued && !n.KeepsLedger {
			return fmt.Sprintf("the node %s at %s:%d runs a release without atomic moves; upgrade it, or move the slots with redis-cli --cluster reshard", n.Id, n.Ip, n.Port)
		}
	}
	return ""
}

func (h moveHost) Claim(set slots.Ranges) {
	if len(set) == 0 {
		return
	}
	for slot := range set.All() {
		h.owners[slot] = h.me
		delete(h.pins, slot)
	}
	h.bumpEpoch()
	h.adoptOwners()
	h.announceAt = 0
}

func (h moveHost) RaiseFloor(revision uint64) {
	if revision > h.me.LedgerFloor && !h.config.Quorum {
		h.edit(func(own *pb.ClusterNode) { own.LedgerFloor = revision })
	}
}

// Tell sends the own record along, so that a word is never heard ahead of the claim that it rests on.
func (h moveHost) Tell(id string, note *pb.MoveNote) {
	to := h.nodes[id]
	if to != nil && to != h.me {
		message := h.message(pb.ClusterKind_CLUSTER_KIND_UPDATE, h.me.ClusterNode)
		message.Move = note
		h.send(to, message)
	}
}

// hearOfMove passes over a master that is known to have been replaced.
func (c *Core) hearOfMove(from *node, note *pb.MoveNote) {
	current := c.book.Basis() == c.local.status.Slots.GetBasis()
	if current && c.me.isMaster() && from.ShardId != c.me.ShardId && c.shardMaster(from.ShardId) == from {
		c.book.Hear(c.now, from.ClusterNode, note)
		c.stirred = true
	}
}

// startMoves returns the id of the last move.
func (c *Core) startMoves(plans []*pb.MovePlan) (id string, err error) {
	if !c.me.isMaster() {
		return "", Refusal("Slots move between masters. Send this to a master.")
	}
	var requests []moves.Request
	for _, plan := range plans {
		peer, err := c.peerFor(plan)
		if err != nil {
			return "", err
		}
		id = c.newID()
		requests = append(requests, moves.Request{ID: id, Named: plan.Named, Slots: plan.Slots, Exports: plan.Node != "", Peer: peer.ClusterNode})
	}
	err = c.book.Start(c.now, requests)
	if err != nil {
		return "", refuse("Can't move the slots: %v", err)
	}
	return id, nil
}

func (c *Core) peerFor(plan *pb.MovePlan) (*node, error) {
	set, exports := ranges(plan.Slots), plan.Node != ""
	peer := c.nodes[plan.Node]
	if !exports {
		peer = c.owners[set[0]]
	}
	switch {
	case exports && len(set.Minus(c.me.owned)) > 0:
		return nil, Refusal("Slots are not served by this node.")
	case exports && peer == nil:
		return nil, refuse("Unknown node name: %s", plan.Node)
	case exports && peer == c.me:
		return nil, Refusal("Target node can not be this node.")
	case !exports && len(set.Intersect(c.me.owned)) > 0:
		return nil, Refusal("this node is already the owner of the slot range")
	case peer == nil:
		return nil, refuse("slot has no owner: %d. Take it with CLUSTER ADDSLOTS.", set[0])
	case !exports && len(set.Minus(peer.owned)) > 0:
		return nil, Refusal("slots belong to different source nodes. Import from one master at a time.")
	case c.shardMaster(peer.ShardId) != peer:
		return nil, refuse("Target node %s is not the master of its shard. Name the master.", peer.Id)
	case peer.ShardId == c.me.ShardId || c.shardMaster(c.me.ShardId) != c.me:
		return nil, Refusal("This node shares its shard id with another master. Move the slots with redis-cli --cluster reshard.")
	case peer.failing():
		return nil, refuse("The node %s does not answer. Move the slots once it is back, or has been replaced.", peer.Id)
	}
	return peer, nil
}

func (c *Core) cancelMoves(id string) (count string) { return strconv.Itoa(c.book.Cancel(c.now, id)) }

// guardMoving refuses a command that would change slots under an atomic move.
func (c *Core) guardMoving(command *pb.ClusterCommand) error {
	moving := c.book.Moving()
	switch {
	case len(moving) == 0:
	case command.Verb == pb.ClusterVerb_CLUSTER_VERB_FLUSH_SLOTS, command.Verb == pb.ClusterVerb_CLUSTER_VERB_REPLICATE:
		return Refusal("Slots are moving to or from this node. Wait for that to end, or run CLUSTER CANCELSLOTMIGRATIONS.")
	default:
		at := slices.IndexFunc(command.Slots, moving.Has)
		if at >= 0 {
			return refuse("Slot %d is in an atomic move. Wait for that to end, or run CLUSTER CANCELSLOTMIGRATIONS.", command.Slots[at])
		}
	}
	return nil
}
