package quorum_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/understudy-db/understudy/integration/internal/harness"
)

func TestSettingsThatCannotKeepThePromiseAreRefused(t *testing.T) {
	t.Parallel()
	for line, reason := range map[string]string{
		"appendonly no":        "needs appendonly yes",
		"replica-read-only no": "needs replica-read-only yes",
	} {
		server := harness.Launch(t, harness.Options{Config: []string{"appendonly yes", "durability quorum", line}})
		status := server.Wait()
		if status == 0 || !strings.Contains(server.Log(), reason) {
			t.Errorf("%s: status %d, and %q", line, status, server.Log())
		}
	}
	server := startMaster(t)
	server.Client().Expect("[appendfsync always]", "CONFIG", "GET", "appendfsync")
	expectError(t, server, "needs appendonly yes", "CONFIG", "SET", "appendonly", "no")
	expectError(t, server, "syncs every write", "CONFIG", "SET", "appendfsync", "everysec")
	expectError(t, server, "syncs every write", "CONFIG", "SET", "no-appendfsync-on-rewrite", "yes")
	expectError(t, server, "immutable", "CONFIG", "SET", "durability", "async")
	expectError(t, server, "Invalid group", "QUORUM", "FENCE", "x", "1", "y")
	expectError(t, server, "quorum status", "REPLCONF", "quorum", "nonsense")
	expectError(t, harness.Start(t), "does not have durability quorum", "QUORUM", "STAND")
}

func TestAGroupServesFromThreeVotersOn(t *testing.T) {
	t.Parallel()
	master := startMaster(t)
	first := startReplica(t, master)
	// Neither an asynchronous replica nor one that may never be promoted is a voter.
	onlookers := []*harness.Server{
		harness.Start(t, "appendonly yes", fmt.Sprint("replicaof 127.0.0.1 ", master.Port)),
		startReplica(t, master, "replica-priority 0"),
	}
	for _, onlooker := range onlookers {
		await(t, onlooker, "master_link_status", "up")
	}
	await(t, master, "quorum_voters", "2")
	client := master.Client()
	client.Expect(noReplicas, "SET", "key", "value")
	client.Expect(noMajority, "GET", "key")

	awaitServing(t, master, first, startReplica(t, master))
	before := info(master).Int("master_repl_offset")
	client.Expect("OK", "SET", "key", "value")
	state := info(master)
	if state.Int("quorum_commit_offset") <= before || state["quorum_voters"] != "3" {
		t.Errorf("after a write beyond offset %d: %v", before, state)
	}
	for _, onlooker := range onlookers {
		harness.Eventually(t, "the write to reach every replica", func() bool { return onlooker.Do("GET", "key").Text == "value" })
	}
}

func TestNoReplySeesAnUncommittedWrite(t *testing.T) {
	t.Parallel()
	master, first, second := startGroup(t)
	popper, idle := master.Client(), master.Client()
	send(t, popper, "BLPOP list 0")
	master.WaitForInfo("blocked_clients", "1")
	stallReplicas(first, second)
	waiting := map[string]*harness.Client{"writer": send(t, master.Client(), "RPUSH list a b"), "blocked pop": popper}
	master.WaitForInfo("blocked_clients", "0")
	waiting["reader"] = send(t, master.Client(), "LLEN list")
	waiting["script"] = send(t, master.Client(), `EVAL "return redis.call('LLEN', 'list')" 0`)
	harness.Eventually(t, "both reads to run", func() bool { return strings.HasPrefix(master.Info("commandstats")["cmdstat_llen"], "calls=2,") })
	master.Do("CONFIG", "SET", "durability-timeout", "100")
	for name, client := range waiting {
		expectDropped(t, "the "+name, client)
	}
	idle.Expect(noReplicas, "SET", "key", "value")
	idle.Expect(noMajority, "LLEN", "list")
	idle.Expect("PONG", "PING")

	first.Restart()
	master.Do("CONFIG", "SET", "durability-timeout", "30000")
	awaitServing(t, master, first)
	idle.Expect("[b]", "LRANGE", "list", "0", "-1")
}

func TestAMasterWithoutAMajorityStopsServingReads(t *testing.T) {
	t.Parallel()
	master, first, second := startGroup(t)
	client := master.Client()
	second.Freeze()
	client.Expect("OK", "SET", "key", "value")
	first.Freeze()
	master.Do("CONFIG", "SET", "durability-timeout", "100")
	await(t, master, "quorum_state", "isolated")
	client.Expect(noMajority, "GET", "key")
	client.Expect(noReplicas, "SET", "key", "other")
	master.Do("CONFIG", "SET", "durability-timeout", "30000")
	second.Thaw()
	client.Expect("value", "GET", "key")
}

func TestRedisFollowsAndCannotPromote(t *testing.T) {
	t.Parallel()
	master, first, second := startGroup(t)
	sentinel := startSentinel(t, master, true)
	replica := harness.StartOracle(t, fmt.Sprint("replicaof 127.0.0.1 ", master.Port), "replica-priority 0")
	await(t, replica, "master_link_status", "up")
	master.Do("SET", "key", "value")
	harness.Eventually(t, "Redis to get the write", func() bool { return replica.Do("GET", "key").Text == "value" })
	expectError(t, first, "only an election", "REPLICAOF", "NO", "ONE")
	expectError(t, master, "only an election", "FAILOVER")

	master.Kill()
	sentinel.WaitForLog("-failover-abort-slave-timeout")
	for _, voter := range []*harness.Server{first, second} {
		await(t, voter, "role", "slave")
	}
}
