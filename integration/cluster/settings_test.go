package cluster_test

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/understudy-db/understudy/integration/internal/harness"
)

func TestAnnouncedAddressesShowAtOnceAndSpread(t *testing.T) {
	t.Parallel()
	c := form(t, 2, 0)
	last, client := id(c[1]), c[0].Client()
	c[1].Do("CONFIG", "SET", "cluster-announce-port", "7", "cluster-announce-hostname", "db.example")
	announced := line(c[1], last)[1]
	mustContain(t, announced, "127.0.0.1:7@")
	harness.Eventually(t, "the address to spread", func() bool { return line(c[0], last)[1] == announced })
	for endpoint, want := range map[string]string{"ip": "127.0.0.1:7", "hostname": "db.example:7", "unknown-endpoint": ":7"} {
		client.Must("CONFIG", "SET", "cluster-preferred-endpoint-type", endpoint)
		client.Expect("-MOVED "+lastSlot+" "+want, "GET", lastKey)
	}
	if _, err := client.Do("CONFIG", "SET", "cluster-announce-ip", "1.2.3.4\nvars"); err == nil {
		t.Error("an address that would break the cluster's file was accepted")
	}
}

func TestATransactionIsRedirectedIfItsSlotLeavesBeforeExec(t *testing.T) {
	t.Parallel()
	c := form(t, 2, 0)
	client := c[0].Client()
	client.Must("MULTI")
	client.Must("SET", firstKey, "1")
	c[0].Do("CLUSTER", "SETSLOT", firstSlot, "NODE", id(c[1]))
	client.Expect("-MOVED "+firstSlot+" "+c[1].Addr, "EXEC")
	client.Expect("-ERR EXEC without MULTI", "EXEC")

	const twoSlots = "redis.call('set', 'b', 1); return redis.call('set', 'c', 1)"
	client.Expect("OK", "EVAL", twoSlots, "0")
	client.Expect("OK", "EVAL", "#!lua flags=allow-cross-slot-keys\n"+twoSlots, "0")
	reply, _ := client.Do("EVAL", "#!lua\n"+twoSlots, "0")
	mustContain(t, reply.Text, "keys that do not hash to the same slot")
}

// Each shard is restored by itself, beside its nodes.conf.
func TestAClusterIsRestoredFromBackups(t *testing.T) {
	t.Parallel()
	var c cluster
	for range 4 {
		c = append(c, startNodes(t, 1, harness.Options{Config: []string{"appendonly yes", "backup-dir " + t.TempDir()}})...)
	}
	c.form(t, 1)
	writeReplicated(c[0], firstKey, "first")
	writeReplicated(c[1], lastKey, "last")
	for _, node := range c {
		node.Do("BACKUP", "NOW")
	}
	for _, node := range []*harness.Server{c[3], c[2], c[1], c[0]} {
		node.Stop()
		entries, _ := os.ReadDir(node.Dir)
		for _, entry := range entries {
			if entry.Name() != "nodes.conf" && os.RemoveAll(filepath.Join(node.Dir, entry.Name())) != nil {
				t.Fatal("cannot remove", entry.Name())
			}
		}
	}
	for _, master := range c[:2] {
		succeed(t, harness.Binary(t), "restore", "--config", master.ConfigFile, "--to", "latest")
	}
	for _, node := range c {
		node.Restart()
	}
	c.settle(t)
	awaitValue(t, c[0], firstKey, "first")
	awaitValue(t, c[1], lastKey, "last")
	c[3].WaitForInfo("db0", "keys=1,expires=0,avg_ttl=0")

	// Without its file, a master takes the slots in which it has keys.
	c[1].Stop()
	if err := os.Remove(filepath.Join(c[1].Dir, "nodes.conf")); err != nil {
		t.Fatal(err)
	}
	c[1].Restart()
	harness.Eventually(t, "one slot", func() bool { return slotCount(c[1]) == 1 })
}
