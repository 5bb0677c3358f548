package simulation

import "time"

// In these an operator could save nothing that the group cannot, so it must not wait for one.

func onlyCopyOnNewAddress(w *world) {
	g := w.form(layout{servers: three(logAlways)})
	master := g.servers[0]
	g.replicate(master, 10)
	master.moveTo(w.newAddress())
	for _, replica := range g.servers[1:] {
		replica.rebuild()
	}
	g.heal()
	g.expectNothingLost()
}

// masterReturnsUnderNewID has all servers restart from the snapshots of their first syncs, if any.
func masterReturnsUnderNewID(w *world) {
	g := w.form(layout{servers: three(noFiles)})
	former := g.servers[0]
	former.kill()
	g.replicate(g.awaitFailover(former), 10)
	kill(g.servers...)
	g.heal()
	g.settleUnaided()
	g.check()
}

// blankMasterFollowsBlankReplica has a cache's servers all come back empty, with their first configs.
func blankMasterFollowsBlankReplica(w *world) {
	g := w.form(layout{servers: three(noFiles)})
	former := g.servers[0]
	former.kill()
	g.replicate(g.awaitFailover(former), 10)
	for _, m := range g.servers {
		m.rebuild()
	}
	g.heal()
	g.settleUnaided()
	g.check()
}

// strayWritesOutliveTheirWitness restarts the promoted replica, which knew when it had lost its master.
func strayWritesOutliveTheirWitness(w *world, restartsToo bool) {
	g := w.form(layout{servers: three(logAlways)})
	former := g.servers[0]
	g.replicate(former, 10)
	w.partition(g.hosts()[:1], g.hosts()[1:3])
	former.loseDisk()
	former.start()
	time.Sleep(100 * time.Millisecond)
	g.write(former, 1, 0)
	w.partition(g.hosts()[:1], g.hosts()[1:])
	if restartsToo {
		former.kill()
	}
	next := g.awaitFailover(former)
	next.kill()
	next.start()
	time.Sleep(10 * time.Second)
	g.heal()
	g.settleUnaided()
	g.check()
}

// cacheDropsWritesAloud has a deposed master's writes reach a cache's disk with the snapshot of a sync.
func cacheDropsWritesAloud(w *world) {
	g := w.form(layout{servers: three(noFiles)})
	former, follower := g.servers[0], g.servers[1]
	g.replicate(former, 10)
	w.partition(g.hosts()[:2], g.hosts()[2:])
	g.awaitFailover(former)
	g.write(former, 10, 0)
	follower.loseDisk()
	follower.start()
	time.Sleep(8 * time.Second)
	g.heal()
	g.settleUnaided()
	g.check()
}
