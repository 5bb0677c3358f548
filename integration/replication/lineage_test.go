package replication

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/understudy-db/understudy/integration/internal/harness"
)

// orphan returns a replica with one key whose master has come back blank and taken a write.
func orphan(t *testing.T, startMaster starter, config ...string) (master, replica *server) {
	master = startMaster(t)
	master.Do("SET", "precious", "1")
	replica = harness.Start(t, append(config, replicaOf(master))...)
	converge(t, master, replica)
	replica.Freeze()
	master.Relaunch()
	harness.Eventually(t, "a stray write", func() bool { _, err := harness.Try(master.Addr, "SET", "stray", "1"); return err == nil })
	replica.Thaw()
	return master, replica
}

func expectRefusal(t *testing.T, replica *server) {
	t.Helper()
	replica.WaitForInfo("master_sync_refused", "lineage")
	replica.WaitForLog("This replica keeps its data")
	replica.Client().Expect("1", "GET", "precious")
}

func TestBlankMasterDoesNotWipeItsReplica(t *testing.T) {
	for name, startMaster := range map[string]starter{"ours": harness.Start, "redis": harness.StartOracle} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			master, replica := orphan(t, startMaster, "save 3600 1")
			expectRefusal(t, replica)
			expectInfo(t, master, "sync_full", "0")

			asSentinel(replica).Expect("OK Already connected to specified master", "REPLICAOF", "127.0.0.1", port(master))
			replica.Stop()
			replica.Restart()
			expectRefusal(t, replica)

			follow(t, replica, master)
			replica.Client().Expect("nil", "GET", "precious")
		})
	}
}

func TestBlankMasterYieldsToThePromotedReplica(t *testing.T) {
	t.Parallel()
	master, replica := orphan(t, harness.Start)
	expectRefusal(t, replica)
	asSentinel(replica).Must("REPLICAOF", "NO", "ONE")
	asSentinel(master).Must("REPLICAOF", "127.0.0.1", port(replica))
	converge(t, replica, master)
	master.Client().Expect("1", "GET", "precious")
	expectInfo(t, master, "lineage_id", replica.Info()["lineage_id"])
}

func TestGuardHoldsWhenBothMachinesCrash(t *testing.T) {
	t.Parallel()
	master := harness.Start(t)
	master.Do("SET", "precious", "1")
	replica := harness.Start(t, replicaOf(master))
	converge(t, master, replica)
	harness.Eventually(t, "the master's snapshot to be kept", func() bool {
		_, err := os.Stat(filepath.Join(replica.Dir, "dump.rdb"))
		return err == nil
	})
	masterID := master.Info()["node_id"]
	replica.Kill()
	master.Restart()
	master.Do("SET", "stray", "1")
	replica.Restart()
	expectRefusal(t, replica)
	if replica.Info()["node_id"] == masterID {
		t.Error("the replica took its master's node id from the snapshot")
	}
}

func TestGuardCanBeTurnedOff(t *testing.T) {
	t.Parallel()
	master, replica := orphan(t, harness.Start)
	expectRefusal(t, replica)
	replica.Do("CONFIG", "SET", "repl-lineage-guard", "no")
	converge(t, master, replica)
}

func TestSentinelCannotMergeTwoGroups(t *testing.T) {
	t.Parallel()
	one, other := harness.Start(t), harness.Start(t)
	one.Do("SET", "k", "v")
	other.Do("SET", "precious", "1")
	asSentinel(other).Must("REPLICAOF", "127.0.0.1", port(one))
	expectRefusal(t, other)
}

func TestFlushAllReachesADisconnectedReplica(t *testing.T) {
	t.Parallel()
	for _, startMaster := range []starter{harness.Start, harness.StartOracle} {
		master, replica := startMaster(t), harness.Start(t)
		master.Do("SET", "k", "v")
		follow(t, replica, master)
		replica.Freeze()
		master.Do("CLIENT", "KILL", "TYPE", "replica")
		master.Do("FLUSHALL")
		master.Do("DEBUG", "CHANGE-REPL-ID")
		replica.Thaw()
		converge(t, master, replica)
	}
}

func TestRestoredBackupReplicates(t *testing.T) {
	t.Parallel()
	master := harness.Start(t)
	master.Do("SET", "k", "old")
	master.Do("SAVE")
	file := filepath.Join(master.Dir, "dump.rdb")
	backup, err := os.ReadFile(file)
	if err != nil {
		t.Fatal(err)
	}
	replica := harness.Start(t, replicaOf(master))
	master.Do("SET", "k", "polluted")
	converge(t, master, replica)
	master.Kill()
	if err := os.WriteFile(file, backup, 0o600); err != nil {
		t.Fatal(err)
	}
	master.Restart()
	converge(t, master, replica)
	replica.Client().Expect("old", "GET", "k")
}

func TestExplicitReplicaOfCarriesDownAChain(t *testing.T) {
	t.Parallel()
	source, top, bottom := harness.Start(t), harness.Start(t), harness.Start(t)
	source.Do("SET", "new", "1")
	top.Do("SET", "old", "1")
	follow(t, bottom, top)
	follow(t, top, source)
	converge(t, source, bottom)
}

func TestStandaloneServerConfiguredAsReplicaSyncs(t *testing.T) {
	t.Parallel()
	master, standalone := harness.Start(t), harness.Start(t)
	master.Do("SET", "new", "1")
	standalone.Do("SET", "old", "1")
	standalone.Do("SAVE")
	standalone.Restart("--replicaof", "127.0.0.1", port(master))
	converge(t, master, standalone)
}

func TestGroupMovedFromRedisGetsOneLineage(t *testing.T) {
	t.Parallel()
	redis, first, second := harness.StartOracle(t), harness.Start(t), harness.Start(t)
	writeEverything(redis, "")
	follow(t, first, redis)
	follow(t, second, redis)
	expectInfo(t, first, "lineage_id", "unknown")
	asSentinel(first).Must("REPLICAOF", "NO", "ONE")
	asSentinel(second).Must("REPLICAOF", "127.0.0.1", port(first))
	converge(t, first, second)
	if id := first.Info()["lineage_id"]; len(id) != 40 || second.Info()["lineage_id"] != id {
		t.Errorf("lineages %s and %s", id, second.Info()["lineage_id"])
	}
}
