package sentinel_test

import (
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/understudy-db/understudy/integration/internal/harness"
)

var logged = []string{"appendonly yes"}

// fill writes keys that no other call does, and waits until some replicas have them.
func fill(master *harness.Server, prefix string, count, bytes, replicas int) {
	client := master.Client()
	defer client.Close()
	for batch := 0; batch < count; batch += 10 {
		command := []string{"MSET"}
		for i := batch; i < min(batch+10, count); i++ {
			command = append(command, prefix+strconv.Itoa(i), strings.Repeat("v", bytes))
		}
		client.Must(command...)
	}
	if replicas > 0 {
		client.Expect(strconv.Itoa(replicas), "WAIT", strconv.Itoa(replicas), "50000")
	}
}

func described(sentinel *harness.Server) map[string]string {
	return fields(sentinel.Do("SENTINEL", "MASTER", name))
}

// awaitWhole waits for one master that every sentinel trusts, that takes writes, and whose keys every
// running server has.
func (g *group) awaitWhole(keys int) *harness.Server {
	g.t.Helper()
	var master *harness.Server
	harness.Eventually(g.t, fmt.Sprint("one sound master with ", keys, " keys"), func() bool {
		master = g.agreedMaster()
		if master == nil {
			return false
		}
		_, err := ask(master, "DEL", "no such key")
		return err == nil && !slices.ContainsFunc(g.servers, func(server *harness.Server) bool {
			size, _ := ask(server, "DBSIZE")
			return server.Running() && (!follows(server, master) || size.Int != int64(keys))
		})
	})
	return master
}

func (g *group) agreedMaster() (master *harness.Server) {
	for _, sentinel := range g.sentinels {
		if !sentinel.Running() {
			continue
		}
		view := described(sentinel)
		at := slices.IndexFunc(g.servers, func(server *harness.Server) bool { return strconv.Itoa(server.Port) == view["port"] })
		if at < 0 || view["flags"] != "master" || view["refusal"] != "" || master != nil && master != g.servers[at] {
			return nil
		}
		master = g.servers[at]
	}
	return master
}

// awaitRefusal waits until the first sentinel gives a cause, in its log too, and returns the way out.
func (g *group) awaitRefusal(cause string) (wayOut []string) {
	g.t.Helper()
	var view map[string]string
	harness.Eventually(g.t, "a refusal for: "+cause, func() bool {
		view = described(g.sentinels[0])
		return strings.Contains(view["refusal"], cause)
	})
	g.sentinels[0].WaitForLog(view["way-out"])
	return strings.Fields(view["way-out"])
}

// awaitNoted waits until every sentinel has a text in its state file.
func (g *group) awaitNoted(text string) {
	g.t.Helper()
	for _, sentinel := range g.sentinels {
		harness.Eventually(g.t, "the state file to say "+text, func() bool {
			stored, _ := os.ReadFile(fmt.Sprintf("%s/sentinel-%d.state", sentinel.Dir, sentinel.Port))
			return strings.Contains(string(stored), text)
		})
	}
}

func (g *group) expectNoPromotion() {
	g.t.Helper()
	for _, sentinel := range g.sentinels {
		if strings.Contains(sentinel.Log(), "+promoted-slave") {
			g.t.Fatal("a replica was promoted")
		}
	}
}

func override(target *harness.Server) []string {
	return []string{"SENTINEL", "FAILOVER", name, "TO", "127.0.0.1", strconv.Itoa(target.Port), "ACCEPT-DATA-LOSS"}
}

func kill(nodes ...*harness.Server) {
	for _, node := range nodes {
		node.Kill()
	}
}

func restart(nodes ...*harness.Server) {
	for _, node := range nodes {
		node.Restart()
	}
}

func wipe(t testing.TB, server *harness.Server) {
	server.Kill()
	if os.RemoveAll(server.Dir) != nil || os.Mkdir(server.Dir, 0o700) != nil {
		t.Fatal("could not blank the disk")
	}
}

func TestATerminatedMasterLosesNothingToAReplicaThatLags(t *testing.T) {
	t.Parallel()
	for title, timeout := range map[string]string{"it catches up": "10", "it has no time to": "3"} {
		t.Run(title, func(t *testing.T) {
			t.Parallel()
			master := harness.Start(t, "appendonly yes", "shutdown-timeout "+timeout)
			distant := *master
			distant.Port = narrowLink(t, master.Addr, 1_000_000)
			replica := harness.Start(t, "appendonly yes", fmt.Sprint("replicaof 127.0.0.1 ", distant.Port))
			g := &group{t: t, servers: []*harness.Server{&distant, replica}}
			for range 3 {
				g.addSentinel(false)
			}
			g.awaitAcquaintance()
			fill(master, "key", 600, 10_000, 0)
			master.Stop()
			master.Restart()
			g.awaitWhole(600)
		})
	}
}

func TestABlankMasterGivesWayToReplicasThatAreSlowToLoad(t *testing.T) {
	t.Parallel()
	master := harness.Start(t)
	g := &group{t: t, servers: []*harness.Server{master}}
	for range 2 {
		g.servers = append(g.servers, harness.Start(t, "save 3600 1", fmt.Sprint("replicaof 127.0.0.1 ", master.Port)))
	}
	for range 3 {
		g.addSentinel(false)
	}
	g.awaitAcquaintance()
	fill(master, "key", 100, 1, 2)
	g.servers[1].Stop()
	g.servers[2].Stop()
	master.Restart()
	for _, replica := range g.servers[1:] {
		replica.Relaunch("--key-load-delay", "30000")
	}
	g.awaitWhole(100)
}

// orphanBlankReplica leaves the master dead, and its only replica without a first sync.
func orphanBlankReplica(t *testing.T) *group {
	g := startGroup(t, layout{downAfterMs: 2000, serverConfig: logged})
	master, replica := g.servers[0], g.servers[1]
	fill(master, "key", 100, 1, 1)
	master.Do("CONFIG", "SET", "rdb-key-save-delay", "1000000")
	wipe(t, replica)
	replica.Restart()
	replica.WaitForInfo("master_sync_in_progress", "1")
	master.Kill()
	return g
}

func TestAReplicaIsNotPromotedBeforeItsFirstSync(t *testing.T) {
	t.Parallel()
	g := orphanBlankReplica(t)
	g.awaitRefusal("it has not finished a first sync")
	g.sentinels[0].Client().Expect("-NOGOODSLAVE No suitable replica to promote", "SENTINEL", "FAILOVER", name)
	g.servers[0].Restart()
	g.awaitWhole(100)
	g.expectNoPromotion()
}

func TestThePrintedOverridePromotesABlankReplica(t *testing.T) {
	t.Parallel()
	g := orphanBlankReplica(t)
	g.sentinels[0].Do(g.awaitRefusal("it has not finished a first sync")...)
	fill(g.awaitWhole(0), "new", 3, 1, 0)
	g.servers[0].Restart()
	g.awaitWhole(3)
}

// cutPowerAfterFailover leaves only the former master and the sentinels running.
func cutPowerAfterFailover(t *testing.T) *group {
	g := startGroup(t, layout{replicas: 2, downAfterMs: 2000, serverConfig: logged})
	former := g.servers[0]
	fill(former, "old", 10, 1, 2)
	former.Kill()
	successor := g.awaitSuccessor(former)
	fill(successor, "new", 500, 1, 1)
	g.awaitNoted("node=" + successor.Info()["node_id"])
	kill(g.sentinels...)
	kill(g.servers[1:]...)
	former.Restart()
	restart(g.sentinels...)
	return g
}

func TestAFormerMasterThatBootsFirstIsNotPromoted(t *testing.T) {
	t.Parallel()
	g := cutPowerAfterFailover(t)
	g.awaitRefusal("and the group has reached epoch")
	restart(g.servers[1:]...)
	g.awaitWhole(510)
}

func TestThePrintedOverridePromotesAFormerMaster(t *testing.T) {
	t.Parallel()
	g := cutPowerAfterFailover(t)
	g.sentinels[0].Do(g.awaitRefusal("and the group has reached epoch")...)
	g.awaitWhole(10)
	restart(g.servers[1:]...)
	if g.awaitWhole(10) != g.servers[0] {
		t.Fatal("the override was undone")
	}
}

func TestAMasterBackFromAnOldSnapshotIsReplaced(t *testing.T) {
	t.Parallel()
	g := startGroup(t, layout{replicas: 2, serverConfig: []string{"save 3600 1"}})
	master := g.servers[0]
	fill(master, "old", 10, 1, 2)
	master.Do("SAVE")
	fill(master, "new", 500, 1, 2)
	master.Restart()
	g.awaitWhole(510)
}

func TestTwoGroupsOfOneNameStayApartOnAReusedAddress(t *testing.T) {
	t.Parallel()
	l := layout{downAfterMs: 2000, serverConfig: logged}
	ours, theirs := startGroup(t, l), startGroup(t, l)
	vacated := ours.servers[0]
	fill(vacated, "ours", 10, 1, 1)
	fill(theirs.servers[0], "theirs", 20, 1, 1)
	vacated.Kill()
	ours.awaitSuccessor(vacated)
	ours.servers = ours.servers[1:]
	theirs.servers[1] = movedTo(t, theirs.servers[1], vacated.Port, false)
	for _, sentinel := range ours.sentinels {
		sentinel.WaitForLog("+foreign-server")
	}
	// Three rounds of hellos are time enough for the two sets to meet, if they can.
	listener := theirs.servers[1].Client()
	listener.Must("SUBSCRIBE", "__sentinel__:hello")
	for range 15 {
		hello, err := listener.Receive()
		if err != nil || !strings.Contains(hello.Items[2].Text, fmt.Sprint(",", theirs.servers[0].Port, ",")) {
			t.Fatalf("heard %s, %v", harness.Show(hello), err)
		}
	}
	ours.awaitWhole(10)
	theirs.awaitWhole(20)
	for _, sentinel := range slices.Concat(ours.sentinels, theirs.sentinels) {
		expect(t, described(sentinel)["num-other-sentinels"], "2")
	}
}

func TestACacheWhoseReplicasHavePriorityZeroComesBack(t *testing.T) {
	t.Parallel()
	g := startGroup(t, layout{replicas: 2, serverConfig: []string{"replica-priority 0"}})
	fill(g.servers[0], "key", 10, 1, 2)
	g.servers[0].Restart()
	g.awaitWhole(10)
	g.expectNoPromotion()
}

func TestAFormerMasterOnANewAddressTakesNoWrites(t *testing.T) {
	t.Parallel()
	g := startGroup(t, layout{downAfterMs: 2000, serverConfig: logged})
	former := g.servers[0]
	fill(former, "old", 10, 1, 1)
	g.awaitWhole(10)
	former.Kill()
	fill(g.awaitSuccessor(former), "new", 10, 1, 0)
	g.servers[0] = movedTo(t, former, harness.Port(t), false)
	_, err := ask(g.servers[0], "SET", "stray", "write")
	if err == nil {
		t.Fatal("there are two writable masters")
	}
	g.awaitWhole(20)
}

func TestSentinelsThatReturnLateStillFailOver(t *testing.T) {
	t.Parallel()
	for title, redis := range map[string]bool{"our servers": false, "Redis's servers": true} {
		t.Run(title, func(t *testing.T) {
			t.Parallel()
			g := startGroup(t, layout{replicas: 2, redisServers: redis})
			fill(g.servers[0], "key", 10, 1, 2)
			kill(g.sentinels...)
			g.servers[0].Kill()
			harness.Eventually(t, "ten times down-after to pass", func() bool {
				return g.servers[1].Info().Int("master_link_down_since_seconds") > 7
			})
			for _, sentinel := range g.sentinels {
				sentinel.Restart("--" + option("down-after-milliseconds", 600))
			}
			g.awaitWhole(10)
		})
	}
}

func TestAReadReplicaOfAQuorumGroupIsNotPromoted(t *testing.T) {
	t.Parallel()
	g := startServers(t, layout{replicas: 2, downAfterMs: 2000, serverConfig: []string{"appendonly yes", "durability quorum"}})
	voters, master := g.servers, g.servers[0]
	reader := harness.Start(t, "appendonly yes", fmt.Sprint("replicaof 127.0.0.1 ", master.Port))
	g.servers = append(slices.Clone(voters), reader)
	master.WaitForInfo("quorum_state", "serving")
	for range 3 {
		g.addSentinel(false)
	}
	g.awaitAcquaintance()
	g.awaitNoted(`"quorum"`)
	reader.Kill()
	fill(master, "key", 200, 1, 0)
	kill(slices.Concat(voters, g.sentinels)...)
	reader.Restart()
	restart(g.sentinels...)
	g.awaitRefusal("the group has durability quorum")
	expect(t, described(g.sentinels[0])["durability"], "quorum")
	expect(t, reader.Info()["role"], "slave")
	restart(voters...)
	g.awaitWhole(200)
}

func TestAnOverrideRecoversAQuorumGroupFromOneVoter(t *testing.T) {
	t.Parallel()
	g := startServers(t, layout{replicas: 2, downAfterMs: 2000, serverConfig: []string{"appendonly yes", "durability quorum"}})
	g.servers[0].WaitForInfo("quorum_state", "serving")
	for range 3 {
		g.addSentinel(false)
	}
	g.awaitAcquaintance()
	fill(g.servers[0], "key", 20, 1, 2)
	g.sentinels[0].Do(override(g.servers[2])...)
	if g.awaitSuccessor(g.servers[0]) != g.servers[2] {
		t.Fatal("a sound group did not elect the server that was named")
	}
	g.awaitWhole(20)

	wipe(t, g.servers[0])
	wipe(t, g.servers[2])
	g.sentinels[0].Do(g.awaitRefusal("only 1 of the 2 voters needed answer")...)
	g.awaitSuccessor(g.servers[2])
	for _, blank := range []*harness.Server{g.servers[0], g.servers[2]} {
		blank.Restart("--replicaof", "127.0.0.1", strconv.Itoa(g.servers[1].Port))
	}
	g.awaitWhole(20)
}

func TestAnOverrideTakesAnyServer(t *testing.T) {
	t.Parallel()
	g := startGroup(t, layout{replicas: 2, serverConfig: []string{"replica-priority 0"}})
	sentinel := g.sentinels[0].Client()
	fill(g.servers[0], "key", 10, 1, 2)
	sentinel.Expect("-ERR To choose the master, say SENTINEL FAILOVER <master-name> TO <host> <port> ACCEPT-DATA-LOSS", override(g.servers[1])[:6]...)

	// The present master, a replica with priority 0, and a blank server that nobody knows.
	g.servers = append(g.servers, harness.Start(t))
	for i, target := range []*harness.Server{g.servers[0], g.servers[2], g.servers[3]} {
		sentinel.Must(override(target)...)
		for _, each := range g.sentinels {
			harness.Eventually(t, "the override to spread", func() bool { return described(each)["config-epoch"] == strconv.Itoa(i+1) })
			expect(t, g.masterOf(each).Addr, target.Addr)
		}
	}
	g.awaitWhole(0)
}

func TestAReplicaPromotedByHandIsTurnedBack(t *testing.T) {
	t.Parallel()
	g := startGroup(t, layout{serverConfig: logged})
	for _, sentinel := range g.sentinels {
		sentinel.Do("SENTINEL", "DEBUG", "info-period", "500", "publish-period", "500")
	}
	fill(g.servers[0], "key", 10, 1, 1)
	g.servers[1].Do("REPLICAOF", "NO", "ONE")
	_, _ = ask(g.servers[1], "SET", "stray", "write") // it may have been turned back already
	fill(g.servers[0], "more", 10, 1, 0)
	g.awaitWhole(20)
	g.expectNoPromotion()
}

func TestASetThatHasBeenReplacedHasAWayOut(t *testing.T) {
	t.Parallel()
	g := startGroup(t, layout{downAfterMs: 2000})
	for range 3 {
		g.addSentinel(false)
	}
	g.awaitAcquaintance()
	kill(g.sentinels[:3]...)
	g.sentinels = g.sentinels[3:]
	g.sentinels[0].Do(g.awaitRefusal("only 3 of the 6 known sentinels answer")...)
	g.awaitWhole(0)
	g.servers[0].Kill()
	g.awaitSuccessor(g.servers[0])
}

func TestAGroupWhoseAddressesAllChangedHasAWayOut(t *testing.T) {
	t.Parallel()
	g := startGroup(t, layout{downAfterMs: 2000, serverConfig: logged})
	fill(g.servers[0], "key", 10, 1, 1)
	kill(g.servers...)
	for i, server := range g.servers {
		g.servers[i] = movedTo(t, server, harness.Port(t), false)
	}
	expect(t, strings.Join(g.awaitRefusal("it is down"), " "), "SENTINEL FAILOVER "+name+" TO <host> <port> ACCEPT-DATA-LOSS")
	g.sentinels[0].Do(override(g.servers[0])...)
	g.servers[1].Do("REPLICAOF", "127.0.0.1", strconv.Itoa(g.servers[0].Port))
	g.awaitWhole(10)
}

func TestARestoreWinsOverAReplicaThatWasPromotedMeanwhile(t *testing.T) {
	t.Parallel()
	for title, sentinelsStop := range map[string]bool{"sentinels stopped": true, "sentinels left running": false} {
		t.Run(title, func(t *testing.T) {
			t.Parallel()
			g := startGroup(t, layout{replicas: 2, downAfterMs: 2000, serverConfig: []string{"appendonly yes", "backup-dir backups", "backup-interval 0"}})
			master := g.servers[0]
			fill(master, "good", 10, 1, 2)
			backup := master.Do("BACKUP", "NOW").Text
			fill(master, "bad", 10, 1, 2)
			if sentinelsStop {
				kill(g.sentinels...)
			}
			master.Stop()
			if !sentinelsStop {
				g.awaitSuccessor(master)
			}
			output, status := harness.Run(t, harness.Binary(t), "restore", "--config", master.ConfigFile, "--to", backup)
			if status != 0 {
				t.Fatal(output)
			}
			master.Restart()
			if sentinelsStop {
				restart(g.sentinels...)
			} else {
				// The handover has made it a replica, so it refuses its master until it is told which is to win.
				master.Do("REPLICAOF", "NO", "ONE")
			}
			g.awaitWhole(10)
		})
	}
}
