package sentinel_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/understudy-db/understudy/integration/internal/harness"
	"github.com/understudy-db/understudy/proto/observe"
)

var alice, bob = strings.Repeat("a", 40), strings.Repeat("b", 40)

func requestVote(sentinel, master *harness.Server, epoch int, candidate string) string {
	return harness.Show(sentinel.Do("SENTINEL", "is-master-down-by-addr", "127.0.0.1", strconv.Itoa(master.Port), strconv.Itoa(epoch), candidate))
}

func expect(t *testing.T, got, want string) {
	t.Helper()
	if got != want {
		t.Fatalf("got %q, want %q", got, want)
	}
}

func TestAVoteOutlivesActorFailuresAndACrash(t *testing.T) {
	t.Parallel()
	g := startGroup(t, layout{downAfterMs: 2000, sentinelConfig: []string{"enable-debug-command yes"}})
	voter, master := g.sentinels[0], g.servers[0]
	expect(t, requestVote(voter, master, 5, alice), "[0 "+alice+" 5]")
	for _, path := range []string{"sentinel/failover:" + name, "sentinel/monitor:" + name, "sentinel/store", "gossip"} {
		for _, sentinel := range g.sentinels {
			sentinel.Do("DEBUG", "ACTOR-PANIC", path)
		}
		harness.Eventually(t, path+" to restart", func() bool {
			tree, _ := observe.ReadTree(voter.Do("ACTOR", "TREE"))
			for _, actor := range tree.Actors {
				if actor.Path == path {
					return actor.Restarts == 1
				}
			}
			return false
		})
		expect(t, requestVote(voter, master, 5, bob), "[0 "+alice+" 5]")
	}
	voter.Restart()
	expect(t, requestVote(voter, master, 5, bob), "[0 * 5]")
	expect(t, requestVote(voter, master, 4, bob), "[0 * 5]")

	// The two whose actors failed, and that have not been restarted since, still do their job.
	g.awaitAcquaintance()
	voter.Kill()
	master.Kill()
	g.awaitSuccessor(master)
}

func TestAVoteThatCannotBeStoredIsNotGiven(t *testing.T) {
	t.Parallel()
	master := harness.Start(t)
	sentinel := harness.StartSentinel(t, monitor(master, 2))
	harness.Eventually(t, "the config file to be blocked", func() bool {
		return os.Remove(sentinel.ConfigFile) == nil && os.Mkdir(sentinel.ConfigFile, 0o700) == nil
	})
	expect(t, requestVote(sentinel, master, 1, alice), "[0 * 1]")
	sentinel.Client().Expect("-ERR Failed to save config file. Check server logs.", "SENTINEL", "FLUSHCONFIG")
	if err := os.Remove(sentinel.ConfigFile); err != nil {
		t.Fatal(err)
	}
	expect(t, requestVote(sentinel, master, 2, alice), "[0 "+alice+" 2]")
	sentinel.Restart()
	expect(t, requestVote(sentinel, master, 2, bob), "[0 * 2]")
}

func TestAReadOnlyConfigFile(t *testing.T) {
	t.Parallel()
	g := startServers(t, layout{})
	sentinel := g.addSentinel(false)
	sentinel.Stop()
	install := func(parallelSyncs int) string {
		text := fmt.Sprintf("port %d\nbind 127.0.0.1\ndir %s\n%s\n%s\n", sentinel.Port, sentinel.Dir, monitor(g.servers[0], 1), option("parallel-syncs", parallelSyncs))
		if os.Remove(sentinel.ConfigFile) != nil || os.WriteFile(sentinel.ConfigFile, []byte(text), 0o444) != nil {
			t.Fatal("could not write the config file")
		}
		sentinel.Restart()
		return text
	}
	original := install(1)
	id := sentinel.Do("SENTINEL", "MYID").Text
	g.awaitAcquaintance()
	forceFailover(t, sentinel)
	master := g.awaitSuccessor(g.servers[0])
	sentinel.Do("SENTINEL", "SET", name, "failover-timeout", "12345")
	if text, _ := os.ReadFile(sentinel.ConfigFile); string(text) != original {
		t.Fatalf("the file was changed to %q", text)
	}
	if info, err := os.Stat(filepath.Join(sentinel.Dir, fmt.Sprintf("sentinel-%d.state", sentinel.Port))); err != nil || info.Mode().Perm() != 0o600 {
		t.Fatalf("no private state file: %v", err)
	}

	sentinel.Kill()
	install(7)
	described := fields(sentinel.Do("SENTINEL", "MASTER", name))
	expect(t, sentinel.Do("SENTINEL", "MYID").Text, id)
	expect(t, described["port"]+" "+described["failover-timeout"]+" "+described["parallel-syncs"], fmt.Sprint(master.Port, " 12345 7"))
	expect(t, requestVote(sentinel, master, 1, bob), "[0 "+id+" 1]")
}

func TestResetWithTheMasterDownStillFailsOver(t *testing.T) {
	t.Parallel()
	g := startGroup(t, layout{downAfterMs: 3000})
	g.servers[0].Kill()
	for _, sentinel := range g.sentinels {
		sentinel.Client().Expect("1", "SENTINEL", "RESET", "my*")
	}
	g.awaitSuccessor(g.servers[0])
}

func TestADeadSentinelIsForgottenEverywhere(t *testing.T) {
	t.Parallel()
	g := startGroup(t, layout{downAfterMs: 2000})
	id := g.sentinels[2].Do("SENTINEL", "MYID").Text
	g.sentinels[2].Kill()
	harness.Eventually(t, "a majority to agree", func() bool {
		_, err := ask(g.sentinels[0], "SENTINEL", "FORGET", name, id)
		return err == nil
	})
	harness.Eventually(t, "the other sentinel to drop it from its file", func() bool {
		text, _ := os.ReadFile(g.sentinels[1].ConfigFile)
		return !strings.Contains(string(text), id)
	})
}

func TestABadLineIsReportedWithItsPlace(t *testing.T) {
	t.Parallel()
	sentinel := harness.Launch(t, harness.Options{Sentinel: true, Config: []string{"sentinel auth-pass nobody hunter2"}})
	if status, log := sentinel.Wait(), sentinel.Log(); status == 0 || !strings.Contains(log, "No such master") ||
		!strings.Contains(log, "node.conf") || strings.Contains(log, "hunter2") {
		t.Fatalf("status %d: %s", status, log)
	}
}
