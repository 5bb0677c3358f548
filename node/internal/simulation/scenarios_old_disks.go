package simulation

import (
	"slices"
	"time"
)

// In these a voter comes back from an old copy of its whole disk, and so cannot know what it has lost.

// masterOnDiskOfAMomentAgo loses a write before the master has told anyone that it had synced it.
func masterOnDiskOfAMomentAgo(w *world) {
	g := w.formQuorum()
	master := g.servers[0]
	g.write(master, 1, 0)
	old := master.backUp()
	g.write(master, 1, 0)
	master.rollBack(old)
	master.start()
	g.expectNothingLost()
}

// loseAllButOneCopy leaves three voters down, and ten acknowledged writes on the intact one alone.
func (g *group) loseAllButOneCopy(intact, lagging, stale *machine) {
	g.replicate(g.servers[0], 10)
	lagging.kill()
	time.Sleep(time.Second)
	old := stale.backUp()
	g.replicate(g.servers[0], 10)
	kill(stale, intact)
	stale.rollBack(old)
}

// oldDiskAndLaggingVoter has a majority that lacks writes up before the one voter that has them.
func oldDiskAndLaggingVoter(w *world, staleIndex, intactIndex int) {
	g := w.formQuorum()
	stale, lagging, intact := g.servers[staleIndex], g.servers[1], g.servers[intactIndex]
	g.loseAllButOneCopy(intact, lagging, stale)
	start(stale, lagging)
	time.Sleep(4 * time.Second)
	intact.start()
	g.expectNothingLost()
}

// majorityComesAndGoes has that majority crash during the wait, and return after it would have ended.
func majorityComesAndGoes(w *world) {
	g := w.formQuorum()
	intact, lagging, stale := g.servers[0], g.servers[1], g.servers[2]
	g.loseAllButOneCopy(intact, lagging, stale)
	start(stale, lagging)
	time.Sleep(4 * time.Second)
	kill(stale, lagging)
	time.Sleep(5 * time.Second)
	start(stale, lagging)
	time.Sleep(4 * time.Second)
	intact.start()
	g.expectNothingLost()
}

// onlyCompleteVoterReturnsTooLate outlasts the wait. The group goes on without writes, which it must rescue.
func onlyCompleteVoterReturnsTooLate(w *world, staleIndex, intactIndex int) {
	g := w.formQuorum()
	stale, lagging, intact := g.servers[staleIndex], g.servers[1], g.servers[intactIndex]
	g.loseAllButOneCopy(intact, lagging, stale)
	start(stale, lagging)
	w.await(time.Minute, "the majority serves", func() bool {
		return slices.ContainsFunc([]*machine{stale, lagging}, func(m *machine) bool { return m.info("replication")["quorum_state"] == "serving" })
	})
	intact.start()
	g.settleUnaided()
	lost, rescued := g.lackedBy(g.master()), g.rescued()
	dropped := lost.where(func(write int) bool { return !rescued[write] })
	if len(lost) == 0 || len(dropped) > 0 {
		w.failf("the master lacks %v, and %v are in no rescue file", lost, dropped)
	}
}

// unwatchedMasterOnOldDisk has a lagging voter that would elect it, and no beat after the writes.
func unwatchedMasterOnOldDisk(w *world) {
	g := w.deploy(layout{servers: three(voter)})
	master, lagging := g.servers[0], g.servers[1]
	start(g.servers...)
	w.await(formTime, "the replicas follow the first master", func() bool { return g.checkServers(master) == nil })
	lagging.kill()
	time.Sleep(time.Second)
	old := master.backUp()
	g.write(master, 2, 0)
	time.Sleep(5 * time.Millisecond)
	master.rollBack(old)
	start(master, lagging)
	w.await(time.Minute, "the servers follow one that takes writes", func() bool {
		return slices.ContainsFunc(g.servers, func(m *machine) bool { return g.checkServers(m) == nil })
	})
	lost := g.lackedBy(master)
	if len(lost) > 0 {
		w.failf("%v were acknowledged, and are lost", lost)
	}
}

// voterStaysAwayAfterPowerCut shows that a majority serves without the voter that it has waited for.
func voterStaysAwayAfterPowerCut(w *world) {
	g := w.formQuorum()
	g.write(g.servers[0], 10, 0)
	cutPower(g.machines()...)
	start(g.servers[1:]...)
	start(g.sentinels...)
	began := time.Now()
	g.awaitFailover(g.servers[0])
	if time.Since(began) > 10*time.Second {
		w.failf("two of the three voters took %v to serve", time.Since(began))
	}
	g.heal()
	g.expectNothingLost()
}
