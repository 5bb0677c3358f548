package promises_test

import (
	"context"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/understudy-db/understudy/integration/internal/harness"
)

const masterName = "mymaster"

func released(t *testing.T) string {
	path := os.Getenv("UNDERSTUDY_RELEASED")
	if path == "" {
		t.Skip("'make upgrade' builds the release and runs this")
	}
	return path
}

func startSentinels(t *testing.T, binary string, master *harness.Server, replicas int) (sentinels []*harness.Server) {
	for range 3 {
		sentinels = append(sentinels, harness.StartWith(t, harness.Options{Binary: binary, Sentinel: true, Config: []string{
			fmt.Sprint("sentinel monitor ", masterName, " 127.0.0.1 ", master.Port, " 2"),
			"sentinel down-after-milliseconds " + masterName + " 5000",
			"sentinel failover-timeout " + masterName + " 10000",
		}}))
	}
	awaitSentinels(t, sentinels, replicas)
	return sentinels
}

func awaitSentinels(t *testing.T, sentinels []*harness.Server, replicas int) {
	t.Helper()
	for _, sentinel := range sentinels {
		harness.Eventually(t, sentinel.Addr+" to know the whole group", func() bool {
			others := harness.Show(sentinel.Do("SENTINEL", "SENTINELS", masterName))
			followers := harness.Show(sentinel.Do("SENTINEL", "REPLICAS", masterName))
			return strings.Count(others, "flags sentinel ") == len(sentinels)-1 && strings.Count(followers, "master-link-status ok") == replicas
		})
	}
}

// writer sets one key after another, and remembers those that were acknowledged.
type writer struct {
	client       redis.UniversalClient
	acknowledged []string
	count        atomic.Int64
	stopping     atomic.Bool
	running      sync.WaitGroup
}

type quietLog struct{}

func (quietLog) Printf(context.Context, string, ...any) {}

func startWriter(t *testing.T, client redis.UniversalClient) *writer {
	redis.SetLogger(quietLog{})
	w := &writer{client: client}
	w.running.Go(func() {
		pace := time.NewTicker(time.Millisecond)
		defer pace.Stop()
		for serial := 0; !w.stopping.Load(); serial++ {
			<-pace.C
			key := "key" + strconv.Itoa(serial)
			if client.Set(context.Background(), key, key, 0).Err() == nil {
				w.acknowledged = append(w.acknowledged, key)
				w.count.Add(1)
			}
		}
	})
	t.Cleanup(func() {
		w.stop()
		client.Close()
	})
	w.advance(t)
	return w
}

func (w *writer) advance(t *testing.T) {
	t.Helper()
	target := w.count.Load() + 100
	harness.Eventually(t, "writes to go on", func() bool { return w.count.Load() >= target })
}

func (w *writer) stop() {
	w.stopping.Store(true)
	w.running.Wait()
}

func (w *writer) expectNothingLost(t *testing.T) {
	t.Helper()
	w.stop()
	lost := 0
	for _, key := range w.acknowledged {
		if w.client.Get(t.Context(), key).Val() != key {
			lost++
		}
	}
	t.Logf("%d of %d acknowledged writes are lost", lost, len(w.acknowledged))
	if lost > 0 {
		t.Fail()
	}
}

func awaitLinks(t *testing.T, servers []*harness.Server, masters int) {
	t.Helper()
	harness.Eventually(t, "every replica to follow", func() bool {
		following := 0
		for _, server := range servers {
			reply, _ := harness.Try(server.Addr, "INFO", "replication")
			if harness.ParseInfo(reply.Text)["master_link_status"] == "up" {
				following++
			}
		}
		return following == len(servers)-masters
	})
}

func TestUpgradeOfAGroup(t *testing.T) {
	for _, durability := range []string{"async", "quorum"} {
		for _, order := range []string{"sentinels first", "replicas first", "master first"} {
			t.Run(durability+", "+order, func(t *testing.T) { upgradeGroup(t, durability, order) })
		}
	}
}

func upgradeGroup(t *testing.T, durability, order string) {
	old, config := released(t), []string{"appendonly yes", "durability " + durability}
	servers := []*harness.Server{harness.StartWith(t, harness.Options{Binary: old, Config: config})}
	config = append(config, fmt.Sprint("replicaof 127.0.0.1 ", servers[0].Port))
	for range 2 {
		servers = append(servers, harness.StartWith(t, harness.Options{Binary: old, Config: config}))
	}
	awaitLinks(t, servers, 1)
	sentinels := startSentinels(t, old, servers[0], 2)
	options := &redis.FailoverOptions{MasterName: masterName}
	for _, sentinel := range sentinels {
		options.SentinelAddrs = append(options.SentinelAddrs, sentinel.Addr)
	}
	w := startWriter(t, redis.NewFailoverClient(options))

	for _, node := range map[string][]*harness.Server{
		"sentinels first": slices.Concat(sentinels, servers[1:], servers[:1]),
		"replicas first":  slices.Concat(servers[1:], servers[:1], sentinels),
		"master first":    slices.Concat(servers[:1], sentinels[:1], servers[1:], sentinels[1:]),
	}[order] {
		node.Upgrade()
		awaitLinks(t, servers, 1)
		awaitSentinels(t, sentinels, 2)
		w.advance(t)
	}
	w.expectNothingLost(t)
}

func TestUpgradeOfACluster(t *testing.T) {
	old := released(t)
	var nodes []*harness.Server
	var addresses []string
	for range 6 {
		node := harness.StartWith(t, harness.Options{Binary: old, Config: []string{"cluster-enabled yes", "appendonly yes"}})
		nodes, addresses = append(nodes, node), append(addresses, node.Addr)
	}
	output, status := harness.Run(t, old, append([]string{"form", "--replicas", "1"}, addresses...)...)
	if status != 0 {
		t.Fatal(output)
	}
	settle := func() {
		awaitLinks(t, nodes, 3)
		for _, node := range nodes {
			harness.Eventually(t, node.Addr+" to serve", func() bool { return strings.Contains(node.Do("CLUSTER", "INFO").Text, "cluster_state:ok") })
		}
	}
	settle()
	w := startWriter(t, redis.NewClusterClient(&redis.ClusterOptions{Addrs: addresses}))

	// The first shard's master goes while its replica is still the release. The others hand over first.
	for _, node := range slices.Concat(nodes[:1], nodes[3:]) {
		node.Upgrade()
		settle()
		w.advance(t)
	}
	for shard := 1; shard < 3; shard++ {
		successor := nodes[3+shard]
		successor.Do("CLUSTER", "FAILOVER")
		successor.WaitForInfo("role", "master")
		settle()
		nodes[shard].Upgrade()
		settle()
		w.advance(t)
	}
	w.expectNothingLost(t)
}
