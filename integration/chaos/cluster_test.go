package chaos_test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/understudy-db/understudy/integration/internal/harness"
)

const (
	shardCount = 3
	busOffset  = 10000
)

// cluster has node i in shard i modulo shardCount. The nodes know each other by their relays.
type cluster struct {
	t       *testing.T
	network *network
	nodes   []*harness.Server
	// direct has each node's own address by that of its relay.
	direct  map[string]string
	clients *clients
}

func startCluster(t *testing.T, durability string) *cluster {
	c := &cluster{t: t, network: newNetwork(t), direct: map[string]string{}}
	form := []string{"form", "--replicas", strconv.Itoa(serverCount - 1)}
	for i := range shardCount * serverCount {
		port, bus := harness.Port(t), harness.Port(t)
		node := harness.Start(t,
			"cluster-enabled yes", "cluster-node-timeout 1000", "cluster-require-full-coverage no", "cluster-allow-replica-migration no",
			"durability "+durability, "durability-timeout 1000", "appendonly yes", "appendfsync always", "auto-aof-rewrite-min-size 256kb",
			"repl-diskless-sync-delay 0", "bind "+sourceOf(i)+" 127.0.0.1", "bind-source-addr "+sourceOf(i),
			"cluster-announce-ip 127.0.0.1", fmt.Sprint("cluster-announce-port ", port), fmt.Sprint("cluster-announce-bus-port ", bus),
			fmt.Sprint("replica-announce-port ", port),
		)
		c.network.relay(t, port, i, node.Addr)
		c.network.relay(t, bus, i, harness.Addr(node.Port+busOffset))
		c.network.relayPackets(t, bus, i, harness.Addr(node.Port+busOffset))
		c.nodes, c.direct[harness.Addr(port)], form = append(c.nodes, node), node.Addr, append(form, node.Addr)
	}
	output, status := harness.Run(t, harness.Binary(t), form...)
	if status != 0 {
		t.Fatal(output)
	}
	return c
}

func members(shard int) (nodes []int) {
	for i := range serverCount {
		nodes = append(nodes, shard+i*shardCount)
	}
	return nodes
}

func others(nodes []int, but int) []int {
	return slices.DeleteFunc(slices.Clone(nodes), func(i int) bool { return i == but })
}

// leader returns one of some nodes that serves as a master, or -1.
func (c *cluster) leader(nodes []int) int {
	for _, i := range nodes {
		state := info(c.nodes[i])
		if state["role"] == "master" && (state["durability"] != "quorum" || state["quorum_state"] == "serving") {
			return i
		}
	}
	return -1
}

// mend undoes every fault, and returns each shard's master once all nodes are in order.
func (c *cluster) mend() (masters [shardCount]int) {
	c.network.heal()
	for _, node := range c.nodes {
		node.Thaw()
		if !node.Running() {
			node.Restart()
		}
	}
	harness.Eventually(c.t, "the cluster to be whole", func() bool {
		for shard := range masters {
			masters[shard] = c.leader(members(shard))
		}
		for i, node := range c.nodes {
			state, master := info(node), masters[i%shardCount]
			overall, _ := harness.Try(node.Addr, "CLUSTER", "INFO")
			follows := master >= 0 && state["master_link_status"] == "up" && c.direct["127.0.0.1:"+state["master_port"]] == c.nodes[master].Addr
			if i != master && !follows || !strings.Contains(overall.Text, "cluster_state:ok") {
				return false
			}
		}
		return true
	})
	return masters
}

// slotRouter follows MOVED and ASK, and stays with a key's node for as long as that answers. The
// library's own cluster client would send a write again after a lost connection.
type slotRouter struct {
	cluster     *cluster
	connections map[string]*redis.Client
	owners      map[string]string
}

func (c *cluster) connect(int) router {
	r := &slotRouter{cluster: c, connections: map[string]*redis.Client{}, owners: map[string]string{}}
	for _, node := range c.nodes {
		r.connections[node.Addr] = redis.NewClient(&redis.Options{
			Addr: node.Addr, PoolSize: 1, ReadTimeout: 1500 * time.Millisecond, DialerRetries: 1, MaxRetries: -1,
		})
	}
	return r
}

func (r *slotRouter) Close() error {
	for _, connection := range r.connections {
		connection.Close()
	}
	return nil
}

func (r *slotRouter) route(key string, operate func(*redis.Client) error) {
	addr, known := r.owners[key]
	if !known {
		addr = r.cluster.nodes[rand.IntN(len(r.cluster.nodes))].Addr
	}
	delete(r.owners, key)
	const maxRedirects = 3
	for range maxRedirects {
		err := operate(r.connections[addr])
		if err == nil {
			r.owners[key] = addr
			return
		}
		words := strings.Fields(err.Error())
		if len(words) != 3 || words[0] != "MOVED" && words[0] != "ASK" {
			return
		}
		addr = r.cluster.direct[words[2]]
		if words[0] == "ASK" && r.connections[addr].Do(context.Background(), "ASKING").Err() != nil {
			return
		}
	}
}

// shardFault strikes a shard. Unless it says otherwise, it lasts until one of the replicas leads.
type shardFault struct {
	name       string
	strike     func(c *cluster, master int, replicas []int)
	mayRecover bool
}

var shardFaults = []shardFault{
	{name: "isolate the master", strike: func(c *cluster, master int, _ []int) {
		for other := range c.nodes {
			c.network.cut(master, other)
		}
	}},
	{name: "kill the master while one replica lags", strike: func(c *cluster, master int, replicas []int) {
		c.network.cut(master, replicas[0])
		c.clients.awaitAnswers(c.t)
		c.nodes[master].Kill()
	}},
	{name: "freeze the master", strike: func(c *cluster, master int, _ []int) { c.nodes[master].Freeze() }},
	{name: "ask a replica to take over", strike: func(c *cluster, _ int, replicas []int) {
		harness.Eventually(c.t, "a handover", func() bool {
			_, _ = harness.Try(c.nodes[replicas[0]].Addr, "CLUSTER", "FAILOVER") // refused once it is the master
			return within(6*time.Second, func() bool { return c.leader(replicas) >= 0 })
		})
	}},
	{name: "cut the master off from its replicas and kill it", strike: func(c *cluster, master int, replicas []int) {
		c.network.cut(master, replicas...)
		c.clients.awaitAnswers(c.t)
		c.nodes[master].Kill()
	}},
	{name: "force two replicas to take over at once", mayRecover: true, strike: func(c *cluster, _ int, replicas []int) {
		for _, replica := range replicas {
			_, _ = harness.Try(c.nodes[replica].Addr, "CLUSTER", "FAILOVER", "FORCE") // the second may be refused
		}
		within(6*time.Second, func() bool { return c.leader(replicas) >= 0 })
	}},
	{name: "kill every node", mayRecover: true, strike: func(c *cluster, _ int, _ []int) {
		for _, i := range rand.Perm(len(c.nodes)) {
			c.nodes[i].Kill()
		}
	}},
}

func within(limit time.Duration, holds func() bool) bool {
	for deadline := time.Now().Add(limit); !holds(); time.Sleep(50 * time.Millisecond) {
		if time.Now().After(deadline) {
			return false
		}
	}
	return true
}

// endureResharding is endure for a cluster whose slots keep moving.
func endureResharding(t *testing.T, durability string, failovers int) []string {
	failovers = wantedFailovers(failovers)
	c := startCluster(t, durability)
	c.mend()
	c.clients = startClients(t, c.connect)
	mover := startMover(c)
	struck, done := 0, 0
	for ; done < failovers; struck++ {
		c.clients.awaitAnswers(t)
		mover.awaitMove()
		f, shard := shardFaults[struck%len(shardFaults)], rand.IntN(shardCount)
		old := c.mend()
		replicas := others(members(shard), old[shard])
		rand.Shuffle(len(replicas), func(i, j int) { replicas[i], replicas[j] = replicas[j], replicas[i] })
		t.Logf("after %d failovers, in shard %d: %s", done, shard, f.name)
		f.strike(c, old[shard], replicas)
		if !f.mayRecover {
			harness.Eventually(t, "a new master", func() bool { return c.leader(replicas) >= 0 })
			c.clients.awaitAnswers(t)
		}
		masters := c.mend()
		if masters[shard] != old[shard] {
			done++
		}
	}
	mover.awaitMove()
	mover.finish()
	c.clients.awaitAnswers(t)
	history := c.clients.finish()
	rejected := check(t, history)
	answered := int(c.clients.answered.Load())
	t.Logf("durability %s: %d faults, %d failovers, %d slots moved atomically and %d by key, %d operations answered and %d writes unanswered; %d of %d keys not linearizable",
		durability, struck, done, mover.atomically.Load(), mover.byKey.Load(), answered, len(history)-answered, len(rejected), keyCount)
	return rejected
}

func TestQuorumClusterIsLinearizable(t *testing.T) {
	t.Parallel()
	rejected := endureResharding(t, "quorum", 5)
	if len(rejected) > 0 {
		t.Errorf("not linearizable: %v", rejected)
	}
}

func TestAsyncClusterIsNot(t *testing.T) {
	t.Parallel()
	rejected := endureResharding(t, "async", 5)
	if len(rejected) == 0 {
		t.Error("the check accepts a cluster that acknowledges writes on an isolated master")
	}
}
