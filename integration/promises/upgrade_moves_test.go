package promises_test

import (
	"strconv"
	"strings"
	"testing"

	"github.com/understudy-db/understudy/integration/internal/harness"
)

func TestUpgradeOfAClusterWhileSlotsMove(t *testing.T) {
	const slot, stays, leaves = "5061", "{bar}stays", "{bar}leaves"
	old := released(t)
	var nodes []*harness.Server
	var ids []string
	form := []string{"form", "--replicas", "1"}
	for range 4 {
		node := harness.StartWith(t, harness.Options{Binary: old, Config: []string{"cluster-enabled yes", "appendonly yes"}})
		nodes, ids, form = append(nodes, node), append(ids, node.Do("CLUSTER", "MYID").Text), append(form, node.Addr)
	}
	output, status := harness.Run(t, old, form...)
	if status != 0 {
		t.Fatal(output)
	}
	upgrade := func(some []*harness.Server) {
		for _, node := range some {
			node.Upgrade()
			awaitLinks(t, nodes, 2)
			harness.Eventually(t, node.Addr+" to serve", func() bool { return strings.Contains(node.Do("CLUSTER", "INFO").Text, "cluster_state:ok") })
		}
	}
	upgrade(nodes[:2])
	source := nodes[0].Client()
	source.Must("MSET", stays, "1", leaves, "2")
	_, err := source.Do("CLUSTER", "MIGRATESLOTS", "SLOTSRANGE", "0", "9", "NODE", ids[1])
	if err == nil || !strings.Contains(err.Error(), "upgrade it, or move the slots with redis-cli") {
		t.Fatalf("a move beside replicas of the release: %v", err)
	}

	// The release's replicas pass over the entries of the ledger, and get it once they are upgraded.
	nodes[1].Do("CLUSTER", "SETSLOT", slot, "IMPORTING", ids[0])
	source.Must("CLUSTER", "SETSLOT", slot, "MIGRATING", ids[1])
	source.Must("MIGRATE", "127.0.0.1", strconv.Itoa(nodes[1].Port), leaves, "0", "60000")
	source.Expect("1", "WAIT", "1", "0")
	if nodes[2].Info("stats")["unexpected_error_replies"] != "0" || nodes[2].Do("DBSIZE").Text != "1" {
		t.Error("the release's replica did not follow")
	}
	upgrade(nodes[2:])
	nodes[2].Do("CLUSTER", "FAILOVER")
	nodes[2].WaitForInfo("role", "master")
	source = nodes[2].Client()
	source.Expect("1", "GET", stays)
	source.Expect("-ASK "+slot+" "+nodes[1].Addr, "GET", leaves)

	source.Must("CLUSTER", "MIGRATESLOTS", "SLOTSRANGE", "0", "9", "NODE", ids[1])
	harness.Eventually(t, "the move", func() bool {
		return strings.Contains(harness.Show(source.Must("CLUSTER", "GETSLOTMIGRATIONS")), "state success")
	})
}
