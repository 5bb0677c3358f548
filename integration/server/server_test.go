// Package server tests, through the binary, the commands that are not about data.
package server

import (
	"net"
	"strconv"
	"strings"
	"testing"

	"github.com/understudy-db/understudy/integration/internal/harness"
	"github.com/understudy-db/understudy/proto/observe"
)

func TestConfigSetMovesThePortOrChangesNothing(t *testing.T) {
	t.Parallel()
	server := harness.Start(t)
	client := server.Client()
	taken, free := harness.Port(t), harness.Port(t)
	holder, err := net.Listen("tcp", harness.Addr(taken))
	if err != nil {
		t.Fatal(err)
	}
	defer holder.Close()

	if _, err := client.Do("CONFIG", "SET", "hz", "20", "port", strconv.Itoa(taken)); err == nil || !strings.Contains(err.Error(), "Unable to listen on this port") {
		t.Fatalf("moving to a taken port: %v", err)
	}
	server.Client().Expect("[hz 10]", "CONFIG", "GET", "hz")

	client.Expect("OK", "CONFIG", "SET", "port", strconv.Itoa(free))
	if got := harness.Dial(t, harness.Addr(free)).Info("server").Int("tcp_port"); got != int64(free) {
		t.Errorf("tcp_port is %d, want %d", got, free)
	}
	if _, err := harness.Try(server.Addr, "PING"); err == nil {
		t.Error("the old port still answers")
	}
}

func TestUsersSurviveRewriteAndRestart(t *testing.T) {
	t.Parallel()
	server := harness.Start(t, "rename-command flushall wipe")
	server.Do("ACL", "SETUSER", "app", "on", ">pass word", `~a"b'*`, "+@read", "(+set %W~w*)")
	server.Do("ACL", "SETUSER", "default", "-keys")
	users := harness.Show(server.Do("ACL", "LIST"))
	server.Do("CONFIG", "REWRITE")
	server.Restart()

	client := server.Client()
	client.Expect(users, "ACL", "LIST")
	client.Expect("OK", "WIPE")
	client.Expect("OK", "AUTH", "app", "pass word")
	client.Expect("OK", "SET", "w1", "v")
	client.Expect("-NOPERM No permissions to access a key", "GET", "w1")
}

func TestABadUserStopsTheStartAndKeepsItsSecret(t *testing.T) {
	t.Parallel()
	server := harness.Launch(t, harness.Options{Config: []string{"user app on >hunter2 +nonsense"}})
	if status, log := server.Wait(), server.Log(); status == 0 || !strings.Contains(log, "'+nonsense'") || strings.Contains(log, "hunter2") {
		t.Errorf("status %d: %s", status, log)
	}
}

func TestActorTreeShowsARestart(t *testing.T) {
	t.Parallel()
	server := harness.Start(t)
	server.Do("DEBUG", "ACTOR-PANIC", "gateway")
	harness.Eventually(t, "the gateway's restart is in the tree", func() bool {
		reply, _ := harness.Try(server.Addr, "ACTOR", "TREE")
		tree, _ := observe.ReadTree(reply)
		for _, actor := range tree.GetActors() {
			if actor.Path == "gateway" {
				return actor.Restarts == 1
			}
		}
		return false
	})
}

func TestDebugPanicEndsTheProcess(t *testing.T) {
	t.Parallel()
	server := harness.Start(t)
	if _, err := harness.Try(server.Addr, "DEBUG", "PANIC"); err == nil {
		t.Error("DEBUG PANIC was answered")
	}
	if status := server.Wait(); status == 0 || !strings.Contains(server.Log(), "DEBUG PANIC was called") {
		t.Errorf("status %d: %s", status, server.Log())
	}
}
