package identity_test

import (
	"os/exec"
	"strings"
	"testing"

	"github.com/understudy-db/understudy/integration/internal/harness"
)

// These tests take the steps of docs/moving.md, there and back.

// replaceWith starts a program on the files of a node that has stopped, and waits until it serves.
func replaceWith(t *testing.T, old *harness.Server, program string, arguments ...string) *harness.Process {
	t.Helper()
	process := harness.Spawn(t, exec.Command(program, arguments...))
	harness.Eventually(t, "the node serves again", func() bool {
		_, err := harness.Try(old.Addr, "PING")
		return err == nil || !process.Running()
	})
	return process
}

func succeeds(t *testing.T, arguments ...string) {
	t.Helper()
	output, status := harness.Run(t, harness.Binary(t), arguments...)
	if status != 0 {
		t.Fatalf("%v exited with %d:\n%s", arguments, status, output)
	}
}

func writeSome(client *harness.Client, suffix string) {
	for _, command := range []string{"SET s# v EX 9000", "HSET h# a 1 b 2", "HEXPIRE h# 9000 FIELDS 1 a", "XADD x# * f v", "XGROUP CREATE x# g 0", "XREADGROUP GROUP g c STREAMS x# >"} {
		client.Must(strings.Fields(strings.ReplaceAll(command, "#", suffix))...)
	}
}

func dialectOf(peer harness.Peer) string {
	if peer == harness.Valkey {
		return "valkey"
	}
	return "redis"
}

func TestAServerMovesByFailoverAndBack(t *testing.T) {
	harness.EachPeer(t, func(t *testing.T, peer harness.Peer) {
		old, ours := harness.StartPeer(t, peer, "repl-diskless-sync-delay 0"), harness.Start(t, "repl-diskless-sync-delay 0")
		writeSome(old.Client(), "1")
		succeeds(t, "check-move", old.Addr)
		follow(ours, old)
		for i, pair := range [][2]*harness.Server{{old, ours}, {ours, old}} {
			from, to := pair[0], pair[1]
			writeSome(from.Client(), strings.Repeat("2", i+1))
			succeeds(t, "compare", from.Addr, to.Addr)
			harness.Eventually(t, "the failover begins", func() bool {
				_, err := harness.Try(from.Addr, "FAILOVER", "TO", "127.0.0.1", port(to))
				return err == nil
			})
			to.WaitForInfo("role", "master")
			from.WaitForInfo("master_link_status", "up")
		}
		succeeds(t, "compare", old.Addr, ours.Addr)
	})
}

func TestAServerIsReplacedOnItsFilesAndBack(t *testing.T) {
	harness.EachPeer(t, func(t *testing.T, peer harness.Peer) {
		for _, log := range []string{"appendonly no", "appendonly yes"} {
			old := harness.StartPeer(t, peer, log, "save 3600 1")
			writeSome(old.Client(), "1")
			old.Do("CONFIG", "REWRITE")
			old.Stop()
			succeeds(t, "check-move", old.ConfigFile)
			ours := replaceWith(t, old, harness.Binary(t), "server", old.ConfigFile, "--rdb-dialect", dialectOf(peer))
			writeSome(old.Client(), "2")
			old.Do("BGREWRITEAOF")
			old.WaitForInfo("aof_rewrite_in_progress", "0")
			writeSome(old.Client(), "3")
			ours.Stop()
			replaceWith(t, old, peer.Path(t), old.ConfigFile)
			for _, suffix := range []string{"1", "2", "3"} {
				if old.Do("HTTL", "h"+suffix, "FIELDS", "1", "a").Items[0].Int <= 0 || old.Do("XPENDING", "x"+suffix, "g").Items[0].Int != 1 {
					t.Errorf("with %s, the keys ending in %s are not whole", log, suffix)
				}
			}
		}
	})
}

func TestASentinelIsReplacedOnItsFileAndBack(t *testing.T) {
	harness.EachPeer(t, func(t *testing.T, peer harness.Peer) {
		master := harness.StartPeer(t, peer)
		old := harness.StartWith(t, harness.Options{Peer: peer, Sentinel: true, Config: []string{
			"sentinel monitor m 127.0.0.1 " + port(master) + " 1", "sentinel master-reboot-down-after-period m 7000",
		}})
		id := old.Do("SENTINEL", "MYID").Text
		old.Stop()
		succeeds(t, "check-move", old.ConfigFile)
		for _, command := range [][]string{{harness.Binary(t), "sentinel", old.ConfigFile}, {peer.Path(t), old.ConfigFile, "--sentinel"}} {
			process := replaceWith(t, old, command[0], command[1:]...)
			old.Client().Expect(id, "SENTINEL", "MYID")
			old.Do("SENTINEL", "CKQUORUM", "m")
			old.Do("SENTINEL", "FLUSHCONFIG")
			process.Stop()
		}
	})
}

func TestAClusterIsReplacedOnItsFilesAndBack(t *testing.T) {
	harness.EachPeer(t, func(t *testing.T, peer harness.Peer) {
		config := []string{"cluster-enabled yes", "save 3600 1"}
		if peer == harness.Valkey {
			config = append(config, "availability-zone a")
		}
		nodes := []*harness.Server{harness.StartPeer(t, peer, config...), harness.StartPeer(t, peer, config...)}
		nodes[0].Do("CLUSTER", "ADDSLOTSRANGE", "0", "8191")
		nodes[1].Do("CLUSTER", "ADDSLOTSRANGE", "8192", "16383")
		nodes[0].Do("CLUSTER", "MEET", "127.0.0.1", port(nodes[1]))
		tags := []string{"{b}", "{a}"} // slots 3300 and 15495
		awaitService := func() {
			for _, node := range nodes {
				harness.Eventually(t, "the cluster is up", func() bool { return strings.Contains(node.Do("CLUSTER", "INFO").Text, "cluster_state:ok") })
			}
		}
		awaitService()
		for i, node := range nodes {
			writeSome(node.Client(), tags[i])
		}
		succeeds(t, "check-move", nodes[0].Addr)
		var ours []*harness.Process
		for _, node := range nodes {
			node.Stop()
		}
		for _, node := range nodes {
			ours = append(ours, replaceWith(t, node, harness.Binary(t), "server", node.ConfigFile, "--rdb-dialect", dialectOf(peer)))
		}
		awaitService()
		for i, node := range nodes {
			writeSome(node.Client(), tags[i]+"2")
		}
		for _, process := range ours {
			process.Stop()
		}
		for _, node := range nodes {
			replaceWith(t, node, peer.Path(t), node.ConfigFile)
		}
		awaitService()
		for _, node := range nodes {
			node.Client().Expect("6", "DBSIZE")
		}
	})
}
