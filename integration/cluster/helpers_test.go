package cluster_test

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/understudy-db/understudy/integration/internal/harness"
)

// quick is for tests that wait for a failure to be noticed.
const quick = "cluster-node-timeout 2000"

// In a cluster of two or three masters, these keys belong to the first and to the last.
const (
	firstKey, firstSlot = "bar", "5061"
	lastKey, lastSlot   = "foo", "12182"
)

type cluster []*harness.Server

func startNodes(t *testing.T, count int, options harness.Options) (c cluster) {
	t.Helper()
	options.Config = append([]string{"cluster-enabled yes"}, options.Config...)
	for range count {
		c = append(c, harness.Launch(t, options))
	}
	for _, node := range c {
		node.WaitReady()
	}
	return c
}

// form starts a cluster in which node i is a replica of node i modulo masters.
func form(t *testing.T, masters, replicasEach int, config ...string) cluster {
	t.Helper()
	c := startNodes(t, masters*(replicasEach+1), harness.Options{Config: config})
	c.form(t, replicasEach)
	return c
}

func (c cluster) form(t *testing.T, replicasEach int) {
	t.Helper()
	succeed(t, harness.Binary(t), append([]string{"form", "--replicas", strconv.Itoa(replicasEach), "-a", c[0].Password}, c.addrs()...)...)
	c.settle(t)
}

func succeed(t *testing.T, program string, arguments ...string) string {
	t.Helper()
	output, status := harness.Run(t, program, arguments...)
	if status != 0 {
		t.Fatalf("%q ended with status %d:\n%s", arguments, status, output)
	}
	return output
}

func (c cluster) addrs() (addrs []string) {
	for _, node := range c {
		addrs = append(addrs, node.Addr)
	}
	return addrs
}

// settle waits until all the nodes serve, and give the same map of slots.
func (c cluster) settle(t *testing.T) {
	t.Helper()
	harness.Eventually(t, "the nodes to agree", func() bool {
		want := harness.Show(c[0].Do("CLUSTER", "SLOTS"))
		return !slices.ContainsFunc(c, func(node *harness.Server) bool {
			return state(node)["cluster_state"] != "ok" || harness.Show(node.Do("CLUSTER", "SLOTS")) != want
		})
	})
}

func state(node *harness.Server) harness.Info {
	return harness.ParseInfo(node.Do("CLUSTER", "INFO").Text)
}

func id(node *harness.Server) string { return node.Do("CLUSTER", "MYID").Text }

// line returns the fields of the line that one node has for another, or nil.
func line(asked *harness.Server, id string) []string {
	for text := range strings.Lines(asked.Do("CLUSTER", "NODES").Text) {
		if strings.HasPrefix(text, id) {
			return strings.Fields(text)
		}
	}
	return nil
}

func slotCount(node *harness.Server) (count int) {
	for _, span := range line(node, id(node))[8:] {
		var first, last int
		if read, _ := fmt.Sscanf(span, "%d-%d", &first, &last); read == 2 {
			count += last - first + 1
		} else {
			count += read
		}
	}
	return count
}

func (c cluster) keyCount() (count int) {
	for _, node := range c {
		if node.Info("replication")["role"] == "master" {
			keys, _ := strconv.Atoi(node.Do("DBSIZE").Text)
			count += keys
		}
	}
	return count
}

// writeReplicated sets a key, and waits until a replica has it.
func writeReplicated(master *harness.Server, key, value string) {
	client := master.Client()
	client.Must("SET", key, value)
	client.Expect("1", "WAIT", "1", "0")
}

func awaitValue(t *testing.T, node *harness.Server, key, want string) {
	t.Helper()
	client := node.Client()
	harness.Eventually(t, node.Addr+" to serve "+key, func() bool {
		reply, err := client.Do("GET", key)
		if err == nil && reply.Text != want {
			t.Fatalf("%s is %q, want %q", key, harness.Show(reply), want)
		}
		return err == nil
	})
}

func expectNext(t *testing.T, client *harness.Client, want string) {
	t.Helper()
	if reply, err := client.Receive(); harness.Show(reply) != want {
		t.Fatalf("got %.100q (%v), want %.100q", harness.Show(reply), err, want)
	}
}

func mustContain(t *testing.T, text, part string) {
	t.Helper()
	if !strings.Contains(text, part) {
		t.Fatalf("%q is missing from:\n%s", part, text)
	}
}
