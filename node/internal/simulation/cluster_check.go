package simulation

import (
	"maps"
	"slices"
)

// check holds a settled cluster to the promise of its mode, and wants each slot whole, with one
// owner. It returns the acknowledged writes that are lost.
func (c *cluster) check() (lost writeSet) {
	lost = writeSet{}
	for _, m := range c.servers {
		m.ledger.note(m.disk.Files())
	}
	for _, s := range c.slots {
		owner, lostHere := c.soleOwner(s), writeSet{}
		for _, key := range s.keys {
			maps.Copy(lostHere, c.checkList(owner, key))
		}
		if !c.quorum {
			c.checkAsynchronous(s, owner, lostHere)
		}
		maps.Copy(lost, lostHere)
	}
	return lost
}

// soleOwner wants one master to claim a slot, and no other shard to be left with keys of it.
func (c *cluster) soleOwner(s *slot) (owner *machine) {
	w := c.world
	for _, shard := range c.shards {
		master := masterOf(shard)
		if master == nil {
			w.failf("the cluster had settled, and %v have no master now", shard)
		}
		members := master.members()
		switch {
		case len(members) == 0:
			w.failf("the cluster had settled, and %s does not answer now", master)
		case !members[0].owns(s):
			w.await(formTime, master.name+" has no keys of slot "+s.String(), func() bool {
				count, err := master.ask("CLUSTER", "COUNTKEYSINSLOT", s.String())
				return err == nil && count.Int == 0
			})
		case owner != nil:
			w.failf("slot %v belongs to both %s and %s", s, owner, master)
		default:
			owner = master
		}
	}
	if owner == nil {
		w.failf("slot %v has no owner", s)
	}
	return owner
}

func (c *cluster) checkList(owner *machine, key string) (lost writeSet) {
	w := c.world
	list, err := owner.list(key)
	w.must(err)
	operations := c.history.on(key)
	err = checkContent(operations, list)
	if err == nil && c.quorum {
		err = checkLinearizable(operations, list)
	}
	if err != nil {
		w.failf("%s: %v", key, err)
	}
	lost = acknowledgedIn(operations)
	w.journal.count("acknowledged writes", len(lost))
	for _, write := range list {
		delete(lost, write)
	}
	return lost
}

// checkAsynchronous gives a slot that has stayed where it was the promise of a group. A move is a
// write at its target, so what counts for one that has moved is that it is whole: it has its
// founding writes, unless a disk has lost them. A key that MIGRATE has handed to a master alone may also share that one's fate.
func (c *cluster) checkAsynchronous(s *slot, owner *machine, lost writeSet) {
	if !s.movedAtomically && !s.movedByKey {
		c.checkRescued(c.shardOf(owner), owner, lost)
		c.checkNoNeedlessLoss(c.shardOf(owner), owner, lost)
		return
	}
	damaged := slices.ContainsFunc(c.servers, func(m *machine) bool { return m.ledger.disksReplaced > 0 })
	missing := lost.where(func(write int) bool { return c.founding[write] && !damaged })
	if s.movedByKey {
		rescued := c.rescued()
		missing = missing.where(func(write int) bool { return !rescued[write] && c.layout.servers[0] == logAlways })
	}
	if len(missing) > 0 && !c.overridden {
		c.world.failf("slot %v is not whole: its owner %s lacks %v", s, owner, missing)
	}
}

// expectNothingLost is the ending of most scenarios: a whole cluster, no help, and every write in it.
func (c *cluster) expectNothingLost() {
	c.settle()
	if c.overridden {
		c.world.failf("the cluster needed an operator")
	}
	lost := c.check()
	if len(lost) > 0 {
		c.world.failf("%v were acknowledged, and are not in the cluster", lost)
	}
}
