package simulation

import (
	"slices"
	"time"
)

// ClusterScenarios are scripted stories of clusters.
var ClusterScenarios = []Story{
	{"ClusterMasterDies", func(w *world) { clusterMasterDies(w, logAlways) }},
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
