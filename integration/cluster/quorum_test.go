package cluster_test

import (
	"os/exec"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/understudy-db/understudy/integration/internal/harness"
)

var withQuorum = []string{"appendonly yes", "durability quorum", quick}

func replication(node *harness.Server) harness.Info {
	reply, _ := harness.Try(node.Addr, "INFO", "replication")
	return harness.ParseInfo(reply.Text)
}

// leader waits for one of some nodes to serve as a quorum's master.
func (c cluster) leader(t *testing.T) (master *harness.Server) {
	t.Helper()
	harness.Eventually(t, "a master with a majority", func() bool {
		at := slices.IndexFunc(c, func(node *harness.Server) bool { return replication(node)["quorum_state"] == "serving" })
		if at >= 0 {
			master = c[at]
		}
		return at >= 0
	})
	return master
}

func (c cluster) without(gone ...*harness.Server) cluster {
	return slices.DeleteFunc(slices.Clone(c), func(node *harness.Server) bool { return slices.Contains(gone, node) })
}

// write sets a key on whichever of a shard's nodes leads it, and returns that one.
func (c cluster) write(t *testing.T, key, value string) (master *harness.Server) {
	t.Helper()
	harness.Eventually(t, "a write", func() bool {
		master = c.leader(t)
		_, err := harness.Try(master.Addr, "SET", key, value)
		return err == nil
	})
	return master
}

func refused(t *testing.T, node *harness.Server, part string, command ...string) {
	t.Helper()
	_, err := harness.Try(node.Addr, command...)
	if err == nil || !strings.Contains(err.Error(), part) {
		t.Fatalf("%q gave %v, want an error with %q", command, err, part)
	}
}

func TestRedisCLIMakesAndMendsQuorumShards(t *testing.T) {
	t.Parallel()
	c := startNodes(t, 9, harness.Options{Config: withQuorum})
	manage(t, append(append([]string{"create"}, c.addrs()...), "--cluster-replicas", "2")...)
	c.settle(t)
	first := id(c[0])
	shard := slices.DeleteFunc(slices.Clone(c), func(node *harness.Server) bool { return node != c[0] && line(node, id(node))[3] != first })
	old := shard.write(t, firstKey, "one")

	oldID := id(old)
	old.Kill()
	shard = shard.without(old)
	master := shard.leader(t)
	awaitValue(t, master, firstKey, "one")

	// The dead voter is replaced as any node is, and drops out of the count once it is forgotten.
	spare := startNodes(t, 1, harness.Options{Config: withQuorum})[0]
	c = append(c.without(old), spare)
	master.Do("CLUSTER", "FORGET", oldID)
	harness.Eventually(t, "all to forget the dead node", func() bool {
		return !slices.ContainsFunc(c, func(node *harness.Server) bool { return line(node, oldID) != nil })
	})
	manage(t, "add-node", spare.Addr, master.Addr, "--cluster-slave", "--cluster-master-id", id(master))
	harness.Eventually(t, "the spare to replace the dead voter", func() bool {
		info := replication(append(shard, spare).leader(t))
		voters := info["quorum_voter0"] + info["quorum_voter1"] + info["quorum_voter2"]
		return info["quorum_voters"] == "3" && strings.Count(voters, "state=online") == 2
	})
	c.settle(t)
	mustContain(t, manage(t, "check", master.Addr), "All 16384 slots covered")
	harness.Eventually(t, "status to show three whole shards", func() bool {
		output, status := harness.Run(t, harness.Binary(t), "status", master.Addr)
		return status == 0 && len(regexp.MustCompile(`shard \d +serving +3 of 3`).FindAllString(output, -1)) == 3
	})
}

func TestEveryFailoverOfAQuorumShardNeedsItsVoters(t *testing.T) {
	t.Parallel()
	c := form(t, 1, 2, withQuorum...)
	for _, command := range []string{"CLUSTER FAILOVER", "CLUSTER FAILOVER FORCE", "CLUSTER FAILOVER TAKEOVER"} {
		heir := c.without(c.write(t, firstKey, command))[0]
		harness.Eventually(t, command+" to be taken", func() bool {
			_, err := harness.Try(heir.Addr, strings.Fields(command)...)
			return err == nil
		})
		awaitValue(t, heir, firstKey, command)
	}

	master := c.write(t, firstKey, "last")
	survivor, other := c.without(master)[0], c.without(master)[1]
	harness.Eventually(t, "the survivor to have the write", func() bool {
		return replication(survivor).Int("master_repl_offset") >= replication(master).Int("quorum_commit_offset")
	})
	master.Kill()
	other.Kill()
	const recovery = "QUORUM RECOVER ACCEPT-DATA-LOSS"
	survivor.WaitForInfo("quorum_way_out", recovery)
	refused(t, survivor, recovery, "CLUSTER", "FAILOVER", "TAKEOVER")
	refused(t, survivor, "no majority of its voters", "CLUSTER", "RESET")
	refused(t, survivor, "no majority of its voters", "CLUSTER", "REPLICATE", "NO", "ONE")
	output, _ := harness.Run(t, harness.Binary(t), "status", survivor.Addr)
	mustContain(t, output, strconv.Itoa(survivor.Port)+" "+recovery)

	survivor.Do(strings.Fields(recovery)...)
	survivor.WaitForInfo("quorum_state", "forming")
	master.Restart()
	other.Restart()
	awaitValue(t, c.leader(t), firstKey, "last")
}

func TestAnAsynchronousClusterTurnsQuorumOn(t *testing.T) {
	t.Parallel()
	c := form(t, 1, 2, "appendonly yes", "repl-diskless-sync-delay 0", quick)
	writeReplicated(c[0], firstKey, "old")
	for _, node := range slices.Backward(c) {
		node.Stop()
		node.Restart("--durability", "quorum")
		if node != c[0] {
			node.WaitForInfo("master_link_status", "up")
		}
	}
	master := c.leader(t)
	awaitValue(t, master, firstKey, "old")
	c.write(t, firstKey, "new").Kill()
	awaitValue(t, c.leader(t), firstKey, "new")
}

func TestRedisCLIAddsAQuorumShard(t *testing.T) {
	t.Parallel()
	old := form(t, 1, 2, withQuorum...)
	master := old.write(t, "b", "value")
	master.Do("FUNCTION", "LOAD", "#!lua name=lib\nredis.register_function('one', function() return 1 end)")
	added := startNodes(t, 3, harness.Options{Config: withQuorum})
	added[0].WaitForInfo("quorum_state", "forming")
	manage(t, "add-node", added[0].Addr, master.Addr)
	for _, replica := range added[1:] {
		harness.Eventually(t, "the new master to be known", func() bool { return line(master, id(added[0])) != nil })
		manage(t, "add-node", replica.Addr, master.Addr, "--cluster-slave", "--cluster-master-id", id(added[0]))
	}
	heir := added.leader(t)
	append(old, added...).settle(t)
	succeed(t, harness.Binary(t), "cluster", "rebalance", master.Addr)
	if slotCount(heir) != 8192 || heir.Do("FCALL", "one", "0").Text != "1" {
		t.Errorf("the new shard is %v", line(heir, id(heir)))
	}
}

func TestFormWantsThreeVoters(t *testing.T) {
	t.Parallel()
	c := startNodes(t, 2, harness.Options{Config: withQuorum})
	output, _ := harness.Run(t, harness.Binary(t), "form", "--replicas", "1", c[0].Addr, c[1].Addr)
	mustContain(t, output, "three voters")
	c[0].Do("CLUSTER", "ADDSLOTSRANGE", "0", "16383")
	harness.Eventually(t, "a refusal", func() bool {
		_, err := harness.Try(c[0].Addr, "SET", firstKey, "value")
		if err == nil {
			t.Fatal("a shard of one took a write")
		}
		return strings.HasPrefix(err.Error(), "NOREPLICAS") && strings.Contains(replication(c[0])["quorum_refusal"], "three voters")
	})
}

func TestUpRunsAQuorumCluster(t *testing.T) {
	t.Parallel()
	binary, dir, port := harness.Binary(t), t.TempDir(), harness.Ports(t, 9)
	cli := func(command ...string) string {
		output, _ := harness.Run(t, binary, append([]string{"cli", "-p", strconv.Itoa(port + 1)}, command...)...)
		return strings.TrimSpace(output)
	}
	up := harness.Spawn(t, exec.Command(binary, "up", "--cluster", "--durability", "quorum", "--admin-port", "0", "--dir", dir, "--port", strconv.Itoa(port)))
	up.WaitForLog("Ready.")
	if log := up.Log(); strings.Count(log, " master ") != 3 || strings.Count(log, " replica ") != 6 {
		t.Fatalf("not three masters with two replicas each:\n%s", log)
	}
	harness.Eventually(t, "a write", func() bool { return strings.HasSuffix(cli("SET", firstKey, "value"), "OK") })
	victim, _ := strconv.Atoi(regexp.MustCompile(`kill -9 (\d+)`).FindStringSubmatch(up.Log())[1])
	if err := syscall.Kill(victim, syscall.SIGKILL); err != nil {
		t.Fatal(err)
	}
	harness.Eventually(t, "the key", func() bool { return strings.HasSuffix(cli("GET", firstKey), "value") })
	up.Stop()

	up = harness.Spawn(t, exec.Command(binary, "up", "--dir", dir))
	up.WaitForLog("Ready.")
	harness.Eventually(t, "the key", func() bool { return strings.HasSuffix(cli("GET", firstKey), "value") })
	mustContain(t, cli("INFO", "replication"), "quorum_voters:3")
	up.Stop()
}

func TestReplicateNoOneMakesAnEmptyMaster(t *testing.T) {
	t.Parallel()
	for name, config := range map[string][]string{"async": {"repl-diskless-sync-delay 0"}, "quorum": withQuorum} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			c := form(t, 1, 3, config...)
			master, leaver := c[0], c[3]
			master.Do("SET", firstKey, "value")
			harness.Eventually(t, "the key to arrive", func() bool { return leaver.Info("keyspace")["db0"] != "" })
			refused(t, leaver, "syntax error", "CLUSTER", "REPLICATE", "NO", "BODY")
			master.Client().Expect("OK", "CLUSTER", "REPLICATE", "no", "one")
			leaver.Client().Expect("OK", "CLUSTER", "REPLICATE", "NO", "ONE")

			leaver.WaitForInfo("role", "master")
			if leaver.Info("keyspace")["db0"] != "" || slotCount(leaver) != 0 || leaver.Do("CLUSTER", "MYSHARDID").Text == master.Do("CLUSTER", "MYSHARDID").Text {
				t.Errorf("it is not the empty master of a new shard: %v", line(leaver, id(leaver)))
			}
			harness.Eventually(t, "the master to hear of it", func() bool {
				voters := replication(master)["quorum_voters"]
				return line(master, id(leaver))[2] == "master" && (voters == "" || voters == "3")
			})
			awaitValue(t, master, firstKey, "value")

			leaver.Do("CLUSTER", "REPLICATE", id(master))
			harness.Eventually(t, "the key to arrive again", func() bool { return leaver.Info("keyspace")["db0"] != "" })
		})
	}
}

func TestRebalanceNamesATargetThatLacksVoters(t *testing.T) {
	t.Parallel()
	old := form(t, 1, 2, withQuorum...)
	master := old.write(t, firstKey, "value")
	// A key in the half that is to move.
	master.Do("SET", "greeting", "value")
	lone := startNodes(t, 1, harness.Options{Config: withQuorum})[0]
	lone.WaitForInfo("quorum_state", "forming")
	manage(t, "add-node", lone.Addr, master.Addr)
	harness.Eventually(t, "the new master to be known", func() bool { return line(master, id(lone)) != nil })
	append(old, lone).settle(t)
	mustContain(t, succeed(t, harness.Binary(t), "cluster", "rebalance", "--dry-run", master.Addr), "would fail")
	output, _ := harness.Run(t, harness.Binary(t), "status", master.Addr)
	mustContain(t, output, "give it two replicas before any slots")
	output, _ = harness.Run(t, harness.Binary(t), "cluster", "rebalance", master.Addr)
	mustContain(t, output, "a shard needs three voters")
}
