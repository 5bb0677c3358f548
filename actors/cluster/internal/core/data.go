package core

import (
	"slices"

	"github.com/understudy-db/understudy/actors/internal/position"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// Whose data wins within a shard is the position rule's to say. Two things feed it. Heartbeats
// between the nodes of a shard carry their positions, which rank the replicas. And a master's record
// names its data's lineage and epoch, which every node passes on and stores, so that a replica that
// was away learns of them even while the master is dead. A release without positions sends neither.

// dataOf reads a position, or makes do with whether there are keys.
func dataOf(text string, hasKeys bool) (data position.Report, known bool) {
	data, err := position.Parse(text)
	if err != nil {
		return position.Report{Position: position.Position{Empty: !hasKeys}}, false
	}
	return data, true
}

// unpromotable says why the rule keeps a replica of master from replacing it unasked.
func unpromotable(candidate, master *node) string {
	if !candidate.dataKnown {
		return ""
	}
	furthest := position.Position{Lineage: master.DataLineage, Epoch: master.DataEpoch}
	// A master that has never named its data has had no key, or is of an earlier release.
	furthest.Empty = master.DataLineage == "" && !master.hasData
	return position.Unpromotable(candidate.data, furthest)
}

// precedes reports whether another replica should stand before this one.
func (c *Core) precedes(n *node) bool {
	ahead, behind := n.offset > c.local.status.Offset, n.offset < c.local.status.Offset
	if n.dataKnown && c.me.dataKnown {
		ahead, behind = position.Outranks(n.data.Position, c.me.data.Position), position.Outranks(c.me.data.Position, n.data.Position)
	}
	return ahead || !behind && n.Id < c.me.Id
}

// nameData keeps the lineage and epoch in the own record. They stay as they were while this master
// is blank or in doubt, since its replicas may then hold the shard's real data.
func (c *Core) nameData() {
	data := c.me.data
	lineage, epoch := data.Lineage, data.Epoch
	copied := func(n *node) bool { return n.MasterId == c.me.Id && n.data.Lineage == lineage }
	blank := lineage == "" || data.Empty && !slices.ContainsFunc(c.list, copied)
	inDoubt := blank || data.Loading || data.Replica || data.Standing != position.Leading || c.me.Yielding
	switch {
	case !c.me.isMaster():
		lineage, epoch = "", 0
	case inDoubt:
		return
	}
	if lineage != c.me.DataLineage || epoch != c.me.DataEpoch {
		c.edit(func(own *pb.ClusterNode) { own.DataLineage, own.DataEpoch = lineage, epoch })
	}
}

// namePromotedData names the epoch that a promotion is about to give the data. It must go out with
// the claim to the slots, since the new master may take writes and die before its next record does.
func (c *Core) namePromotedData() {
	data := c.me.data
	if data.Lineage != "" {
		c.edit(func(own *pb.ClusterNode) { own.DataLineage, own.DataEpoch = data.Lineage, data.Epoch+1 })
	}
}

// outranked reports whether this master has found that its data does not win.
func (c *Core) outranked() bool {
	standing := c.me.data.Standing
	return standing == position.Outranked || standing == position.Superseded
}
