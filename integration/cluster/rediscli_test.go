package cluster_test

import (
	"strconv"
	"strings"
	"testing"

	"github.com/understudy-db/understudy/integration/internal/harness"
)

func manage(t *testing.T, arguments ...string) string {
	t.Helper()
	output, status := harness.RunWithInput(t, "yes\nyes\n", harness.RequireTool(t, "redis-cli"), append([]string{"--cluster-yes", "--cluster"}, arguments...)...)
	if status != 0 {
		t.Fatalf("redis-cli --cluster %q ended with status %d:\n%s", arguments, status, output)
	}
	return output
}

func TestRedisCLIManagesACluster(t *testing.T) {
	t.Parallel()
	harness.RequireTool(t, "redis-cli")
	const keys = 2000
	c := startNodes(t, 6, harness.Options{})
	entry := c[0].Addr
	step := func(name string, run func(t *testing.T)) {
		if !t.Run(name, func(t *testing.T) {
			run(t)
			c.settle(t)
			mustContain(t, manage(t, "check", entry), "All 16384 slots covered")
			if got := c.keyCount(); got != keys && name != "create" {
				t.Errorf("the cluster has %d keys", got)
			}
		}) {
			t.FailNow()
		}
	}
	step("create", func(t *testing.T) {
		manage(t, append(append([]string{"create"}, c.addrs()...), "--cluster-replicas", "1")...)
		for _, replica := range c[3:] {
			replica.WaitForInfo("master_link_status", "up")
		}
	})
	step("import", func(t *testing.T) {
		source := harness.StartOracle(t)
		source.Do("DEBUG", "POPULATE", strconv.Itoa(keys))
		manage(t, "import", entry, "--cluster-from", source.Addr)
		source.Client().Expect("0", "DBSIZE")
	})
	step("info", func(t *testing.T) {
		output := manage(t, "info", entry)
		mustContain(t, output, "2000 keys in 3 masters")
		mustContain(t, output, "5461 slots | 1 slaves")
	})
	step("call", func(t *testing.T) {
		if output := manage(t, "call", entry, "ECHO", "hello"); strings.Count(output, ": hello") != len(c) {
			t.Errorf("not every node answered:\n%s", output)
		}
	})
	step("set-timeout", func(t *testing.T) {
		mustContain(t, manage(t, "set-timeout", entry, "20000"), "6 OK, 0 ERR")
		c[5].Client().Expect("[cluster-node-timeout 20000]", "CONFIG", "GET", "cluster-node-timeout")
	})
	step("reshard", func(t *testing.T) {
		manage(t, "reshard", entry, "--cluster-from", id(c[0]), "--cluster-to", id(c[1]), "--cluster-slots", "40")
		if got := slotCount(c[1]); got != 5462+40 {
			t.Errorf("the target has %d slots", got)
		}
	})
	step("rebalance", func(t *testing.T) {
		manage(t, "rebalance", entry, "--cluster-weight", id(c[0])+"=1.01", id(c[1])+"=0.99", "--cluster-threshold", "0.1")
		if heavy, light := slotCount(c[0]), slotCount(c[1]); heavy-light < 105 || heavy-light > 113 {
			t.Errorf("weights of 1.01 and 0.99 gave %d and %d slots", heavy, light)
		}
	})
	step("fix an open slot", func(t *testing.T) {
		c[2].Do("CLUSTER", "SETSLOT", firstSlot, "IMPORTING", id(c[0]))
		c[0].Do("CLUSTER", "SETSLOT", firstSlot, "MIGRATING", id(c[2]))
		manage(t, "fix", entry)
		c[0].Client().Expect("-MOVED "+firstSlot+" "+c[2].Addr, "GET", firstKey)
	})
	step("fix a slot without an owner", func(t *testing.T) {
		for _, node := range []*harness.Server{c[2], c[0], c[1], c[3], c[4], c[5]} {
			node.Do("CLUSTER", "DELSLOTS", lastSlot)
		}
		c[2].Client().Expect("-CLUSTERDOWN Hash slot not served", "GET", lastKey)
		mustContain(t, manage(t, "fix", entry), "Covering slot "+lastSlot)
	})
	added := startNodes(t, 2, harness.Options{})
	step("add-node", func(t *testing.T) {
		manage(t, "add-node", added[0].Addr, entry)
		c = append(c, added[0])
		c.settle(t)
		manage(t, "add-node", added[1].Addr, entry, "--cluster-slave", "--cluster-master-id", id(c[0]))
		c = append(c, added[1])
		added[1].WaitForInfo("master_link_status", "up")
	})
	step("del-node", func(t *testing.T) {
		for _, node := range added {
			manage(t, "del-node", entry, id(node))
			node.Client().Expect("0", "DBSIZE")
		}
		c = c[:6]
		for _, node := range c {
			if known := state(node).Int("cluster_known_nodes"); known != 6 {
				t.Errorf("%s knows %d nodes", node.Addr, known)
			}
		}
	})
}
