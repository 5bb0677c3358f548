package moving_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/understudy-db/understudy/integration/internal/harness"
)

func expectText(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("%q is missing from:\n%s", part, text)
		}
	}
}

func TestHaltedReplicaIsNamedAndNotPromoted(t *testing.T) {
	harness.EachPeer(t, func(t *testing.T, peer harness.Peer) {
		t.Parallel()
		unknown, name := "VADD vectors VALUES 2 1 2 secret", "VADD"
		if peer == harness.Valkey {
			unknown, name = "DEBUG REPLICATE JSON.SET document $ secret", "JSON.SET"
		}
		master, replica := harness.StartPeer(t, peer), harness.Start(t)
		master.Do("SET", "before", "1")
		follow(replica, master.Port)
		catchUp(t, master, replica)
		sentinel := harness.StartSentinel(t, fmt.Sprint("sentinel monitor group 127.0.0.1 ", master.Port, " 1"), "sentinel down-after-milliseconds group 1000")
		harness.Eventually(t, "the sentinel to know the replica", func() bool {
			return strings.Contains(harness.Show(sentinel.Do("SENTINEL", "REPLICAS", "group")), "master-link-status ok")
		})

		c := master.Client()
		run(t, c, "MULTI\nSET order paid\n"+unknown+"\nEXEC\nSET after 1")
		replica.WaitForInfo("master_stream_halted_at", name)
		c.Expect("0", "WAIT", "1", "50")
		replica.Client().Expect("[1 nil nil]", "MGET", "before", "order", "after")
		expectText(t, replica.Log(), name)
		for _, asked := range []*harness.Server{replica, sentinel} {
			report, status := harness.Run(t, harness.Binary(t), "status", asked.Addr)
			if expectText(t, report, name); status == 0 || strings.Contains(report+replica.Log(), "secret") {
				t.Errorf("status exits with %d:\n%s", status, report)
			}
		}

		master.Kill()
		sentinel.WaitForLog("-failover-abort-no-good-slave")
		replica.WaitForInfo("role", "slave")
		sentinel.Do("SENTINEL", "FAILOVER", "group", "TO", "127.0.0.1", fmt.Sprint(replica.Port), "ACCEPT-DATA-LOSS")
		replica.WaitForInfo("role", "master")
	})
}

// Redis's sentinels know nothing of a halt, and promote with this command.
func TestHaltedReplicaLeadsOnlyWhenTheLossIsAccepted(t *testing.T) {
	t.Parallel()
	master, replica := harness.Start(t), harness.Start(t)
	follow(replica, master.Port)
	catchUp(t, master, replica)
	master.Do("DEBUG", "REPLICATE", "LATER.SET", "k", "v")
	replica.WaitForInfo("master_stream_halted_at", "LATER.SET")
	_, err := replica.Client().Do("SLAVEOF", "NO", "ONE")
	expectText(t, fmt.Sprint(err), "LATER.SET", "REPLCONF accept-loss lead")
	replica.Do("REPLCONF", "accept-loss", "lead")
	replica.Client().Expect("OK", "SET", "k", "v")
}

func TestModuleDataIsRefusedByName(t *testing.T) {
	t.Parallel()
	master, replica := harness.StartPeer(t, harness.Redis8), harness.Start(t)
	for i := range 5 {
		master.Do("VADD", fmt.Sprint("vectors", i), "VALUES", "2", "1", "2", "a")
	}
	const refusal = `of the module type`
	_, err := replica.Client().Do("RESTORE", "k", "0", master.Do("DUMP", "vectors0").Text)
	expectText(t, fmt.Sprint(err), refusal, "vectorset")
	saved(t, master)
	output, _ := harness.Run(t, harness.Binary(t), "check-rdb", filepath.Join(master.Dir, "dump.rdb"))
	expectText(t, output, "5 keys", refusal, "vectorset")

	follow(replica, master.Port)
	replica.WaitForLog(refusal)
	harness.Eventually(t, "INFO to name the module", func() bool {
		return strings.Contains(replica.Info("replication")["master_snapshot_error"], "vectorset")
	})
	report, _ := harness.Run(t, harness.Binary(t), "status", replica.Addr)
	expectText(t, report, "PROBLEM", "5 keys", "vectorset")
	master.Do("FLUSHALL")
	replica.WaitForInfo("master_link_status", "up")
}

func TestAnOptionThatIsNotKnownHaltsEvenAWritableReplica(t *testing.T) {
	t.Parallel()
	master, replica := harness.Start(t), harness.Start(t, "replica-read-only no")
	follow(replica, master.Port)
	catchUp(t, master, replica)
	run(t, master.Client(), "MULTI\nSET order paid\nDEBUG REPLICATE HSETEX cart LATER FIELDS 1 f v\nEXEC")
	replica.WaitForInfo("master_stream_halted_at", "HSETEX")
}

func TestALogWithAnOptionThatIsNotKnownIsRefused(t *testing.T) {
	t.Parallel()
	const write = "*4\r\n$3\r\nSET\r\n$1\r\nk\r\n$1\r\nv\r\n$5\r\nLATER\r\n"
	for _, log := range []string{write, "*1\r\n$5\r\nMULTI\r\n" + write + "*1\r\n$4\r\nEXEC\r\n"} {
		dir := t.TempDir()
		if err := os.WriteFile(filepath.Join(dir, "appendonly.aof"), []byte(log), 0o644); err != nil {
			t.Fatal(err)
		}
		s := harness.Launch(t, harness.Options{Dir: dir, Config: []string{"appendonly yes"}})
		if status := s.Wait(); status != 1 {
			t.Errorf("the exit status is %d", status)
		}
		expectText(t, s.Log(), "does not understand the set")
	}
}
