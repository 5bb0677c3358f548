package replication

import (
	"bufio"
	"bytes"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/understudy-db/understudy/integration/internal/harness"
	"github.com/understudy-db/understudy/proto/resp"
)

// fakeMaster answers one handshake with a full sync of payload, declared as size bytes, and hangs up.
// It leaves its port free for another.
func fakeMaster(t *testing.T, size int, payload []byte) (port string) {
	listener, err := net.Listen("tcp", harness.Addr(harness.Port(t)))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { listener.Close() })
	go func() {
		conn, err := listener.Accept()
		listener.Close()
		if err != nil {
			return
		}
		defer conn.Close()
		for r := bufio.NewReader(conn); ; {
			if command, err := resp.ReadValue(r); err != nil || command.Items[0].Text == "PSYNC" {
				break
			}
			fmt.Fprint(conn, "+OK\r\n")
		}
		fmt.Fprintf(conn, "+FULLRESYNC %s 0\r\n$%d\r\n%s", strings.Repeat("a", 40), size, payload)
	}()
	_, port, _ = net.SplitHostPort(listener.Addr().String())
	return port
}

func TestBrokenFullSyncKeepsTheOldData(t *testing.T) {
	t.Parallel()
	source := harness.Start(t, "rdbcompression no")
	source.Do("DEBUG", "POPULATE", "1000")
	source.Do("SAVE")
	good, err := os.ReadFile(filepath.Join(source.Dir, "dump.rdb"))
	if err != nil {
		t.Fatal(err)
	}
	for _, mode := range []string{"disabled", "swapdb"} {
		for fault, payload := range map[string][]byte{
			"was cut short":             good[:len(good)/2],
			"snapshot cannot be loaded": bytes.Replace(good, []byte("value:500"), []byte("value:5o0"), 1),
		} {
			replica := harness.Start(t, "repl-diskless-load "+mode)
			writeEverything(replica, "")
			replica.Do("SAVE")
			digest := replica.Do("DEBUG", "DIGEST").Text
			replica.Do("REPLICAOF", "127.0.0.1", fakeMaster(t, len(good), payload))
			replica.WaitForLog(fault)
			replica.WaitForInfo("loading", "0")
			replica.Client().Expect(digest, "DEBUG", "DIGEST")
			replica.Restart()
			replica.Client().Expect(digest, "DEBUG", "DIGEST")
		}
	}
}

func TestGarbledStreamIsNotRunAndForcesFullSync(t *testing.T) {
	t.Parallel()
	replica := harness.Start(t)
	replica.Do("SAVE")
	empty, err := os.ReadFile(filepath.Join(replica.Dir, "dump.rdb"))
	if err != nil {
		t.Fatal(err)
	}
	stream := append(resp.AppendCommand(bytes.Clone(empty), "SET", "whole", "1"), "SET garbled 1\r\n"...)
	masterPort := fakeMaster(t, len(empty), stream)
	replica.Do("CONFIG", "SET", "repl-lineage-guard", "no")
	replica.Do("REPLICAOF", "127.0.0.1", masterPort)
	replica.WaitForLog("Protocol error")
	replica.Client().Expect("[whole]", "KEYS", "*")

	number, _ := strconv.Atoi(masterPort)
	master := harness.StartWith(t, harness.Options{Port: number})
	converge(t, master, replica)
	expectInfo(t, master, "sync_partial_err", "0")
}

func TestFailedCommandStopsOnlyAReadOnlyReplica(t *testing.T) {
	t.Parallel()
	master := harness.Start(t)
	strict := harness.Start(t, replicaOf(master), "propagation-error-behavior panic")
	writable := harness.Start(t, replicaOf(master), "propagation-error-behavior panic", "replica-read-only no")
	converge(t, master, strict, writable)
	master.Do("SET", "text", "1")
	master.Do("DEBUG", "REPLICATE", "LPUSH", "text", "element")
	if strict.Wait() == 0 {
		t.Error("the read-only replica ended as if all were well")
	}
	converge(t, master, writable)
	expectInfo(t, writable, "unexpected_error_replies", "1")
}

// stalledSync returns a pair whose full sync cannot end until the replica is thawed.
func stalledSync(t *testing.T, startReplica starter, config ...string) (master, replica *server) {
	master = harness.Start(t, append(config, "client-output-buffer-limit replica 256kb 0 0", "repl-backlog-size 16kb", "repl-diskless-sync-delay 1000")...)
	replica = startReplica(t, replicaOf(master))
	master.WaitForInfo("connected_slaves", "1")
	replica.Freeze()
	master.Do("CONFIG", "SET", "repl-diskless-sync-delay", "0")
	master.WaitForLog("has been sent its snapshot")
	return master, replica
}

func writeMegabytes(s *server, megabytes int) {
	c, filler := s.Client(), strings.Repeat("x", 64<<10)
	for i := range megabytes * 16 {
		c.Must("APPEND", "k"+strconv.Itoa(i%7), strconv.Itoa(i)+filler)
	}
}

func TestSlowFullSyncFinishesUnderWrites(t *testing.T) {
	for name, startReplica := range map[string]starter{"ours": harness.Start, "redis": harness.StartOracle} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			master, replica := stalledSync(t, startReplica)
			writeMegabytes(master, 16)
			master.WaitForLog("wait on disk")
			harness.Eventually(t, "memory to be freed", func() bool { return master.Info().Int("repl_backlog_histlen") < 1<<20 })
			writes := startLoad(t, master)
			replica.Thaw()
			replica.WaitForInfo("master_link_status", "up")
			writes.advance(t)
			writes.stop()
			converge(t, master, replica)
			expectSyncs(t, master, 1, 0)
		})
	}
}

func TestAReplicaStuckInItsSnapshotDoesNotHoldWritersUp(t *testing.T) {
	t.Parallel()
	const keys, valueBytes = 2000, 20_000
	master := harness.Start(t, "rdbcompression no", "repl-diskless-sync-delay 1000", "repl-timeout 1000")
	master.Do("DEBUG", "POPULATE", strconv.Itoa(keys), "key", strconv.Itoa(valueBytes))
	stuck, healthy := harness.Start(t, replicaOf(master)), harness.Start(t, replicaOf(master))
	master.WaitForInfo("connected_slaves", "2")
	stuck.Freeze()
	master.Do("CONFIG", "SET", "repl-diskless-sync-delay", "0")
	master.WaitForInfo("rdb_bgsave_in_progress", "1")

	// Each write pushes an old value into the snapshot, which soon holds all that it may.
	c := master.Client()
	for i := range keys {
		c.Must("APPEND", "key:"+strconv.Itoa(i), "!")
	}
	converge(t, master, healthy)
	stuck.Thaw()
	converge(t, master, stuck)
	expectSyncs(t, master, 2, 0)
}

func TestSpillIsBounded(t *testing.T) {
	t.Parallel()
	master, _ := stalledSync(t, harness.Start, "repl-sync-spill-limit 1mb")
	writeMegabytes(master, 2)
	master.WaitForLog("passed repl-sync-spill-limit")
	master.WaitForInfo("connected_slaves", "0")
}

func TestOutputLimitSparesOneLargeValueButNotAStuckReplica(t *testing.T) {
	t.Parallel()
	master := harness.Start(t, "client-output-buffer-limit replica 1mb 0 0", "repl-backlog-size 16kb")
	replica := harness.Start(t, replicaOf(master))
	online(t, master)
	master.Do("SET", "small", "1")
	converge(t, master, replica)
	master.Do("SET", "large", strings.Repeat("x", 20<<20))
	converge(t, master, replica)
	expectSyncs(t, master, 1, 0)

	replica.Freeze()
	writeMegabytes(master, 48)
	master.WaitForLog("further behind than client-output-buffer-limit")
	master.WaitForInfo("connected_slaves", "0")
}

func TestADroppedReplicasBufferLeavesINFOAtOnce(t *testing.T) {
	t.Parallel()
	master := harness.Start(t, "repl-backlog-size 16kb")
	replica := harness.Start(t, replicaOf(master))
	online(t, master)
	replica.Freeze()
	writeMegabytes(master, 48)
	c := master.Client()
	harness.Eventually(t, "the stream to pile up", func() bool { return c.Info("memory").Int("mem_clients_slaves") > 1<<20 })
	c.Must("MULTI")
	c.Must("CLIENT", "KILL", "TYPE", "replica")
	c.Must("INFO", "memory")
	if held := harness.ParseInfo(c.Must("EXEC").Items[1].Text).Int("mem_clients_slaves"); held != 0 {
		t.Errorf("%d bytes are still held for it", held)
	}
}

func TestActorFailuresLoseNothing(t *testing.T) {
	t.Parallel()
	master := harness.Start(t, "repl-backlog-size 64mb")
	replica := harness.Start(t, replicaOf(master))
	converge(t, master, replica)
	writes := startLoad(t, master)
	feed := func() string {
		id, _, _ := strings.Cut(master.Do("CLIENT", "LIST", "TYPE", "replica").Text, " ")
		return "replication/feed-" + strings.TrimPrefix(id, "id=")
	}
	for i, fail := range []func(){
		func() { master.Do("DEBUG", "ACTOR-PANIC", "replication") },
		func() { master.Do("DEBUG", "ACTOR-PANIC", feed()) },
		func() { replica.Do("DEBUG", "ACTOR-PANIC", "replication/link") },
		func() { replica.Do("DEBUG", "ACTOR-PANIC", "replication") },
		func() { replica.Do("CLIENT", "KILL", "TYPE", "master") },
	} {
		fail()
		master.WaitForInfo("sync_partial_ok", strconv.Itoa(i+1))
		master.WaitForInfo("connected_slaves", "1")
		replica.WaitForInfo("master_link_status", "up")
		writes.advance(t)
	}
	count := writes.stop()
	converge(t, master, replica)
	replica.Client().Expect(count, "GET", "count")
	expectSyncs(t, master, 1, 5)
}

// The gateway still has bytes of the backlog in hand when such a connection goes.
func TestReconnectingUnderLoadLeavesTheBacklogIntact(t *testing.T) {
	t.Parallel()
	master := harness.Start(t, "repl-backlog-size 64mb")
	replica := harness.Start(t, replicaOf(master))
	converge(t, master, replica)
	for range 4 {
		startLoad(t, master)
	}
	c := replica.Client()
	for range 100 {
		harness.Eventually(t, "a link to break", func() bool { return c.Must("CLIENT", "KILL", "TYPE", "master").Text == "1" })
	}
	master.Do("CLIENT", "KILL", "TYPE", "normal")
	converge(t, master, replica)
	expectInfo(t, master, "sync_full", "1")
	expectInfo(t, replica, "unexpected_error_replies", "0")
}

func TestFailingDiskIsReportedAndTakesAReplicaOffItsMaster(t *testing.T) {
	t.Parallel()
	master := harness.Start(t)
	replica := harness.Start(t, replicaOf(master), "save 3600 1", "repl-diskless-load swapdb")
	converge(t, master, replica)
	// A directory in the way makes every save fail.
	obstacle := filepath.Join(replica.Dir, "dump.rdb")
	if err := os.MkdirAll(filepath.Join(obstacle, "full"), 0o700); err != nil {
		t.Fatal(err)
	}
	replica.Do("BGSAVE")
	replica.WaitForInfo("master_link_status", "down")
	replica.WaitForInfo("disk_failing", "1")
	master.Do("SET", "k", "v")
	if err := os.RemoveAll(obstacle); err != nil {
		t.Fatal(err)
	}
	_, _ = replica.Client().Do("BGSAVE") // one may be running already
	replica.WaitForInfo("disk_failing", "0")
	converge(t, master, replica)
}
