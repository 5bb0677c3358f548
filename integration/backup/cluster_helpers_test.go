package backup_test

import (
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"testing"

	"github.com/understudy-db/understudy/integration/internal/harness"
	"github.com/understudy-db/understudy/proto/conf"
)

// With two masters, the keys of the first tag are on the first, and those of the other on the second.
const (
	firstTag, firstSlot = "{bar}", "5061"
	lastTag             = "{foo}"
)

var (
	refusalInOutput = regexp.MustCompile(`(?m)^\(?[A-Z]{3,}\b`)
	successInMove   = regexp.MustCompile(`\bstate success\b`)
)

// cluster has its masters first. Node i is a replica of node i modulo their number.
type cluster struct {
	t     *testing.T
	nodes []*harness.Server
	// backups has a directory for each node.
	backups string
}

// startNodes starts nodes that back up below a directory, or with none do not.
func startNodes(t *testing.T, count int, backups string, config func(node int) []string) *cluster {
	t.Helper()
	c := &cluster{t: t, backups: backups}
	for i := range count {
		lines := append([]string{"cluster-enabled yes", "cluster-node-timeout 5000"}, config(i)...)
		if backups != "" {
			must(t, os.MkdirAll(backups, 0o700))
			lines = append(lines, conf.Join("backup-dir", c.dirOf(i)))
		}
		c.nodes = append(c.nodes, harness.Launch(t, harness.Options{Config: lines}))
	}
	return c
}

func formCluster(t *testing.T, masters, replicasEach int, backups string, config ...string) *cluster {
	t.Helper()
	c := startNodes(t, masters*(replicasEach+1), backups, func(int) []string { return config })
	return c.form(replicasEach)
}

func (c *cluster) form(replicasEach int) *cluster {
	c.t.Helper()
	arguments := words("form", "--replicas", strconv.Itoa(replicasEach))
	for _, node := range c.nodes {
		arguments = append(arguments, node.Addr)
	}
	run(c.t, 0, arguments)
	return c.awaitLogs()
}

func (c *cluster) awaitLogs() *cluster {
	for _, node := range c.nodes {
		if c.backups != "" && node.Info("persistence")["aof_enabled"] == "1" {
			node.WaitForInfo("backup_log_active", "1")
		}
	}
	return c
}

func (c *cluster) dirOf(node int) string { return filepath.Join(c.backups, fmt.Sprint("node-", node)) }

func (c *cluster) stop() {
	for i := range c.nodes {
		node := c.nodes[len(c.nodes)-1-i]
		if node.Running() {
			node.Stop()
		}
	}
}

func id(node *harness.Server) string { return node.Do("CLUSTER", "MYID").Text }

// push adds an element to each of some lists, on whichever node has it. It goes through any move.
func (c *cluster) push(element string) {
	c.t.Helper()
	var script string
	for i := range 20 {
		script += fmt.Sprintf("RPUSH %s%d %s\nRPUSH %s%[2]d %[3]s\nRPUSH key%[2]d %[3]s\n", firstTag, i, element, lastTag)
	}
	output, status := harness.RunWithInput(c.t, script, harness.Binary(c.t), "cli", "-c", "-p", strconv.Itoa(c.running().Port))
	if status != 0 || refusalInOutput.MatchString(output) {
		c.t.Fatal(output)
	}
}

func (c *cluster) running() *harness.Server {
	for _, node := range c.nodes {
		if node.Running() {
			return node
		}
	}
	return nil
}

// lists returns all the masters' data, which is lists.
func (c *cluster) lists() map[string]string {
	c.t.Helper()
	found := map[string]string{}
	for _, node := range c.nodes {
		if !node.Running() || node.Info("replication")["role"] != "master" {
			continue
		}
		client := node.Client()
		for _, key := range client.Must("KEYS", "*").Items {
			if found[key.Text] != "" {
				c.t.Fatalf("%s is on two masters", key.Text)
			}
			client.Must("ASKING")
			found[key.Text] = harness.Show(client.Must("LRANGE", key.Text, "0", "-1"))
		}
		client.Close()
	}
	return found
}

// moment is a time, and the data then.
type moment struct {
	name, to string
	lists    map[string]string
}

func (c *cluster) now(name string) moment {
	c.t.Helper()
	return moment{name, strconv.FormatInt(endMillisecond(c.t).UnixMilli(), 10), c.lists()}
}

func (c *cluster) restoring(flags ...string) []string {
	return append(words("cluster", "restore", c.nodes[0].Addr), flags...)
}

// expectRestored replaces the cluster's data with that of a moment.
func (c *cluster) expectRestored(m moment, flags ...string) (output string) {
	c.t.Helper()
	output = run(c.t, 0, c.restoring(append(flags, "--replace", "--to", m.to)...), "Restored")
	c.expectLists(m, output)
	return output
}

func (c *cluster) expectLists(m moment, output string) {
	c.t.Helper()
	got := c.lists()
	if !maps.Equal(got, m.lists) {
		c.t.Fatalf("%s:\n%s\n got %v\nwant %v", m.name, output, got, m.lists)
	}
}

// beginMove marks the first slot as moving key by key, and moves half of its keys.
func beginMove(from, to *harness.Server) {
	to.Do("CLUSTER", "SETSLOT", firstSlot, "IMPORTING", id(from))
	from.Do("CLUSTER", "SETSLOT", firstSlot, "MIGRATING", id(to))
	migrate(from, to, 10)
}

func migrate(from, to *harness.Server, count int) {
	for _, key := range from.Do("CLUSTER", "GETKEYSINSLOT", firstSlot, strconv.Itoa(count)).Items {
		from.Do("MIGRATE", "127.0.0.1", strconv.Itoa(to.Port), key.Text, "0", "60000")
	}
}

func finishMove(from, to *harness.Server) {
	migrate(from, to, 1000)
	to.Do("CLUSTER", "SETSLOT", firstSlot, "NODE", id(to))
	from.Do("CLUSTER", "SETSLOT", firstSlot, "NODE", id(to))
}

func (c *cluster) moveAtomically(from, to *harness.Server, first, last string) {
	c.t.Helper()
	from.Do("CLUSTER", "MIGRATESLOTS", "SLOTSRANGE", first, last, "NODE", id(to))
	harness.Eventually(c.t, "the move to end", func() bool { return succeeded(from) && succeeded(to) })
}

func succeeded(node *harness.Server) bool {
	moves := node.Do("CLUSTER", "GETSLOTMIGRATIONS").Items
	return len(moves) > 0 && successInMove.MatchString(harness.Show(moves[0]))
}

// failOver has a replica take over from its master, which is then killed.
func (c *cluster) failOver(master, replica *harness.Server) {
	c.t.Helper()
	harness.Eventually(c.t, replica.Addr+" to take over", func() bool {
		if replica.Info("replication")["role"] == "master" {
			return true
		}
		_, _ = harness.Try(replica.Addr, "CLUSTER", "FAILOVER") // it is refused while one is under way
		return false
	})
	master.WaitForInfo("role", "slave")
	harness.Eventually(c.t, "the other nodes to hear of it", func() bool {
		want := harness.Show(replica.Do("CLUSTER", "SLOTS"))
		for _, node := range c.nodes {
			if node.Running() && harness.Show(node.Do("CLUSTER", "SLOTS")) != want {
				return false
			}
		}
		return true
	})
	master.Kill()
}
