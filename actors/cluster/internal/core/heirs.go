package core

import (
	"maps"
	"slices"
)

// needsHeir is true of a master that must be replaced if it fails: it has slots, or keys of some
// that are on their way.
func (n *node) needsHeir() bool { return n.isVoter() || n.isMaster() && (n.Moving || n.Importing) }

// supersedes orders two masters of one shard.
func (n *node) supersedes(other *node) bool {
	switch {
	case n.deposes(other) || other.deposes(n):
		return n.deposes(other)
	case n.isVoter() != other.isVoter() && n.ConfigEpoch == other.ConfigEpoch:
		return n.isVoter()
	}
	return n.outranks(other)
}

// shardMaster returns the latest master of a shard, or nil.
func (c *Core) shardMaster(shard string) (master *node) {
	for _, n := range c.list {
		if n.ShardId == shard && n.isMaster() && (master == nil || n.supersedes(master)) {
			master = n
		}
	}
	return master
}

// followHeir is for a shard without slots, where no claim tells a master or its replicas that it
// has been replaced.
func (c *Core) followHeir() {
	source := c.me
	if !source.isMaster() {
		source = c.master()
	}
	if source == nil || source.isVoter() || !source.needsHeir() || source.Voter != nil {
		return
	}
	heir := c.shardMaster(source.ShardId)
	if heir != nil && heir != source && heir != c.me {
		c.notice("This shard's master is now %s, so this node becomes its replica.", heir.label())
		c.follow(heir, false)
	}
}

// redirectMarks has slots that move key by key follow the other side through its failovers.
func (c *Core) redirectMarks() {
	heirs := map[string]string{}
	for _, marks := range []map[uint32]string{c.migrating, c.importing} {
		for slot, id := range marks {
			if heirs[id] == "" {
				heirs[id] = c.heirOf(id)
			}
			if heirs[id] != id {
				marks[slot], c.out.Save = heirs[id], true
				c.changed()
			}
		}
	}
}

// heirOf returns the master that has replaced a node, or else the node itself.
func (c *Core) heirOf(id string) string {
	n := c.nodes[id]
	if n == nil || n.isVoter() {
		return id
	}
	heir := c.shardMaster(n.ShardId)
	if heir == nil || heir == c.me {
		return id
	}
	return heir.Id
}

// defendTaken keeps a slot that has been imported key by key. A source that takes a new epoch
// before it has heard of that would otherwise win the slot back, without its keys.
func (c *Core) defendTaken() {
	if len(c.taken) == 0 {
		return
	}
	outbid := false
	for _, slot := range slices.Sorted(maps.Keys(c.taken)) {
		source, owner := c.shardMaster(c.taken[slot]), c.owners[slot]
		switch {
		case source == nil || !ranges(source.Slots).Has(slot) || c.migrating[slot] != "":
			delete(c.taken, slot)
		case owner == source || owner == c.me && source.outranks(c.me):
			c.owners[slot], outbid = c.me, true
		case owner != c.me:
			delete(c.taken, slot)
		}
	}
	if outbid {
		c.bumpEpoch()
		c.adoptOwners()
	}
}
