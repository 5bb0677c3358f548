package cluster_test

import (
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/understudy-db/understudy/integration/internal/harness"
)

// The files are those of a target that was ready to take firstSlot, and has forgotten the source.
func TestFilesFromTheMiddleOfAMoveOpen(t *testing.T) {
	t.Parallel()
	for file, config := range map[string]string{"dump.rdb": "appendonly no", "appendonly.aof": "appendonly yes"} {
		place := func(t *testing.T) string {
			dir := t.TempDir()
			for _, name := range []string{file, "nodes.conf"} {
				data, err := os.ReadFile(filepath.Join("testdata", "ledger-1", name))
				if err == nil {
					err = os.WriteFile(filepath.Join(dir, name), data, 0o600)
				}
				if err != nil {
					t.Fatal(err)
				}
			}
			return dir
		}
		t.Run(file, func(t *testing.T) {
			t.Parallel()
			node := startNodes(t, 1, harness.Options{Dir: place(t), Config: []string{config, quick, "cluster-require-full-coverage no"}})[0]
			awaitMove(t, node, "success")
			awaitValue(t, node, firstKey, "arrived")
			awaitValue(t, node, "b", "owned")
		})
		t.Run(file+" in Redis", func(t *testing.T) {
			t.Parallel()
			harness.StartWith(t, harness.Options{Oracle: true, Dir: place(t), Config: []string{config}}).Client().Expect("[owned arrived]", "MGET", "b", firstKey)
		})
	}
}

func TestAMasterWithoutSlotsIsReplacedWhileKeysArrive(t *testing.T) {
	t.Parallel()
	c := form(t, 3, 0, quick)
	c = append(c, startNodes(t, 2, harness.Options{Config: []string{quick}})...)
	target, replica := c[3], c[4]
	for _, node := range c[3:] {
		node.Do("CLUSTER", "MEET", "127.0.0.1", strconv.Itoa(c[0].Port))
	}
	c.settle(t)
	harness.Eventually(t, "the new nodes to be known", func() bool { return line(replica, id(target)) != nil && line(c[0], id(target)) != nil })
	replica.Do("CLUSTER", "REPLICATE", id(target))
	replica.WaitForInfo("master_link_status", "up")
	c[0].Do("SET", firstKey, "moved")
	target.Do("CLUSTER", "SETSLOT", firstSlot, "IMPORTING", id(c[0]))
	c[0].Do("CLUSTER", "SETSLOT", firstSlot, "MIGRATING", id(target))
	migrateSome(c[0], target, firstSlot, 1)

	// A master without slots is replaced only once the others have heard that it imports.
	for _, node := range []*harness.Server{c[0], c[1], c[2], replica} {
		harness.Eventually(t, "the import to be known", func() bool {
			file, _ := os.ReadFile(filepath.Join(node.Dir, "nodes.conf"))
			return strings.Contains(string(file), "importing."+id(target))
		})
	}
	replace(t, "kill", target, replica)
	reply := c.follow(t, c[0], "GET", firstKey)
	if reply.Text != "moved" {
		t.Fatalf("the key is %s", harness.Show(reply))
	}
	target.Restart()
	awaitRole(target, "slave")
}
