package quorum_test

import (
	"io"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/understudy-db/understudy/integration/internal/harness"
)

func TestAGroupResumesAfterAllOfItIsKilled(t *testing.T) {
	t.Parallel()
	master, first, second := startGroup(t)
	client := master.Client()
	client.Must("SELECT", "3")
	client.Must("SET", "before", "1")
	master.Do("BGREWRITEAOF")
	master.WaitForInfo("aof_rewrite_in_progress", "0")
	client.Must("SET", "after", "2")
	id := info(master)["node_id"]
	for _, server := range []*harness.Server{master, first, second} {
		server.Kill()
	}

	master.Restart("--durability-timeout", "100")
	master.Client().Expect(noMajority, "GET", "before")
	master.Client().Expect(noReplicas, "SET", "before", "0")
	master.Do("CONFIG", "SET", "durability-timeout", "30000")
	first.Restart()
	awaitServing(t, master, first)
	client = master.Client()
	client.Must("SELECT", "3")
	client.Expect("[1 2]", "MGET", "before", "after")
	state := info(master)
	if state["node_id"] != id || state["quorum_epoch"] != "2" || state["quorum_voters"] != "3" {
		t.Errorf("node %s came back as %v", id, state)
	}
}

func TestADeposedMasterDiscardsWhatItNeverCommitted(t *testing.T) {
	t.Parallel()
	master, first, second := startGroup(t)
	writer := master.Client()
	writer.Must("SET", "key", "committed")
	awaitServing(t, master, first, second)
	first.Kill()
	second.Kill()
	// On a slow machine the lease runs out first, and the write is never made.
	_, err := io.WriteString(writer.Conn, "SET key uncommitted\r\n")
	if err != nil {
		t.Fatal(err)
	}
	await(t, master, "quorum_state", "waiting")
	master.Freeze()

	first.Restart()
	second.Restart()
	if info(second).Int("slave_repl_offset") > info(first).Int("slave_repl_offset") {
		first, second = second, first
	}
	first.Do("QUORUM", "STAND")
	follow(second, first)
	awaitServing(t, first, second)
	master.Thaw()
	follow(master, first)
	reply, err := writer.Receive()
	if reply.Text == "OK" {
		t.Errorf("the deposed master answered %q, %v", reply.Text, err)
	}
	awaitServing(t, first, master)
	for _, server := range []*harness.Server{master, first, second} {
		server.Client().Expect("committed", "GET", "key")
	}
}

func TestTheVoterWithTheWriteIsPromoted(t *testing.T) {
	t.Parallel()
	master, behind, ahead := startGroup(t)
	sentinel := startSentinel(t, master, false)
	behind.Kill()
	master.Do("SET", "key", "value")
	ahead.Kill()
	master.Kill()

	// Alone, it would be promoted in an asynchronous group, and by its priority even in company.
	behind.Restart("--replica-priority", "1")
	sentinel.WaitForLog("+elected-leader")
	ahead.Restart()
	harness.Eventually(t, "the sentinel to switch", func() bool { return namedPort(sentinel) == ahead.Port })
	awaitServing(t, ahead, behind)
	ahead.Client().Expect("value", "GET", "key")
}

func TestAFormerMasterOnANewAddressFindsItsSuccessor(t *testing.T) {
	t.Parallel()
	old, first, second := startGroup(t)
	sentinel := startSentinel(t, old, false)
	write(old, 0, writes)
	harness.Eventually(t, "the master to remember its peers", func() bool {
		peers, _ := os.ReadFile(filepath.Join(old.Dir, "dump.rdb.peers"))
		return strings.Contains(string(peers), sentinel.Addr)
	})
	old.Kill()
	harness.Eventually(t, "a failover", func() bool { return namedPort(sentinel) != old.Port })
	awaitRecovery(t, harness.StartWith(t, harness.Options{Dir: old.Dir, Config: mode}), first, second)
}

func TestAMasterThatLostItsDiskIsANewNode(t *testing.T) {
	t.Parallel()
	t.Run("blank", func(t *testing.T) { loseMaster(t, false) })
	t.Run("with an old RDB file, which names the old node", func(t *testing.T) { loseMaster(t, true) })
}

func loseMaster(t *testing.T, saved bool) {
	t.Parallel()
	old, first, second := startGroup(t)
	sentinel := startSentinel(t, old, false)
	old.Do("SET", "key", "value")
	if saved {
		old.Do("SAVE")
	}
	old.Do("SET", "key", "later")
	lost := info(old)["node_id"]
	loseDisk(t, old)
	old.Restart()
	reply, err := harness.Try(old.Addr, "GET", "key")
	if err == nil && reply.Text != "later" && info(old)["role"] == "master" {
		t.Errorf("the new node served %q", harness.Show(reply))
	}

	harness.Eventually(t, "a failover", func() bool { return namedPort(sentinel) != old.Port })
	master, other := first, second
	if namedPort(sentinel) == second.Port {
		master, other = second, first
	}
	awaitServing(t, master, other, old)
	old.Client().Expect("later", "GET", "key")
	await(t, master, "quorum_voters", "4")
	expectError(t, master, "would join again", "QUORUM", "REMOVE", info(other)["node_id"])
	expectError(t, master, "fail over first", "QUORUM", "REMOVE", info(master)["node_id"])
	expectError(t, other, "Only the master", "QUORUM", "REMOVE", lost)
	master.Do("QUORUM", "REMOVE", lost)
	await(t, old, "quorum_voters", "3")
}

func TestRecoverStartsOverFromASurvivor(t *testing.T) {
	t.Parallel()
	master, survivor, other := startGroup(t)
	sentinel := startSentinel(t, master, false)
	master.Do("SET", "key", "value")
	awaitServing(t, master, survivor, other)
	expectError(t, master, "nothing to recover from", "QUORUM", "RECOVER", "ACCEPT-DATA-LOSS")
	other.Kill()
	master.Kill()
	await(t, survivor, "master_link_status", "down")
	expectError(t, survivor, "confirm with", "QUORUM", "RECOVER", "yes")
	survivor.Do("QUORUM", "RECOVER", "ACCEPT-DATA-LOSS")
	harness.Eventually(t, "the sentinel to adopt the survivor", func() bool { return namedPort(sentinel) == survivor.Port })

	// A node of the old group that turns up after all gives way to the new one.
	other.Restart()
	// The sentinel may tell it first, and then drops its clients.
	_, _ = harness.Try(other.Addr, "REPLICAOF", "127.0.0.1", strconv.Itoa(survivor.Port))
	awaitServing(t, survivor, other, startReplica(t, survivor))
	client := survivor.Client()
	client.Expect("value", "GET", "key")
	client.Expect("OK", "SET", "key", "new")
}

func TestAVoterDoesNotFollowAStranger(t *testing.T) {
	t.Parallel()
	master, voter, _ := startGroup(t)
	master.Do("SET", "key", "value")
	awaitServing(t, master, voter)
	follow(voter, harness.Start(t))
	voter.WaitForLog("it does not have durability quorum")
	stranger, _, _ := startGroup(t)
	follow(voter, stranger)
	voter.WaitForLog("it belongs to another quorum group")
	voter.Client().Expect("value", "GET", "key")

	await(t, voter, "refusal_way_out", "QUORUM LEAVE ACCEPT-DATA-LOSS")
	id := info(voter)["node_id"]
	voter.Do("QUORUM", "LEAVE", "ACCEPT-DATA-LOSS")
	awaitServing(t, stranger, voter)
	voter.Client().Expect("0", "DBSIZE")
	if info(voter)["node_id"] == id {
		t.Error("it has the id that its old group counts on")
	}
}

func TestAnAsynchronousServerBringsItsData(t *testing.T) {
	t.Parallel()
	source := harness.Start(t)
	source.Do("SET", "key", "value")
	master := startReplica(t, source)
	await(t, master, "master_link_status", "up")
	master.Do("REPLICAOF", "NO", "ONE")
	awaitServing(t, master, startReplica(t, master), startReplica(t, master))
	master.Client().Expect("value", "GET", "key")
}

func TestStoredFilesOfVersion1(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	err := os.CopyFS(dir, os.DirFS("testdata/voter-1"))
	if err != nil {
		t.Fatal(err)
	}
	server := harness.StartWith(t, harness.Options{Dir: dir, Config: mode})
	state := info(server)
	if state["node_id"] != "dbf98d6699c551ea" || state["quorum_voters"] != "3" || state["quorum_epoch"] != "1" || state["quorum_state"] != "standing" {
		t.Errorf("the fixture opens as %v", state)
	}
	keys := server.Info("keyspace")["db0"]
	if !strings.HasPrefix(keys, "keys=2,") {
		t.Errorf("the fixture has %s", keys)
	}

	server.Kill()
	err = os.WriteFile(voterFile(server), []byte("understudy-voter 2 what comes later\n"), 0o600)
	if err != nil {
		t.Fatal(err)
	}
	server.Relaunch()
	status := server.Wait()
	if status == 0 || !strings.Contains(server.Log(), "from a later version") {
		t.Errorf("status %d, and %q", status, server.Log())
	}
}

// The fixture is a voter's two files, without the AOF that they vouch for.
func TestAMarkOfVersion1(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	err := os.CopyFS(dir, os.DirFS("testdata/voter-mark-1"))
	if err != nil {
		t.Fatal(err)
	}
	server := harness.StartWith(t, harness.Options{Dir: dir, Config: mode})
	state := info(server)
	if state["node_id"] != "5aa94eec7e872998" || state["quorum_lost_writes"] != "1" || !strings.Contains(state["quorum_status"], ";1745;") {
		t.Errorf("the fixture opens as %v", state)
	}

	server.Do(strings.Fields(state["quorum_way_out"])...)
	awaitServing(t, server, startReplica(t, server), startReplica(t, server))
}
