package core

import (
	"slices"

	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// local is what the core knows of its own keyspace.
type local struct {
	status  *pb.ClusterStatus
	heardAt int64
	// busy excuses the keyspace's silence.
	busy, loaded bool
	// following counts the orders to connect to a master.
	following uint64
	adopting  bool
	// yieldUntil ends the time that a replica gets to be elected, once this master was outranked.
	yieldUntil int64
}

// Report takes the keyspace's status.
func (c *Core) Report(now int64, status *pb.ClusterStatus) {
	c.now = now
	l, before := &c.local, c.local.status
	l.status, l.heardAt, l.busy = status, now, false
	c.me.data, c.me.dataKnown = dataOf(status.Position, status.HasKeys)
	if l.adopting && status.LinkUp && status.Following == l.following {
		l.adopting, c.out.Save = false, true
		c.changed()
	}
	if status.Pause != before.Pause {
		c.confirmPause()
	}
	c.stirred = true
}

// Busy notes that the keyspace is moving a key, which may take any time.
func (c *Core) Busy() { c.local.busy = true }

// Loaded takes the slots that have keys in the data files.
func (c *Core) Loaded(now int64, occupied []uint32) {
	c.now, c.local.loaded = now, true
	c.changed()
	if !c.me.isMaster() {
		return
	}
	// The cluster's file may be all that is left to say who its replicas are, as after an upgrade or
	// the loss of a data disk. Then replication has nobody to ask.
	if len(occupied) == 0 && c.me.needsHeir() && c.me.Voter.GetGroup() == "" && !c.hasShardsHistory() && c.hasHeir() {
		c.notice("This master has started without data. It serves nothing until a replica with data has taken over, or none turns out to have any.")
		c.local.yieldUntil = now + c.config.TimeoutMs
		c.editLightly(func(own *pb.ClusterNode) { own.Yielding = true })
	}
	claimed, marked, moving := 0, 0, c.slotsInMoves()
	for _, slot := range occupied {
		owner := c.owners[slot]
		switch {
		case owner == c.me || c.importing[slot] != "" || moving.Has(slot):
		case owner == nil:
			c.owners[slot] = c.me
			claimed++
		default:
			c.importing[slot], c.out.Save = owner.Id, true
			marked++
		}
	}
	if claimed+marked > 0 {
		c.notice("There are keys here outside this node's slots. It takes %d slots that had no owner, and marks as importing %d that have one.", claimed, marked)
		c.adoptOwners()
	}
}

func (c *Core) hasData() bool {
	return !c.local.adopting && (c.local.status.HasKeys || c.local.status.Loading)
}

// hasHeir reports whether a replica that can be reached has data, or has yet to say. A node that
// was a master without slots may have become one just before the restart.
func (c *Core) hasHeir() bool {
	return slices.ContainsFunc(c.list, func(n *node) bool {
		if n.failing() || n.NoFailover {
			return false
		}
		return n.MasterId == c.me.Id && (n.hasData || !n.heard) || n.isMaster() && !n.isVoter() && n.connectedAt == 0
	})
}

// reviewYield has a replica elected in place of a master that it outranks. That is quicker than the
// master's copying the data back, which goes on meanwhile. The offer stands for a timeout even if
// the copy ends, so that the master does not take writes while votes are on their way.
func (c *Core) reviewYield() {
	l := &c.local
	mayYield := c.me.needsHeir() && c.hasHeir()
	switch {
	case mayYield && c.outranked():
		l.yieldUntil = c.now + c.config.TimeoutMs
		if !c.me.Yielding {
			c.notice("A replica has data that this master lacks. This master serves nothing, and asks for that replica to be elected.")
			c.editLightly(func(own *pb.ClusterNode) { own.Yielding = true })
		}
	case !c.me.Yielding:
	case !mayYield || c.holdsShardsData() && c.due(l.yieldUntil):
		c.notice("No replica within reach has taken over with more data, so this master no longer asks for that.")
		c.editLightly(func(own *pb.ClusterNode) { own.Yielding = false })
	}
}

// holdsShardsData tells a master whose keys were all deleted or moved from one that has lost them.
func (c *Core) holdsShardsData() bool { return !c.me.data.Empty || c.hasShardsHistory() }

// hasShardsHistory is false until the keyspace has reported its position.
func (c *Core) hasShardsHistory() bool {
	data := c.me.data
	return data.Lineage != "" && data.Lineage == c.me.DataLineage && data.Epoch >= c.me.DataEpoch
}

// describeKeyspace keeps the own record's account of the keyspace current.
func (c *Core) describeKeyspace() {
	l := &c.local
	// Only a tick can tell a silent keyspace from a process that did not run.
	stalled := !l.busy && c.due(l.heardAt+c.config.TimeoutMs) && (c.me.Stalled || c.tickedAt == c.now)
	loading := l.status.Loading || !c.me.isMaster() && (l.adopting || l.status.SilenceMs < 0 && l.status.Offset == 0)
	if stalled == c.me.Stalled && loading == c.me.Loading {
		return
	}
	if stalled && !c.me.Stalled {
		c.notice("The keyspace has not answered for %d ms. Telling the cluster to treat this node as down.", c.now-l.heardAt)
	}
	c.editLightly(func(own *pb.ClusterNode) { own.Stalled, own.Loading = stalled, loading })
}
