package simulation

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"github.com/understudy-db/understudy/node/internal/simulation/simdisk"
)

const clusterClientPause = 200 * time.Millisecond

// ClusterChaos is the story in which the seed chooses a cluster, its moves and its faults.
var ClusterChaos = Story{"cluster", func(w *world) {
	plan := w.newRandom()
	cl := w.formCluster(randomClusterLayout(plan))
	mode := "asynchronous clusters"
	if cl.quorum {
		mode = "quorum clusters"
	}
	w.journal.count(mode, 1)
	c := newChaos(cl.group)
	c.cluster = cl
	moves := pick(plan, [][]moveKind{nil, {byKey}, {atomically}, {byKey, atomically}, {byKey, atomically}})
	cl.startClients(clientCount, clusterClientPause, moves...)
	c.wreak(plan, clusterFaults)
	cl.settle()
	cl.check()
}}

func randomClusterLayout(random *rand.Rand) clusterLayout {
	l := pick(random, []clusterLayout{
		{shards: 3, nodesPerShard: 2, storage: logAlways},
		{shards: 3, nodesPerShard: 2, storage: logEverysec},
		{shards: 3, nodesPerShard: 3, storage: logEverysec},
		{shards: 2, nodesPerShard: 3, storage: voter},
		{shards: 2, nodesPerShard: 3, storage: voter},
		{shards: 3, nodesPerShard: 3, storage: voter},
	})
	// Most of what a run costs is idle nodes, so most runs have few, that tick rarely.
	if l.nodesPerShard == 3 && l.storage != voter && random.IntN(2) == 0 {
		l.nodesPerShard = 2
	}
	if l.shards == 3 && l.storage == voter && random.IntN(3) == 0 {
		l.shards = 2
	}
	if random.IntN(8) > 0 {
		l.directives = append(l.directives, "hz 2")
	}
	l.byName = random.IntN(2) == 0
	l.nodeTimeout = pick(random, []time.Duration{time.Second, time.Second, 2 * time.Second})
	for _, directive := range []string{
		"repl-backlog-size 16kb", "repl-diskless-sync no", "repl-diskless-load swapdb", "auto-aof-rewrite-min-size 4kb",
		"cluster-require-full-coverage no", "cluster-allow-reads-when-down yes",
	} {
		if random.IntN(3) == 0 {
			l.directives = append(l.directives, directive)
		}
	}
	return l
}

var clusterFaults = slices.Concat(commonFaults, []fault{
	{"commands", (*chaos).clusterCommand},
	{"manual failovers", (*chaos).failOverByHand},
	{"full and failing disks", (*chaos).failDisk},
})

func (c *chaos) failDisk() {
	m := c.server()
	m.setHealth(pick(c.random, []simdisk.Health{{Full: true}, {Full: true}, {FailsIn: "nodes.conf"}, {FailsIn: "appendonly"}}))
	if c.chance(2) {
		time.Sleep(c.upTo(5 * time.Second))
	}
}

func (c *chaos) clusterCommand() {
	command := pick(c.random, []string{"BGSAVE", "BGREWRITEAOF", "CLIENT KILL TYPE replica", fmt.Sprintf("DEBUG SLEEP %.1f", 3*c.random.Float64())})
	c.send(c.server().endpoint(), strings.Fields(command)...)
}

// failOverByHand leaves out TAKEOVER where that accepts a loss.
func (c *chaos) failOverByHand() {
	commands := []string{"CLUSTER FAILOVER"}
	if c.quorum {
		commands = append(commands, "CLUSTER FAILOVER FORCE", "CLUSTER FAILOVER TAKEOVER")
	}
	shard := pick(c.random, c.cluster.shards)
	c.send(pick(c.random, without(shard, masterOf(shard))).endpoint(), strings.Fields(pick(c.random, commands))...)
}
