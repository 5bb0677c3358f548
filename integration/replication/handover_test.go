package replication

import (
	"strings"
	"syscall"
	"testing"

	"github.com/understudy-db/understudy/integration/internal/harness"
)

func TestFailoverLosesNoWrite(t *testing.T) {
	t.Parallel()
	pairings(t, func(t *testing.T, startMaster, startReplica starter) {
		master, replica := startMaster(t), startReplica(t)
		follow(t, replica, master)
		online(t, master)
		writes := startLoad(t, master)
		master.Do("FAILOVER", "TO", "127.0.0.1", port(replica))
		replica.WaitForInfo("role", "master")
		master.WaitForInfo("master_failover_state", "no-failover")
		replica.Client().Expect(writes.stop(), "GET", "count")
		converge(t, replica, master)
		expectSyncs(t, replica, 0, 1)
	})
}

func TestFailoverTimesOutAndWritesResume(t *testing.T) {
	t.Parallel()
	master, replica := harness.Start(t), harness.Start(t)
	follow(t, replica, master)
	online(t, master)
	replica.Freeze()
	c := master.Client()
	c.Expect("OK", "FAILOVER", "TIMEOUT", "100")
	c.Expect("OK", "SET", "k", "v")
	expectInfo(t, master, "role", "master")
	master.WaitForLog("no target caught up")
}

func TestSIGTERMAsksSentinelsToHandOver(t *testing.T) {
	t.Parallel()
	master, replica := harness.Start(t), harness.Start(t)
	follow(t, replica, master)
	online(t, master)
	news, orders := master.Client(), asSentinel(master)
	news.Must("SUBSCRIBE", "__sentinel__:handover")
	runID := master.Info()["run_id"]
	writes := startLoad(t, master)

	master.Signal(syscall.SIGTERM)
	if message, err := news.Receive(); err != nil || harness.Show(message) != "[message __sentinel__:handover "+runID+"]" {
		t.Fatalf("got %s, %v", harness.Show(message), err)
	}
	// This must not lift the pause that the shutdown made.
	orders.Must("CLIENT", "UNPAUSE")
	replica.WaitForInfo("slave_repl_offset", orders.Info("replication")["master_repl_offset"])
	replica.Do("REPLICAOF", "NO", "ONE")
	_, _ = orders.Do("REPLICAOF", "127.0.0.1", port(replica)) // on a slow machine it has given up waiting
	if status := master.Wait(); status != 0 {
		t.Errorf("exit status %d", status)
	}
	replica.Client().Expect(writes.stop(), "GET", "count")
}

func TestShutdownWaitsForReplicas(t *testing.T) {
	t.Parallel()
	master, replica := harness.Start(t, "shutdown-timeout 100"), harness.Start(t)
	follow(t, replica, master)
	online(t, master)
	replica.Freeze()
	master.Do("SET", "large", strings.Repeat("x", 16<<20))
	master.Signal(syscall.SIGTERM)
	master.WaitForLog("The shutdown waits up to")
	replica.Thaw()
	master.Wait()
	master.WaitForLog("every write at the shutdown: 1 of 1")
	replica.Client().Expect("16777216", "STRLEN", "large")
}

func TestDemotionBySentinelClosesClients(t *testing.T) {
	t.Parallel()
	master, next := harness.Start(t), harness.Start(t)
	client, sentinel := master.Client(), asSentinel(master)
	client.Must("PING")
	sentinel.Must("REPLICAOF", "127.0.0.1", port(next))
	if reply, err := client.Receive(); err == nil {
		t.Errorf("got %s", harness.Show(reply))
	}
	sentinel.Expect("PONG", "PING")
}
