package replication

import (
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/understudy-db/understudy/integration/internal/harness"
)

func TestFullThenPartialSync(t *testing.T) {
	for name, config := range map[string][]string{
		"streamed to disk":   {"repl-diskless-sync yes", "repl-diskless-load disabled"},
		"file to the parser": {"repl-diskless-sync no", "repl-diskless-load swapdb"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			pairings(t, func(t *testing.T, startMaster, startReplica starter) {
				master, replica := startMaster(t, config...), startReplica(t, config...)
				master.Do("DEBUG", "POPULATE", "20000")
				writeEverything(master, "before:")
				replica.Do("SET", "stale", "1")
				follow(t, replica, master)
				writeEverything(master, "after:")
				converge(t, master, replica)

				// The stream is still in database 3 when it resumes.
				c := master.Client()
				c.Must("SELECT", "3")
				replica.Freeze()
				c.Must("CLIENT", "KILL", "TYPE", "replica")
				c.Must("SET", "missed", "1")
				replica.Thaw()
				converge(t, master, replica)
				expectSyncs(t, master, 1, 1)
				c.Expect("1", "WAIT", "1", "0")
				replica.Client().Expect("-READONLY You can't write against a read only replica.", "SET", "k", "v")
			})
		})
	}
}

func TestChainSharesOffsetsAndSurvivesPromotion(t *testing.T) {
	t.Parallel()
	pairings(t, func(t *testing.T, startEnds, startMiddle starter) {
		top, middle, bottom := startEnds(t), startMiddle(t), startEnds(t)
		follow(t, middle, top)
		writeEverything(top, "a:")
		converge(t, top, middle)
		follow(t, bottom, middle)
		c := top.Client()
		c.Must("SELECT", "3")
		c.Must("SET", "unselected", "1")
		converge(t, top, middle, bottom)

		middle.Do("REPLICAOF", "NO", "ONE")
		writeEverything(middle, "b:")
		follow(t, top, middle)
		converge(t, middle, bottom)
		expectSyncs(t, middle, 1, 2)
	})
}

func TestOneSnapshotServesAllWaitingReplicas(t *testing.T) {
	t.Parallel()
	master := harness.Start(t, "repl-diskless-sync-delay 1000", "repl-diskless-sync-max-replicas 2")
	writeEverything(master, "")
	converge(t, master, harness.Start(t, replicaOf(master)), harness.Start(t, replicaOf(master)))
	if snapshots := strings.Count(master.Log(), "Taking a snapshot for replicas"); snapshots != 1 {
		t.Errorf("%d snapshots", snapshots)
	}
}

func TestRestartResumesWithPartialSync(t *testing.T) {
	for name, config := range map[string]string{"AOF": "appendonly yes", "RDB": "save 3600 1"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			master := harness.Start(t, config)
			replica := harness.Start(t, config, replicaOf(master))
			converge(t, master, replica)
			replica.WaitForInfo("aof_rewrite_in_progress", "0")
			writeEverything(master, "a:")
			// Replicated but not logged, so the offset cannot be told from the AOF's size.
			master.Do("PUBLISH", "channel", "news")
			converge(t, master, replica)

			replica.Stop()
			c := master.Client()
			c.Must("SELECT", "3")
			c.Must("INCR", "missed")
			replica.Restart()
			converge(t, master, replica)
			expectSyncs(t, master, 1, 1)

			before := master.Info()
			master.Do("PUBLISH", "channel", "news")
			master.Stop()
			master.Restart()
			writeEverything(master, "b:")
			converge(t, master, replica)
			expectSyncs(t, master, 0, 1)
			expectInfo(t, master, "lineage_id", before["lineage_id"])
			expectInfo(t, master, "node_id", before["node_id"])
		})
	}
}

func TestKilledReplicaResumesFromItsAOF(t *testing.T) {
	t.Parallel()
	master := harness.Start(t, "repl-backlog-size 64mb")
	replica := harness.Start(t, "appendonly yes", "appendfsync always", replicaOf(master))
	c := master.Client()
	converge(t, master, replica)
	c.Must("SET", "k", "v")
	c.Expect("[0 1]", "WAITAOF", "0", "1", "0")
	writes := startLoad(t, master)
	for range 3 {
		replica.Restart()
		replica.WaitForInfo("master_link_status", "up")
		writes.advance(t)
	}
	writes.stop()
	converge(t, master, replica)
	expectSyncs(t, master, 1, 3)
}

func TestFullSyncRewritesTheAOF(t *testing.T) {
	t.Parallel()
	master, replica := harness.Start(t), harness.Start(t, "appendonly yes")
	writeEverything(master, "")
	replica.Do("SET", "stale", "1")
	follow(t, replica, master)
	online(t, master)
	c := master.Client()
	c.Must("SET", "later", "1")
	c.Expect("[0 1]", "WAITAOF", "0", "1", "0")
	replica.Restart()
	replica.Client().Expect(master.Do("DEBUG", "DIGEST").Text, "DEBUG", "DIGEST")
}

func TestAuthenticationAndAnnouncedAddress(t *testing.T) {
	t.Parallel()
	pairings(t, func(t *testing.T, startMaster, startReplica starter) {
		master := startMaster(t, "requirepass secret", "user copier on >right +psync +replconf +ping")
		master.Do("SET", "k", "v")
		replica := startReplica(t, replicaOf(master), "masteruser copier", "masterauth wrong", "replica-announce-ip replica.test", "replica-announce-port 7")
		harness.Eventually(t, "the replica to log its refused password", func() bool {
			return strings.Contains(replica.Log(), "does not accept masterauth") || strings.Contains(replica.Log(), "Unable to AUTH")
		})
		replica.Do("CONFIG", "SET", "masterauth", "right")
		converge(t, master, replica)
		if line := master.Info()["slave0"]; !strings.HasPrefix(line, "ip=replica.test,port=7,") {
			t.Errorf("slave0 is %s", line)
		}
	})
}

func TestTLS(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	certificate, key := filepath.Join(dir, "node.crt"), filepath.Join(dir, "node.key")
	writeCertificate(t, certificate, key)
	pairings(t, func(t *testing.T, startMaster, startReplica starter) {
		config := func(port int) []string {
			return []string{"tls-port " + strconv.Itoa(port), "tls-replication yes", "tls-cert-file " + certificate, "tls-key-file " + key, "tls-ca-cert-file " + certificate}
		}
		securePort := harness.Port(t)
		master, replica := startMaster(t, config(securePort)...), startReplica(t, config(harness.Port(t))...)
		master.Do("DEBUG", "POPULATE", "20000")
		replica.Do("REPLICAOF", "127.0.0.1", strconv.Itoa(securePort))
		converge(t, master, replica)
		master.Do("SET", "large", strings.Repeat("x", 3<<20))
		converge(t, master, replica)
	})
}

func TestRedisCLIDownloadsSnapshots(t *testing.T) {
	t.Parallel()
	cli, master := harness.RequireTool(t, "redis-cli"), harness.Start(t)
	writeEverything(master, "")
	master.Do("FUNCTION", "LOAD", "#!lua name=lib\nredis.register_function('f', function() return 7 end)")
	download := func(option string) *server {
		dir := t.TempDir()
		if output, status := harness.Run(t, cli, "-p", port(master), option, filepath.Join(dir, "dump.rdb")); status != 0 {
			t.Fatal(output)
		}
		loaded := harness.StartWith(t, harness.Options{Oracle: true, Dir: dir})
		loaded.Client().Expect("7", "FCALL", "f", "0")
		return loaded
	}
	for _, diskless := range []string{"yes", "no"} {
		master.Do("CONFIG", "SET", "repl-diskless-sync", diskless)
		download("--rdb").Client().Expect(master.Do("DEBUG", "DIGEST").Text, "DEBUG", "DIGEST")
	}
	download("--functions-rdb").Client().Expect("0", "DBSIZE")
}

func TestReplicaOfInTransactionIsRewritten(t *testing.T) {
	t.Parallel()
	master, replica := harness.Start(t), harness.Start(t)
	recorded := func(words ...string) bool {
		c := asSentinel(replica)
		c.Must("MULTI")
		c.Must(append([]string{"SLAVEOF"}, words...)...)
		c.Must("CONFIG", "REWRITE")
		c.Expect("[OK OK]", "EXEC")
		text, err := os.ReadFile(replica.ConfigFile)
		if err != nil {
			t.Fatal(err)
		}
		return strings.Contains(string(text), replicaOf(master))
	}
	if !recorded("127.0.0.1", port(master)) {
		t.Error("the master was not recorded")
	}
	converge(t, master, replica)
	if recorded("NO", "ONE") {
		t.Error("the master is still recorded")
	}
}

func TestWriteBesideReplicaOfForcesFullSync(t *testing.T) {
	t.Parallel()
	a, b := harness.Start(t), harness.Start(t)
	follow(t, b, a)
	b.Do("REPLICAOF", "NO", "ONE")
	c := a.Client()
	c.Must("MULTI")
	c.Must("SET", "only-here", "1")
	c.Must("REPLICAOF", "127.0.0.1", port(b))
	c.Must("EXEC")
	converge(t, b, a)
}

func TestGuards(t *testing.T) {
	t.Parallel()
	master := harness.Start(t, "min-replicas-to-write 1", "min-replicas-max-lag 1")
	c := master.Client()
	c.Expect("-NOREPLICAS Not enough good replicas to write.", "SET", "k", "v")
	replica := harness.Start(t, replicaOf(master), "replica-serve-stale-data no")
	harness.Eventually(t, "a write", func() bool { _, err := c.Do("SET", "k", "v"); return err == nil })
	converge(t, master, replica)
	replica.Freeze()
	master.WaitForInfo("min_slaves_good_slaves", "0")
	c.Expect("-NOREPLICAS Not enough good replicas to write.", "SET", "k", "v")
	master.Kill()
	replica.Thaw()
	replica.WaitForInfo("master_link_status", "down")
	replica.Client().Expect("-MASTERDOWN Link with MASTER is down and replica-serve-stale-data is set to 'no'.", "GET", "k")
}

func TestSilentPeersTimeOut(t *testing.T) {
	t.Parallel()
	master := harness.Start(t, "repl-ping-replica-period 1")
	replica := harness.Start(t, replicaOf(master))
	online(t, master)
	replica.Freeze()
	master.Do("CONFIG", "SET", "repl-timeout", "1")
	master.WaitForLog("it has not reported for")
	master.Do("CONFIG", "SET", "repl-timeout", "60")
	replica.Thaw()
	master.WaitForInfo("sync_partial_ok", "1")
	converge(t, master, replica)
	master.Freeze()
	replica.Do("CONFIG", "SET", "repl-timeout", "1")
	replica.WaitForLog("the stream has had no answer")
}

func TestWaitAOFCountsAReplicaOnlyOnceItHasSynced(t *testing.T) {
	t.Parallel()
	master := harness.Start(t)
	replica := harness.Start(t, "appendonly yes", "appendfsync no", replicaOf(master))
	converge(t, master, replica)
	// The rewrite that follows a full sync ends with an fsync.
	replica.WaitForInfo("aof_rewrite_scheduled", "0")
	replica.WaitForInfo("aof_rewrite_in_progress", "0")
	c := master.Client()
	c.Must("SET", "k", "v")
	c.Expect("1", "WAIT", "1", "0")
	c.Expect("[0 0]", "WAITAOF", "0", "1", "100")
	replica.Do("CONFIG", "SET", "appendfsync", "always")
	c.Expect("[0 1]", "WAITAOF", "0", "1", "0")
}
