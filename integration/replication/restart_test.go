package replication

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/understudy-db/understudy/integration/internal/harness"
)

// watch has the servers hear one hello, from a sentinel that is never seen again.
func watch(t *testing.T, master *server, replicas ...*server) {
	t.Helper()
	hello := fmt.Sprintf("127.0.0.1,%d,%s,0,mymaster,127.0.0.1,%d,0", harness.Port(t), strings.Repeat("5", 40), master.Port)
	for _, s := range append(replicas, master) {
		s.Do("PUBLISH", "__sentinel__:hello", hello)
		harness.Eventually(t, "the peers to be noted", func() bool {
			text, _ := os.ReadFile(filepath.Join(s.Dir, "dump.rdb.peers"))
			return strings.Contains(string(text), "mymaster") && (s != master || strings.Count(string(text), "address") > len(replicas))
		})
	}
}

func writeKeys(s *server, prefix string, count int) {
	c := s.Client()
	for i := range count {
		c.Must("SET", prefix+strconv.Itoa(i), "value")
	}
}

func waitForWrites(t *testing.T, s *server) {
	t.Helper()
	harness.Eventually(t, s.Addr+" to take writes", func() bool {
		_, err := harness.Try(s.Addr, "SET", "afterwards", "1")
		return err == nil
	})
}

func waitForRefusal(t *testing.T, s *server) (wayOut []string) {
	t.Helper()
	harness.Eventually(t, s.Addr+" to name a way out", func() bool {
		wayOut = strings.Fields(s.Info()["refusal_way_out"])
		return len(wayOut) > 0
	})
	return wayOut
}

func rescued(t *testing.T, s *server, extension string) string {
	t.Helper()
	files, _ := filepath.Glob(filepath.Join(s.Dir, "rescue", "*"+extension))
	if len(files) != 1 {
		t.Fatalf("rescue files %v, want one %s", files, extension)
	}
	text, err := os.ReadFile(files[0])
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

// staleMaster returns a master whose file has 10 keys, and a replica that has 50 more.
func staleMaster(t *testing.T, replicaConfig ...string) (master, replica *server) {
	master = harness.Start(t, "save 3600 1000000", "repl-restart-wait 60000")
	replica = harness.Start(t, append(replicaConfig, replicaOf(master), "save 3600 1000000")...)
	converge(t, master, replica)
	writeKeys(master, "saved", 10)
	master.Do("SAVE")
	writeKeys(master, "later", 50)
	converge(t, master, replica)
	return master, replica
}

func TestWatchedMasterCopiesBackWhatItsOldFileLacks(t *testing.T) {
	t.Parallel()
	master, replica := staleMaster(t, "replica-priority 0")
	watch(t, master, replica)
	master.Restart()
	waitForWrites(t, master)
	converge(t, master, replica)
	master.Client().Expect("61", "DBSIZE")
	expectInfo(t, replica, "rescue_files", "0")
}

func TestWatchedCacheCopiesItsDataBack(t *testing.T) {
	t.Parallel()
	master := harness.Start(t, "repl-restart-wait 60000")
	replica := harness.Start(t, replicaOf(master), "replica-priority 0")
	writeKeys(master, "key", 20)
	converge(t, master, replica)
	watch(t, master, replica)
	master.Restart()
	waitForWrites(t, master)
	converge(t, master, replica)
	replica.Client().Expect("21", "DBSIZE")
}

func TestOperatorCanMakeAnOutrankedMasterLead(t *testing.T) {
	t.Parallel()
	master, replica := staleMaster(t)
	watch(t, master, replica)
	master.Restart()
	wayOut := waitForRefusal(t, master)
	if _, err := harness.Try(master.Addr, "SET", "k", "v"); err == nil || !strings.Contains(err.Error(), "REPLICAOF NO ONE") {
		t.Errorf("a write got %v", err)
	}
	master.Do(wayOut...)
	converge(t, master, replica)
	replica.Client().Expect("10", "DBSIZE")
	if kept := rescued(t, replica, ".aof"); strings.Count(kept, "later") != 50 || strings.Contains(kept, "saved") {
		t.Errorf("the rescue file has %q", kept)
	}
}

func TestUnwatchedReplicaKeepsWhatItsRestartedMasterLacks(t *testing.T) {
	t.Parallel()
	master, replica := staleMaster(t)
	master.Restart()
	converge(t, master, replica)
	replica.Client().Expect("10", "DBSIZE")
	if kept := rescued(t, replica, ".aof"); strings.Count(kept, "later") != 50 {
		t.Errorf("the rescue file has %q", kept)
	}
}

func TestReplicaOfKeepsTheDataThatItReplaces(t *testing.T) {
	t.Parallel()
	master, other := harness.Start(t), harness.Start(t, "save 3600 1000000", "rdbcompression no")
	other.Do("SET", "precious", "1")
	follow(t, other, master)
	if !strings.Contains(rescued(t, other, ".rdb"), "precious") {
		t.Error("the rescue file lacks the key")
	}
}

func TestOldMasterOnANewPortFollowsItsSuccessor(t *testing.T) {
	t.Parallel()
	old := harness.Start(t, "appendonly yes", "repl-restart-wait 60000")
	successor := harness.Start(t, replicaOf(old))
	writeKeys(old, "key", 5)
	converge(t, old, successor)
	watch(t, old, successor)
	old.Kill()
	asSentinel(successor).Must("REPLICAOF", "NO", "ONE")
	moved := harness.Start(t, "dir "+old.Dir, "appendonly yes", "repl-restart-wait 60000")
	if _, err := harness.Try(moved.Addr, "SET", "stray", "1"); err == nil {
		t.Error("the old master took a write")
	}
	converge(t, successor, moved)
}

func TestReplicaRefusesAMasterOfAnEarlierEpoch(t *testing.T) {
	t.Parallel()
	old, promoted := harness.Start(t), harness.Start(t)
	follow(t, promoted, old)
	asSentinel(promoted).Must("REPLICAOF", "NO", "ONE")
	promoted.Do("SET", "precious", "1")
	asSentinel(promoted).Must("REPLICAOF", "127.0.0.1", port(old))
	promoted.WaitForInfo("master_sync_refused", "epoch")
	promoted.Client().Expect("1", "GET", "precious")
	promoted.Do(waitForRefusal(t, promoted)...)
	converge(t, old, promoted)
}

func TestMasterWhosePeersAreSilentLeadsAfterTheWait(t *testing.T) {
	t.Parallel()
	master, replica := staleMaster(t)
	watch(t, master, replica)
	replica.Kill()
	master.Restart("--repl-restart-wait", "200")
	master.Client().Expect("OK", "SET", "k", "v")
}

func TestHellosCountOnlyFromWhoMayChangeTheRole(t *testing.T) {
	t.Parallel()
	master := harness.Start(t, "user app on nopass allchannels +publish")
	app := master.Client()
	app.Must("AUTH", "app", "any")
	app.Must("PUBLISH", "__sentinel__:hello", "127.0.0.1,1,"+strings.Repeat("5", 40)+",0,forged,127.0.0.1,2,0")
	// Referred commands and hellos reach the replication actor in order.
	master.Do("REPLCONF", "capa", "eof")
	if at := master.Info()["position"]; strings.Contains(at, "watched") || at == "" {
		t.Errorf("the position is %q", at)
	}
}

func TestReplicaStopsAtAWriteThatItCannotApply(t *testing.T) {
	for name, unknown := range map[string][]string{
		"command": {"FUTURE.SET", "cart", "secret"},
		"option":  {"SET", "cart", "secret", "FUTURE-OPTION"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			master := harness.Start(t)
			replica := harness.Start(t, replicaOf(master))
			online(t, master)
			c := master.Client()
			c.Must("SET", "before", "1")
			c.Must("MULTI")
			c.Must("SET", "order", "paid")
			c.Must(append([]string{"DEBUG", "REPLICATE"}, unknown...)...)
			c.Must("EXEC")
			c.Must("SET", "after", "1")

			wayOut := waitForRefusal(t, replica)
			c.Expect("0", "WAIT", "1", "10")
			replica.Client().Expect("[1 nil]", "MGET", "before", "after")
			info := replica.Info()
			if info["master_stream_halted_at"] == "" || !strings.Contains(info["position"], "halted") || strings.Contains(replica.Log(), "secret") {
				t.Errorf("INFO has %v, and the log %s", info, replica.Log())
			}
			replica.Do(wayOut...)
			converge(t, master, replica)
		})
	}
}

func TestReplicaStartedAsAMasterFindsItsOwn(t *testing.T) {
	t.Parallel()
	master, replica := harness.Start(t), harness.Start(t, "appendonly yes", "repl-restart-wait 60000")
	master.Do("SET", "first", "1")
	follow(t, replica, master)
	watch(t, master, replica)
	replica.Stop()
	master.Do("SET", "second", "1")
	replica.Restart()
	converge(t, master, replica)
}
