package simulation

import (
	"errors"
	"path/filepath"
	"slices"
	"time"

	"github.com/understudy-db/understudy/node/internal/simulation/simdisk"
	"github.com/understudy-db/understudy/node/internal/simulation/simnet"
)

// ClusterScenarios are scripted stories of clusters.
var ClusterScenarios = []Story{
	{"ClusterMasterDies", func(w *world) { clusterMasterDies(w, logAlways) }},
	{"QuorumShardMasterDies", func(w *world) { clusterMasterDies(w, voter) }},
	{"ClusterMasterDiskFull", func(w *world) { clusterMasterDiskFails(w, logEverysec, simdisk.Health{Full: true}) }},
	{"ClusterMasterDiskStalls", func(w *world) {
		clusterMasterDiskFails(w, logAlways, simdisk.Health{SyncsStall: true, WritesStall: true})
	}},
	{"ClusterMasterFileFails", func(w *world) { clusterMasterDiskFails(w, logEverysec, simdisk.Health{FailsIn: "nodes.conf"}) }},
	{"QuorumShardMasterDiskFull", func(w *world) { clusterMasterDiskFails(w, voter, simdisk.Health{Full: true}) }},
	{"QuorumShardMasterDiskStalls", func(w *world) { clusterMasterDiskFails(w, voter, simdisk.Health{SyncsStall: true, WritesStall: true}) }},
	{"QuorumShardMasterFileFails", func(w *world) { clusterMasterDiskFails(w, voter, simdisk.Health{FailsIn: "nodes.conf"}) }},
	{"MigratingMasterLoadsSlowly", migratingMasterLoadsSlowly},
	{"BlankQuorumMasterGivesNoSlotAway", blankQuorumMasterGivesNoSlotAway},
	{"TargetTakesSlotWithoutItsVoters", targetTakesSlotWithoutItsVoters},
	{"ShardWaitsForItsOnlyCompleteVoter", func(w *world) { shardWaitsForItsOnlyCompleteVoter(w, 1) }},
	{"ShardMajorityComesAndGoes", func(w *world) { shardWaitsForItsOnlyCompleteVoter(w, 2) }},
	{"MigratedKeyArrivesLate", migratedKeyArrivesLate},
	{"QuorumVoterLosesClusterFile", quorumVoterLosesClusterFile},
	{"QuorumShardElectsWithoutOtherMasters", quorumShardElectsWithoutOtherMasters},
	{"ClusterReplicaDiskFull", func(w *world) { clusterReplicaDiskFull(w, logEverysec) }},
	{"QuorumShardReplicaDiskFull", func(w *world) { clusterReplicaDiskFull(w, voter) }},
}

// threeShards has one replica a shard, or under quorum two.
func threeShards(kind storage) clusterLayout {
	if kind == voter {
		return clusterLayout{shards: 3, nodesPerShard: 3, storage: kind}
	}
	return clusterLayout{shards: 3, nodesPerShard: 2, storage: kind}
}

// awaitFailover returns the node that takes writes in place of a shard's master.
func (c *cluster) awaitFailover(old *machine) (next *machine) {
	c.world.await(time.Minute, "another node takes writes in place of "+old.name, func() bool {
		next = masterOf(without(c.shardOf(old), old))
		if next == nil {
			return false
		}
		members := next.members()
		at := slices.IndexFunc(c.slots, func(s *slot) bool { return len(members) > 0 && members[0].owns(s) })
		return at >= 0 && c.tryWrite(next.endpoint(), c.slots[at].keys[0], 0) == nil
	})
	return next
}

func clusterMasterDies(w *world, kind storage) {
	c := w.formCluster(threeShards(kind))
	c.shards[0][0].kill()
	c.awaitFailover(c.shards[0][0])
	c.heal()
	c.expectNothingLost()
}

// clusterMasterDiskFails has another shard fail over meanwhile, which every node must store.
func clusterMasterDiskFails(w *world, kind storage, health simdisk.Health) {
	c := w.formCluster(threeShards(kind))
	sick, other := c.shards[0][0], c.shards[1][0]
	c.startClients(1, clusterClientPause)
	sick.setHealth(health)
	c.shards[2][0].do("CLUSTER", "BUMPEPOCH")
	other.do("CLUSTER", "BUMPEPOCH")
	c.awaitFailover(sick)
	c.stopClients()
	time.Sleep(2 * time.Second)
	other.kill()
	c.awaitFailover(other)
	if !sick.running() {
		w.failf("%s has exited", sick)
	}
	c.heal()
	c.expectNothingLost()
}

// clusterReplicaDiskFull wants the replica to stay up, restart, and not be the one that is promoted.
func clusterReplicaDiskFull(w *world, kind storage) {
	c := w.formCluster(clusterLayout{shards: 3, nodesPerShard: 3, storage: kind})
	master, sick, fit := c.shards[0][0], c.shards[0][1], c.shards[0][2]
	sick.setHealth(simdisk.Health{Full: true})
	w.must(c.tryWrite(master.endpoint(), c.slots[0].keys[0], 0))
	time.Sleep(2 * time.Second)
	master.terminate(10 * time.Second)
	master.start()
	fit.do("CLUSTER", "FAILOVER")
	next := c.awaitFailover(master)
	if next != fit || !sick.running() {
		w.failf("%s is the master, and %s runs: %v", next, sick, sick.running())
	}
	c.heal()
	c.expectNothingLost()
}

// migratingMasterLoadsSlowly must not send clients to the target for keys that it has yet to read.
func migratingMasterLoadsSlowly(w *world) {
	c := w.formCluster(clusterLayout{shards: 2, nodesPerShard: 3, storage: voter, nodeTimeout: 10 * time.Second})
	source, target, s := c.shards[0][0], c.shards[1][0], c.slots[0]
	target.do("CLUSTER", "SETSLOT", s.String(), "IMPORTING", source.clusterID())
	source.do("CLUSTER", "SETSLOT", s.String(), "MIGRATING", target.clusterID())
	s.movedByKey, c.move = true, &move{s, c.shards[0], c.shards[1]}
	source.kill()
	source.setHealth(simdisk.Health{ReadDelay: 200 * time.Millisecond})
	source.start()
	within(5*time.Second, func() bool { return c.tryWrite(source.endpoint(), s.keys[0], 0) == nil })
	c.heal()
	c.expectNothingLost()
}

// blankQuorumMasterGivesNoSlotAway must not tell a mover that a slot has no keys left.
func blankQuorumMasterGivesNoSlotAway(w *world) {
	c := w.formCluster(clusterLayout{shards: 2, nodesPerShard: 3, storage: voter})
	blank, s := c.shards[0][0], c.slots[0]
	target := c.shards[1][0].clusterID()
	w.partition([]*simnet.Host{blank.host}, []*simnet.Host{c.shards[0][1].host, c.shards[0][2].host})
	blank.loseData()
	blank.start()
	w.await(formTime, "it has started", func() bool { return blank.info("replication")["quorum_status"] != "" })
	_, err := blank.ask("CLUSTER", "SETSLOT", s.String(), "MIGRATING", target)
	if err == nil {
		w.failf("%s has begun a move that it cannot commit", blank)
	}
	c.awaitFailover(blank)
	w.await(formTime, "it is a replica", func() bool { return blank.info("replication")["role"] == "slave" })
	keys, err := blank.ask("CLUSTER", "GETKEYSINSLOT", s.String(), "1")
	if err == nil && len(keys.Items) == 0 {
		w.failf("%s says that slot %v is empty", blank, s)
	}
	c.heal()
	c.expectNothingLost()
}

// targetTakesSlotWithoutItsVoters has the source give way to a claim that never commits.
func targetTakesSlotWithoutItsVoters(w *world) {
	c := w.formCluster(clusterLayout{shards: 2, nodesPerShard: 3, storage: voter})
	operator, s := mover{c, w.operator}, c.slots[0]
	source, sourceErr := operator.master(c.shards[0])
	target, targetErr := operator.master(c.shards[1])
	w.must(errors.Join(sourceErr, targetErr))
	w.must(operator.carryKeys(s, source, target))
	s.movedByKey, c.move = true, &move{s, c.shards[0], c.shards[1]}
	hosts := c.hosts()
	w.partition(hosts[:4], hosts[4:])
	c.send(target.address, "CLUSTER", "SETSLOT", s.String(), "NODE", target.id)
	w.await(time.Minute, "the target is replaced", func() bool { return masterOf(c.shards[1][1:]) != nil })
	c.heal()
	c.expectNothingLost()
}

// shardWaitsForItsOnlyCompleteVoter has an old disk and a lagging voter make a majority first, some times over.
func shardWaitsForItsOnlyCompleteVoter(w *world, times int) {
	c := w.formCluster(clusterLayout{shards: 1, nodesPerShard: 3, storage: voter})
	master, stale, lagging := c.servers[0], c.servers[1], c.servers[2]
	old := stale.backUp()
	lagging.kill()
	w.must(c.tryWrite(master.endpoint(), c.slots[0].keys[0], 0))
	master.kill()
	stale.rollBack(old)
	start(stale, lagging)
	for range times - 1 {
		time.Sleep(3 * time.Second)
		stale.kill()
		time.Sleep(5 * time.Second)
		stale.start()
	}
	time.Sleep(4 * time.Second)
	c.heal()
	c.expectNothingLost()
}

// migratedKeyArrivesLate plays a MIGRATE that the network holds back until the slot has moved.
func migratedKeyArrivesLate(w *world) {
	c := w.formCluster(clusterLayout{shards: 2, nodesPerShard: 3, storage: voter})
	source, target, s := c.shards[0][0], c.shards[1][0], c.slots[0]
	late, err := connect(w.operator, target.endpoint(), replyTimeout)
	w.must(err)
	defer late.Close()
	payload := source.do("DUMP", s.keys[0]).Text
	s.movedByKey, c.move = true, &move{s, c.shards[0], c.shards[1]}
	w.must(c.finishMove())
	w.must(c.tryWrite(target.endpoint(), s.keys[0], 0))
	_, _ = late.Do("RESTORE-ASKING", s.keys[0], "0", payload, "REPLACE") // the list shows what it did
	c.expectNothingLost()
}

// quorumVoterLosesClusterFile has it come back as a new master that claims the slots of its keys.
func quorumVoterLosesClusterFile(w *world) {
	c := w.formCluster(threeShards(voter))
	c.startClients(1, clusterClientPause)
	lost, other := c.shards[0][0], c.shards[1][0]
	lost.kill()
	files := lost.disk.Files()
	delete(files, filepath.Join(w.dir, "nodes.conf"))
	lost.replaceDisk(files)
	lost.ledger.disksLost++
	lost.start()
	next := c.awaitFailover(lost)
	lost.do("CLUSTER", "BUMPEPOCH")
	lost.do("CLUSTER", "MEET", other.address.String(), "6379")
	w.await(time.Minute, "it follows its group's master", func() bool { return lost.info("replication")["master_host"] == next.address.String() })
	c.expectNothingLost()
}

// quorumShardElectsWithoutOtherMasters loses every master at once, which no vote of masters could mend.
func quorumShardElectsWithoutOtherMasters(w *world) {
	c := w.formCluster(threeShards(voter))
	c.startClients(2, clusterClientPause)
	for _, shard := range c.shards {
		shard[0].cutPower()
	}
	for _, shard := range c.shards {
		c.awaitFailover(shard[0])
	}
	c.heal()
	c.expectNothingLost()
}
