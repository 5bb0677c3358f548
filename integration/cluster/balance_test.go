package cluster_test

import (
	"strconv"
	"testing"

	"github.com/understudy-db/understudy/integration/internal/harness"
)

func TestRebalanceFillsANewMasterAndDrainEmptiesAnOldOne(t *testing.T) {
	t.Parallel()
	c := form(t, 2, 0)
	for i := range 50 {
		c.follow(t, c[0], "SET", "key"+strconv.Itoa(i), "value")
	}
	c = append(c, startNodes(t, 1, harness.Options{})...)
	c[2].Do("CLUSTER", "MEET", "127.0.0.1", strconv.Itoa(c[0].Port))
	c.settle(t)
	harness.Eventually(t, "the new node to be known", func() bool { return line(c[0], id(c[2])) != nil && line(c[1], id(c[2])) != nil })
	tool := func(arguments ...string) string {
		return succeed(t, harness.Binary(t), append([]string{"cluster"}, arguments...)...)
	}
	mustContain(t, tool("rebalance", "--dry-run", c[0].Addr), "This would move 5461 slots")
	if slotCount(c[2]) != 0 {
		t.Fatal("a dry run moved slots")
	}
	mustContain(t, tool("rebalance", c[0].Addr), "Moved 5461 slots")
	c.settle(t)
	mustContain(t, tool("rebalance", c[1].Addr), "No slot needs to move")

	mustContain(t, tool("drain", c[0].Addr), "has no slots")
	awaitRole(c[0], "slave")
	c.settle(t)
	if slotCount(c[1]) != 8192 || slotCount(c[2]) != 8192 || c.keyCount() != 50 {
		t.Errorf("%d and %d slots, with %d keys", slotCount(c[1]), slotCount(c[2]), c.keyCount())
	}
	output, _ := harness.Run(t, harness.Binary(t), "cluster", "drain", c[0].Addr)
	mustContain(t, output, "is not a master of this cluster")
}
