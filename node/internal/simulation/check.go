package simulation

import (
	"maps"
	"slices"
)

// check holds a settled group to the promise of its durability mode. It returns the acknowledged
// writes that the master lacks.
func (g *group) check() (lost writeSet) {
	w, master := g.world, g.master()
	if master == nil {
		w.failf("the group had settled, and has no master now")
	}
	list, err := master.list(listKey)
	w.must(err)
	operations := g.history.all()
	w.must(checkContent(operations, list))
	lost = acknowledgedIn(operations)
	w.journal.count("acknowledged writes", len(lost))
	for _, write := range list {
		delete(lost, write)
	}
	if g.quorum {
		w.must(checkLinearizable(operations, list))
		return lost
	}
	for _, m := range g.servers {
		m.ledger.note(m.disk.Files())
	}
	g.checkRescued(g.servers, master, lost)
	g.checkNoNeedlessLoss(g.servers, master, lost)
	return lost
}

func (g *group) rescued() writeSet {
	rescued := writeSet{}
	for _, m := range g.servers {
		maps.Copy(rescued, m.ledger.rescued(m.disk.Files()))
	}
	return rescued
}

// checkRescued wants each lost write that reached a surviving disk to be in a rescue file. A cache
// has only the snapshots of its syncs there and writes no such file, but must log that it drops writes.
func (g *group) checkRescued(servers []*machine, master *machine, lost writeSet) {
	rescued := g.rescued()
	g.world.journal.count("rescued writes", len(lost.where(func(write int) bool { return rescued[write] })))
	for _, m := range servers {
		dropped := lost.where(func(write int) bool { return m.ledger.hasReached(write) && !rescued[write] })
		excused := m.ledger.isCache && g.world.journal.hasLogged(m.name, "without a rescue file: this server keeps no data files")
		if len(dropped) > 0 && !excused {
			g.world.failf("%v were acknowledged and reached the disk of %s, and are neither on the master %s nor in a rescue file", dropped, m, master)
		}
	}
}

// checkNoNeedlessLoss wants a write that every server had on its disk to be on the master, since no
// choice among them could lose it. A server that has lost its whole disk is no choice until it has
// synced, so it counts as having what it had.
func (g *group) checkNoNeedlessLoss(servers []*machine, master *machine, lost writeSet) {
	if g.overridden {
		return
	}
	needless := lost.where(func(write int) bool {
		survives := func(m *machine) bool { return m.ledger.hasReached(write) }
		lacked := func(m *machine) bool { return !survives(m) && !m.ledger.destroyed[write] }
		return slices.ContainsFunc(servers, survives) && !slices.ContainsFunc(servers, lacked)
	})
	if len(needless) > 0 {
		g.world.failf("%v were on the disk of every server, and are not on the master %s", needless, master)
	}
}

// expectNothingLost is the ending of most scenarios: one master, no help, and every write on it.
func (g *group) expectNothingLost() {
	g.settleUnaided()
	lost := g.check()
	if len(lost) > 0 {
		g.world.failf("%v were acknowledged, and are not on the master", lost)
	}
}
