// Package quorum_test drives servers with durability quorum as processes.
package quorum_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/understudy-db/understudy/integration/internal/harness"
)

const (
	noReplicas = "-NOREPLICAS Not enough good replicas to write."
	noMajority = "-MASTERDOWN No majority of the voters confirms this server as the master."
)

// A busy machine must not run out the time, so the tests of that shorten it when they are ready.
var mode = []string{"appendonly yes", "durability quorum", "durability-timeout 30000"}

func startMaster(t *testing.T) *harness.Server { return harness.Start(t, mode...) }

func startReplica(t *testing.T, master *harness.Server, extra ...string) *harness.Server {
	return harness.Start(t, append(append(extra, mode...), fmt.Sprint("replicaof 127.0.0.1 ", master.Port))...)
}

// startGroup returns a master and two replicas that all know each other as voters.
func startGroup(t *testing.T) (master, first, second *harness.Server) {
	master = startMaster(t)
	first, second = startReplica(t, master), startReplica(t, master)
	awaitServing(t, master, first, second)
	return master, first, second
}

// info is empty if the server closes the connection, as it does when its role changes.
func info(server *harness.Server) harness.Info {
	reply, _ := harness.Try(server.Addr, "INFO", "replication")
	return harness.ParseInfo(reply.Text)
}

func await(t *testing.T, server *harness.Server, field, value string) {
	t.Helper()
	harness.Eventually(t, server.Addr+" to report "+field+":"+value, func() bool { return info(server)[field] == value })
}

// awaitServing waits until the replicas are voters with all that the master has written so far.
func awaitServing(t *testing.T, master *harness.Server, replicas ...*harness.Server) {
	t.Helper()
	for _, replica := range replicas {
		harness.Eventually(t, replica.Addr+" to be a voter", func() bool { return syncedBy(master, replica) >= 0 })
	}
	await(t, master, "quorum_state", "serving")
	offset := info(master).Int("master_repl_offset")
	for _, replica := range replicas {
		harness.Eventually(t, replica.Addr+" to catch up", func() bool { return syncedBy(master, replica) >= offset })
	}
}

func syncedBy(master, replica *harness.Server) int64 {
	for field, value := range info(master) {
		_, synced, found := strings.Cut(value, fmt.Sprintf("state=online,ip=127.0.0.1,port=%d,synced=", replica.Port))
		if found && strings.HasPrefix(field, "quorum_voter") {
			return harness.Info{"synced": synced}.Int("synced")
		}
	}
	return -1
}

func follow(replica, master *harness.Server) {
	replica.Do("REPLICAOF", "127.0.0.1", strconv.Itoa(master.Port))
}

func expectError(t *testing.T, server *harness.Server, part string, command ...string) {
	t.Helper()
	reply, _ := harness.Try(server.Addr, command...)
	if reply.Err() == nil || !strings.Contains(reply.Text, part) {
		t.Fatalf("%q: got %q, want an error with %q", command, harness.Show(reply), part)
	}
}

func voterFile(server *harness.Server) string {
	return filepath.Join(server.Dir, "appendonlydir", "appendonly.aof.voter")
}

func loseDisk(t *testing.T, server *harness.Server) {
	server.Kill()
	err := os.RemoveAll(filepath.Dir(voterFile(server)))
	if err != nil {
		t.Fatal(err)
	}
}

func startSentinel(t *testing.T, master *harness.Server, oracle bool) *harness.Server {
	sentinel := harness.StartWith(t, harness.Options{Sentinel: true, Oracle: oracle, Config: []string{
		fmt.Sprint("sentinel monitor mymaster 127.0.0.1 ", master.Port, " 1"),
		"sentinel down-after-milliseconds mymaster 2000",
		"sentinel failover-timeout mymaster 5000",
	}})
	harness.Eventually(t, "the sentinel to know both replicas", func() bool {
		return strings.Count(harness.Show(sentinel.Do("SENTINEL", "REPLICAS", "mymaster")), "master-link-status ok") == 2
	})
	return sentinel
}

func namedPort(sentinel *harness.Server) int {
	port, _ := strconv.Atoi(sentinel.Do("SENTINEL", "GET-MASTER-ADDR-BY-NAME", "mymaster").Items[1].Text)
	return port
}
