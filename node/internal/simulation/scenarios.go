package simulation

import (
	"slices"
	"time"

	"github.com/understudy-db/understudy/node/internal/simulation/simnet"
)

// Scenarios are scripted stories, each of a way in which a group could lose writes or get stuck.
var Scenarios = []Story{
	{"TerminatedMasterWithLaggingReplica", terminatedMasterWithLaggingReplica},
	{"BlankMasterAndSlowReplicas", blankMasterAndSlowReplicas},
	{"ReplicaBeforeItsFirstSync", replicaBeforeItsFirstSync},
	{"FormerMasterBootsFirst", formerMasterBootsFirst},
	{"MasterRestartsFromOldSnapshot", masterRestartsFromOldSnapshot},
	{"NameOnAnothersAddress", nameOnAnothersAddress},
	{"StrangerOnOldMastersAddress", strangerOnOldMastersAddress},
	{"OnlyCompleteCopyReturnsLast", onlyCompleteCopyReturnsLast},
	{"CacheWithoutCandidates", cacheWithoutCandidates},
	{"FormerMasterOnNewAddress", func(w *world) { formerMasterOnNewAddress(w, logEverysec) }},
	{"FormerQuorumMasterOnNewAddress", func(w *world) { formerMasterOnNewAddress(w, voter) }},
	{"ReplicaOnNewAddressMissesFailover", replicaOnNewAddressMissesFailover},
	{"SentinelsReturnLate", sentinelsReturnLate},
	{"ShutdownReportEndsWithItsRun", shutdownReportEndsWithItsRun},
	{"ReplacedSentinelHearsItsOldHello", replacedSentinelHearsItsOldHello},
	{"IsolatedMasterRescuesItsWrites", isolatedMasterRescuesItsWrites},
	{"OnlyCopyOnNewAddress", onlyCopyOnNewAddress},
	{"MasterReturnsUnderNewID", masterReturnsUnderNewID},
	{"BlankMasterFollowsBlankReplica", blankMasterFollowsBlankReplica},
	{"BlankMasterBehindPartition", func(w *world) { strayWritesOutliveTheirWitness(w, false) }},
	{"BlankMasterRestartsWithStrayWrites", func(w *world) { strayWritesOutliveTheirWitness(w, true) }},
	{"WayOutNamesTheServerWithData", wayOutNamesTheServerWithData},
	{"CacheDropsWritesAloud", cacheDropsWritesAloud},
	{"ReadReplicaBootsFirst", readReplicaBootsFirst},
	{"VoterMovesWhileMasterIsDown", voterMovesWhileMasterIsDown},
	{"OverrideNamesSlowVoter", overrideNamesSlowVoter},
	{"OverrideNamesLaggingVoter", overrideNamesLaggingVoter},
	{"RestartedVotersAreNotRefused", restartedVotersAreNotRefused},
	{"ReplacedSentinelIsFoundAtOnce", replacedSentinelIsFoundAtOnce},
	{"BlankSentinelLeads", blankSentinelLeads},
	{"MasterLosesEndOfLog", masterLosesEndOfLog},
	{"MasterOnDiskOfAMomentAgo", masterOnDiskOfAMomentAgo},
	{"OldMasterDiskAndLaggingVoter", func(w *world) { oldDiskAndLaggingVoter(w, 0, 2) }},
	{"OldReplicaDiskAndLaggingVoter", func(w *world) { oldDiskAndLaggingVoter(w, 2, 0) }},
	{"MajorityComesAndGoes", majorityComesAndGoes},
	{"OnlyCompleteReplicaReturnsTooLate", func(w *world) { onlyCompleteVoterReturnsTooLate(w, 0, 2) }},
	{"OnlyCompleteMasterReturnsTooLate", func(w *world) { onlyCompleteVoterReturnsTooLate(w, 2, 0) }},
	{"UnwatchedMasterOnOldDisk", unwatchedMasterOnOldDisk},
	{"VoterStaysAwayAfterPowerCut", voterStaysAwayAfterPowerCut},
	{"VotersKilledInFlushAll", votersKilledInFlushAll},
	{"StalledMasterUnderQuorum", func(w *world) { stalledMaster(w, voter) }},
	{"StalledAsynchronousMaster", func(w *world) { stalledMaster(w, logAlways) }},
	{"LargeWriteOnNarrowLink", largeWriteOnNarrowLink},
	{"SlowCommand", slowCommand},
}

// eightMegabits is the bytes per second of a narrow link.
const eightMegabits = 1_000_000

func three(kind storage) []storage { return []storage{kind, kind, kind} }

// replicate makes writes, and waits until every running server has them on its disk.
func (g *group) replicate(master *machine, count int) {
	g.write(master, count, 0)
	time.Sleep(2500 * time.Millisecond)
}

// awaitFailover returns the server that takes writes in place of the old master.
func (g *group) awaitFailover(old *machine) (next *machine) {
	g.world.await(time.Minute, "another server takes writes in place of "+old.name, func() bool {
		next = g.master()
		return next != nil && next != old && g.tryWrite(next.endpoint(), 0) == nil
	})
	return next
}

// awaitFollowers waits until all running servers follow a master.
func (g *group) awaitFollowers(master *machine) {
	g.world.await(time.Minute, "the replicas follow "+master.name, func() bool {
		return !slices.ContainsFunc(g.servers, func(m *machine) bool {
			return m != master && m.running() && m.info("replication")["master_link_status"] != "up"
		})
	})
}

func (g *group) expectNoFailover(since time.Time) {
	if g.world.journal.mentions(since, "+switch-master") {
		g.world.failf("a healthy master was replaced")
	}
}

func terminatedMasterWithLaggingReplica(w *world) {
	g := w.form(layout{servers: []storage{logEverysec, logEverysec}})
	master := g.servers[0]
	master.setLink(simnet.Link{BytesPerSecond: eightMegabits, NarrowOnlyTo: g.servers[1].host})
	g.write(master, 500, 10_000)
	master.terminate(30 * time.Second)
	master.start()
	time.Sleep(10 * time.Second)
	g.heal()
	g.expectNothingLost()
}

func blankMasterAndSlowReplicas(w *world) {
	g := w.form(layout{servers: []storage{noFiles, logEverysec, logEverysec}})
	g.replicate(g.servers[0], 100)
	kill(g.servers...)
	g.servers[0].start()
	g.servers[1].start("key-load-delay 30000")
	g.servers[2].start("key-load-delay 30000")
	g.expectNothingLost()
}

func replicaBeforeItsFirstSync(w *world) {
	g := w.form(layout{servers: []storage{logEverysec, logEverysec}})
	master, replica := g.servers[0], g.servers[1]
	g.replicate(master, 100)
	master.do("CONFIG", "SET", "rdb-key-save-delay", "60000000")
	replica.rebuild()
	replica.start()
	time.Sleep(12 * time.Second)
	killed := time.Now()
	master.kill()
	time.Sleep(5 * time.Second)
	g.expectNoFailover(killed)
	master.start()
	g.expectNothingLost()
}

func formerMasterBootsFirst(w *world) {
	g := w.form(layout{servers: three(logEverysec)})
	former := g.servers[0]
	g.replicate(former, 10)
	former.kill()
	next := g.awaitFailover(former)
	g.awaitFollowers(next)
	g.replicate(next, 500)
	cutPower(g.machines()...)
	former.start()
	start(g.sentinels...)
	time.Sleep(15 * time.Second)
	g.heal()
	g.expectNothingLost()
}

func masterRestartsFromOldSnapshot(w *world) {
	g := w.form(layout{servers: three(rareSnapshot), downAfter: 5 * time.Second})
	master := g.servers[0]
	g.replicate(master, 10)
	master.do("SAVE")
	g.replicate(master, 500)
	master.kill()
	master.start()
	g.expectNothingLost()
}

func nameOnAnothersAddress(w *world) {
	g := w.form(layout{servers: three(logEverysec), byName: true})
	first, second := g.servers[0], g.servers[1]
	g.replicate(first, 100)
	first.moveTo(second.address)
	second.moveTo(w.newAddress())
	first.start()
	time.Sleep(4 * time.Second)
	second.start()
	g.settleUnaided()

	master := g.master()
	g.replicate(master, 100)
	master.kill()
	g.awaitFailover(master)
	g.heal()
	g.expectNothingLost()
}

func strangerOnOldMastersAddress(w *world) {
	ours := w.form(layout{prefix: "a-", servers: three(logEverysec)})
	theirs := w.form(layout{prefix: "b-", servers: three(logEverysec)})
	former, stranger := ours.servers[0], theirs.servers[2]
	ours.replicate(former, 50)
	theirs.replicate(theirs.servers[0], 50)
	vacated := former.address
	former.moveTo(w.newAddress())
	ours.awaitFollowers(ours.awaitFailover(former))
	ours.servers = ours.servers[1:]
	stranger.moveTo(vacated)
	stranger.start()
	ours.startClients(1, time.Second)
	theirs.startClients(1, time.Second)
	time.Sleep(30 * time.Second)
	ours.expectNothingLost()
	theirs.expectNothingLost()
}

// onlyCompleteCopyReturnsLast gives the sentinels a chance to see how far the master has got.
func onlyCompleteCopyReturnsLast(w *world) {
	g := w.form(layout{servers: three(logEverysec)})
	master, replicas := g.servers[0], g.servers[1:]
	g.replicate(master, 10)
	kill(replicas...)
	g.write(master, 500, 0)
	time.Sleep(1500 * time.Millisecond)
	master.kill()
	start(replicas...)
	time.Sleep(3 * time.Second)
	master.start()
	g.expectNothingLost()
}

func cacheWithoutCandidates(w *world) {
	g := w.form(layout{servers: three(noFiles), directives: []string{"replica-priority 0"}})
	master := g.servers[0]
	g.replicate(master, 10)
	master.kill()
	master.start()
	g.settleUnaided()
	g.check()
}

func formerMasterOnNewAddress(w *world, kind storage) {
	g := w.form(layout{servers: three(kind)})
	former := g.servers[0]
	g.replicate(former, 100)
	former.moveTo(w.newAddress())
	g.replicate(g.awaitFailover(former), 100)
	former.start()
	time.Sleep(time.Second)
	if g.tryWrite(former.endpoint(), 0) == nil {
		w.failf("the former master takes writes beside the new one")
	}
	g.expectNothingLost()
}

func replicaOnNewAddressMissesFailover(w *world) {
	g := w.form(layout{servers: three(logEverysec)})
	former, moved := g.servers[0], g.servers[2]
	g.replicate(former, 10)
	moved.moveTo(w.newAddress())
	former.kill()
	g.awaitFailover(former)
	g.heal()
	g.expectNothingLost()
}

func sentinelsReturnLate(w *world) {
	g := w.form(layout{servers: three(logEverysec)})
	master := g.servers[0]
	g.replicate(master, 100)
	kill(g.sentinels...)
	master.kill()
	time.Sleep(20 * time.Second)
	start(g.sentinels...)
	g.awaitFailover(master)
	g.heal()
	g.expectNothingLost()
}

// shutdownReportEndsWithItsRun has the master back before the leader has heard from the replicas.
func shutdownReportEndsWithItsRun(w *world) {
	g := w.form(layout{servers: three(logEverysec), downAfter: 10 * time.Second})
	master := g.servers[0]
	g.replicate(master, 10)
	for _, replica := range g.servers[1:] {
		replica.setLink(simnet.Link{Delay: 900 * time.Millisecond})
	}
	began := time.Now()
	master.terminate(10 * time.Millisecond)
	master.start()
	time.Sleep(15 * time.Second)
	g.expectNoFailover(began)
	g.heal()
	g.expectNothingLost()
}

// replacedSentinelHearsItsOldHello has a replica catch up on hellos from before the rebuild.
func replacedSentinelHearsItsOldHello(w *world) {
	g := w.form(layout{servers: three(logEverysec)})
	master, sentinel := g.servers[0], g.sentinels[0]
	g.replicate(master, 10)
	w.partition(g.hosts()[:1], g.hosts()[1:2])
	time.Sleep(5 * time.Second)
	sentinel.rebuild()
	sentinel.start()
	time.Sleep(5 * time.Second)
	g.heal()
	g.expectNothingLost()
}

// wayOutNamesTheServerWithData has the master come back blank, as the replica of another blank server.
func wayOutNamesTheServerWithData(w *world) {
	g := w.form(layout{servers: three(logAlways)})
	former, holder, next := g.servers[0], g.servers[1], g.servers[2]
	g.replicate(former, 10)
	kill(holder, former)
	w.await(time.Minute, "the last replica is promoted", func() bool { return g.master() == next })
	time.Sleep(2 * time.Second)
	former.rebuild()
	next.rebuild()
	holder.start("replicaof no one")
	g.heal()
	g.settle()
	lost := g.check()
	if len(lost) > 0 {
		w.failf("%s had every write, and the printed command gave up %v", holder, lost)
	}
}

func isolatedMasterRescuesItsWrites(w *world) {
	g := w.form(layout{servers: three(logEverysec)})
	former := g.servers[0]
	g.replicate(former, 10)
	w.partition(g.hosts()[:1], g.hosts()[1:])
	next := g.awaitFailover(former)
	g.replicate(former, 100)
	g.replicate(next, 100)
	g.heal()
	g.settleUnaided()
	lost := g.check()
	if len(lost) != 100 {
		w.failf("the isolated master took 100 writes, and the new one lacks %v", lost)
	}
}
