package core

import (
	"maps"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/understudy-db/understudy/actors/internal/slots"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// Myself returns the own record.
func (c *Core) Myself() *pb.ClusterNode { return c.me.ClusterNode }

// Owner returns the record of a slot's owner, or nil.
func (c *Core) Owner(slot uint32) *pb.ClusterNode {
	n := c.owners[slot]
	if n != nil {
		return n.ClusterNode
	}
	return nil
}

// OK reports whether the node would serve.
func (c *Core) OK() bool { return c.ok }

// Digest is equal on nodes that hold the same records.
func (c *Core) Digest() uint64 { return c.digest }

// Size returns the number of known nodes.
func (c *Core) Size() int { return len(c.list) }

// Route returns the address of another known node. It is not worth sending to a failing one.
func (c *Core) Route(id string) (address string, known, failing bool) {
	n := c.nodes[id]
	if n != nil && n != c.me {
		return n.address, true, n.suspected
	}
	return "", false, false
}

// Audience lists the other nodes that can be reached, or only those of this node's shard.
func (c *Core) Audience(shardOnly bool) (ids []string) {
	for _, n := range c.list {
		inShard := n.MasterId == c.me.Id || !c.me.isMaster() && (n.Id == c.me.MasterId || c.isSibling(n))
		if n != c.me && !n.suspected && (inShard || !shardOnly) {
			ids = append(ids, n.Id)
		}
	}
	return ids
}

// View describes the cluster for the keyspace.
func (c *Core) View() *pb.ClusterView {
	h := &c.handover
	view := &pb.ClusterView{
		Myself: c.me.Id, Members: make([]*pb.ClusterMember, 0, len(c.list)+len(c.meetings)),
		Migrating: maps.Clone(c.migrating), Importing: maps.Clone(c.importing),
		CurrentEpoch: c.currentEpoch, Ok: c.ok, Layout: c.layout, TimeoutMs: c.config.TimeoutMs,
		Following: c.local.following, Adopting: c.local.adopting, Loaded: c.local.loaded,
		WatchOffset: h.endAt != 0 && h.successor == nil, Forming: c.forming(), FileError: c.disk.file,
		MoveOrders: c.book.Orders(), MoveReports: c.book.Reports(),
	}
	if h.successor != nil {
		view.Pause = h.stamp
	}
	for _, n := range c.list {
		view.Members = append(view.Members, &pb.ClusterMember{
			Node: n.ClusterNode, Slots: n.owned, Suspected: n.suspected, Failed: n.failedAt != 0, Offset: n.offset,
			ConnectedAtMs: n.connectedAt, PingSentMs: n.waitingSince, PongReceivedMs: n.pongAt, FailureReports: int64(c.countReports(n)),
		})
	}
	for _, m := range c.meetings {
		view.Members = append(view.Members, &pb.ClusterMember{Node: m.shown, Handshake: true})
	}
	return view
}

// State returns what must be stored.
func (c *Core) State() *pb.ClusterState {
	state := &pb.ClusterState{
		Myself: c.me.Id, CurrentEpoch: c.currentEpoch, LastVoteEpoch: c.lastVoteEpoch, Adopting: c.local.adopting,
		Migrating: maps.Clone(c.migrating), Importing: maps.Clone(c.importing), Nodes: make([]*pb.ClusterNode, len(c.list)),
		RetiredVoter: c.shard.retired,
	}
	for i, n := range c.list {
		state.Nodes[i] = n.ClusterNode
		if slices.Equal(n.owned, n.Slots) {
			continue
		}
		// Claims that have lost are left out, so that the file gives each slot one owner.
		var upheld slots.Ranges
		for slot := range ranges(n.Slots).All() {
			if c.owners[slot] == n {
				upheld = upheld.Extend(slot, slot)
			}
		}
		state.Nodes[i] = proto.CloneOf(n.ClusterNode)
		state.Nodes[i].Slots = upheld
	}
	return state
}

func (c *Core) restore(state *pb.ClusterState) {
	c.currentEpoch, c.lastVoteEpoch, c.local.adopting = state.CurrentEpoch, state.LastVoteEpoch, state.Adopting
	c.shard.retired = state.RetiredVoter
	maps.Copy(c.migrating, state.Migrating)
	maps.Copy(c.importing, state.Importing)
	for _, stored := range state.Nodes {
		// The file keeps only part of a record, so the original must outrank this copy.
		record := proto.CloneOf(stored)
		record.Version = (max(record.Version, 1) - 1) | 1
		record.Generation, record.Loading, record.Stalled, record.Yielding = 0, false, false, false
		record.DiskFailing = false
		n := c.add(record)
		if n.Id == state.Myself {
			c.me = n
		}
	}
	c.resolve()
}
