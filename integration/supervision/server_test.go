package supervision_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/understudy-db/understudy/integration/internal/harness"
)

func TestEachActorOfAMasterAndItsReplicaRecovers(t *testing.T) {
	t.Parallel()
	master := harness.Start(t, "appendonly yes", "gateway-loops 2", "backup-dir "+t.TempDir(), fmt.Sprint("admin-port ", harness.Port(t)))
	replica := follow(t, master, "appendonly yes")
	load := startLoad(t, master, 1)

	crashEach(t, master, load.expectProgress, "gateway/loop-1", "replication/feed", "snapshot", "backup", "admin", "node")
	crashEach(t, replica, load.expectProgress, "replication/link")

	load.expectKept(master)
	load.expectKept(replica)
	if syncs := master.Info().Int("sync_full"); syncs != 1 {
		t.Errorf("the replica needed %d full syncs, and should have resumed after the first", syncs)
	}
	master.Restart()
	load.expectKept(master)
}

func TestBlockedAndSubscribedClientsOutlastTheGateway(t *testing.T) {
	t.Parallel()
	server := harness.Start(t, "gateway-loops 1")
	blocked, subscriber, transaction := server.Client(), server.Client(), server.Client()
	if err := blocked.Send("BLPOP", "jobs", "0"); err != nil {
		t.Fatal(err)
	}
	subscriber.Must("SUBSCRIBE", "news")
	transaction.Must("MULTI")
	transaction.Must("RPUSH", "jobs", "first")
	transaction.Must("PUBLISH", "news", "hello")
	server.WaitForInfo("blocked_clients", "1")

	crash(t, server, "gateway/loop-0")
	crash(t, server, "gateway")

	transaction.Expect("[1 1]", "EXEC")
	for client, want := range map[*harness.Client]string{blocked: "[jobs first]", subscriber: "[message news hello]"} {
		if reply, err := client.Receive(); err != nil || harness.Show(reply) != want {
			t.Errorf("got %s, %v; want %s", harness.Show(reply), err, want)
		}
	}
}

// slowToSave starts a server whose snapshots last until hurry is called.
func slowToSave(t *testing.T, config ...string) (server *harness.Server, hurry func()) {
	server = harness.Start(t, append(config, "appendonly yes")...)
	server.Do("DEBUG", "POPULATE", "2000")
	server.Do("CONFIG", "SET", "rdb-key-save-delay", "100000")
	return server, func() { server.Do("CONFIG", "SET", "rdb-key-save-delay", "0") }
}

func waitForSnapshot(t *testing.T, server *harness.Server) {
	t.Helper()
	harness.Eventually(t, "the snapshot to begin", func() bool { return server.Info().Int("current_save_keys_total") > 0 })
}

func TestASnapshotThatFailsMidwayLosesNothing(t *testing.T) {
	t.Parallel()
	for command, fields := range map[string]struct{ running, status string }{
		"BGSAVE":       {"rdb_bgsave_in_progress", "rdb_last_bgsave_status"},
		"BGREWRITEAOF": {"aof_rewrite_in_progress", "aof_last_bgrewrite_status"},
	} {
		t.Run(command, func(t *testing.T) {
			server, hurry := slowToSave(t)
			load := startLoad(t, server, 0)
			server.Do(command)
			waitForSnapshot(t, server)

			crash(t, server, "snapshot")
			server.WaitForInfo(fields.status, "err")
			load.expectProgress()

			hurry()
			server.WaitForInfo(fields.running, "0")
			server.Do(command)
			server.WaitForInfo(fields.status, "ok")
			load.stop()
			server.Restart()
			load.expectKept(server)
		})
	}
}

func TestAFullSyncThatFailsMidwayIsMadeAgain(t *testing.T) {
	t.Parallel()
	for _, victim := range []string{"master snapshot", "master replication", "master replication/feed", "replica replication/link"} {
		t.Run(victim, func(t *testing.T) {
			master, hurry := slowToSave(t)
			load := startLoad(t, master, 0)
			replica := harness.Start(t, fmt.Sprint("replicaof 127.0.0.1 ", master.Port))
			waitForSnapshot(t, master)

			side, prefix, _ := strings.Cut(victim, " ")
			node := map[string]*harness.Server{"master": master, "replica": replica}[side]
			var path string
			harness.Eventually(t, "the tree to list "+prefix, func() bool {
				for _, actor := range actors(t, node) {
					if path = actor.Path; strings.HasPrefix(path, prefix) {
						return true
					}
				}
				return false
			})
			crash(t, node, path)
			hurry()

			replica.WaitForInfo("master_link_status", "up")
			load.expectProgress()
			load.stop()
			harness.Eventually(t, "the replica to match", func() bool {
				return replica.Do("DEBUG", "DIGEST").Text == master.Do("DEBUG", "DIGEST").Text
			})
			load.expectKept(replica)
		})
	}
}

func TestAVitalActorEndsTheProcessWithNothingLost(t *testing.T) {
	t.Parallel()
	for _, path := range []string{"keyspace", "aof"} {
		t.Run(path, func(t *testing.T) {
			server := harness.Start(t, "appendonly yes")
			load := startLoad(t, server, 0)
			expectExit(t, server, path, "the "+path+" actor failed and cannot be restarted safely: "+injected)
			load.stop()
			server.Restart()
			load.expectKept(server)
		})
	}
}

func TestAServerNeverServesHalfItsData(t *testing.T) {
	t.Parallel()
	server := harness.Start(t)
	server.Do("DEBUG", "POPULATE", "2000")
	server.Do("SAVE")
	server.Relaunch("--key-load-delay", "100000")
	harness.Eventually(t, "the load to begin", func() bool {
		reply, _ := harness.Try(server.Addr, "INFO")
		return harness.ParseInfo(reply.Text)["loading"] == "1"
	})
	expectExit(t, server, "snapshot", "the snapshot actor failed")
	server.Restart()
	server.Client().Expect("2000", "DBSIZE")
}

func TestAnActorThatKeepsFailingEndsTheProcess(t *testing.T) {
	t.Parallel()
	server := harness.Start(t, "appendonly yes")
	load := startLoad(t, server, 0)
	harness.Eventually(t, "the process to give up", func() bool {
		// The last of these finds the process gone.
		_, _ = harness.Try(server.Addr, "DEBUG", "ACTOR-PANIC", "replication")
		return !server.Running()
	})
	expectExit(t, server, "replication", "the replication actor failed 11 times")
	load.stop()
	server.Restart()
	load.expectKept(server)
}
