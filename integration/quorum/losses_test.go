package quorum_test

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"testing"

	"github.com/understudy-db/understudy/integration/internal/harness"
)

const writes = 200

func write(master *harness.Server, from, to int) {
	client := master.Client()
	for i := from; i < to; i++ {
		client.Must("SET", fmt.Sprint("key:", i), "value")
	}
}

func killAll(servers ...*harness.Server) {
	for _, server := range servers {
		server.Kill()
	}
}

// damage rewrites the last file of a stopped server's AOF. It gets where the write of a key begins.
func damage(t *testing.T, server *harness.Server, key int, change func(content []byte, at int) []byte) {
	t.Helper()
	paths, _ := filepath.Glob(filepath.Join(filepath.Dir(voterFile(server)), "*.incr.aof"))
	path := slices.Max(paths)
	content, err := os.ReadFile(path)
	at := bytes.Index(content, fmt.Appendf(nil, "\r\nkey:%d\r\n", key))
	if err != nil || at < 0 {
		t.Fatalf("%s lacks key %d: %v", path, key, err)
	}
	err = os.WriteFile(path, change(content, bytes.LastIndex(content[:at], []byte("*3\r\n"))), 0o600)
	if err != nil {
		t.Fatal(err)
	}
}

// The ways in which an AOF loses its end.
var losses = map[string]func(*testing.T, *harness.Server){
	"cut between two writes": func(t *testing.T, server *harness.Server) {
		damage(t, server, writes/2, func(content []byte, at int) []byte { return content[:at] })
	},
	"cut within the last write": func(t *testing.T, server *harness.Server) {
		damage(t, server, writes-1, func(content []byte, at int) []byte { return content[:at+9] })
	},
	"repaired by check-aof": func(t *testing.T, server *harness.Server) {
		damage(t, server, writes/2, func(content []byte, at int) []byte { return slices.Replace(content, at, at+1, '?') })
		manifest := filepath.Join(filepath.Dir(voterFile(server)), "appendonly.aof.manifest")
		output, status := harness.RunWithInput(t, "y\n", harness.Binary(t), "check-aof", "--fix", manifest)
		if status != 0 {
			t.Fatal(output)
		}
	},
	"deleted": func(t *testing.T, server *harness.Server) {
		for _, pattern := range []string{"*.aof", "*.rdb", "*.manifest"} {
			paths, _ := filepath.Glob(filepath.Join(filepath.Dir(voterFile(server)), pattern))
			for _, path := range paths {
				_ = os.Remove(path) // the test fails without a loss to notice
			}
		}
	},
}

// awaitRecovery waits until one of the servers serves with the others as its voters, and checks the data of all.
func awaitRecovery(t *testing.T, servers ...*harness.Server) (master *harness.Server) {
	t.Helper()
	harness.Eventually(t, "a master that all follow", func() bool {
		at := slices.IndexFunc(servers, func(s *harness.Server) bool { return info(s)["quorum_state"] == "serving" })
		if at < 0 {
			return false
		}
		master = servers[at]
		return !slices.ContainsFunc(servers, func(s *harness.Server) bool { return s != master && syncedBy(master, s) < 0 })
	})
	awaitServing(t, master, slices.DeleteFunc(slices.Clone(servers), func(s *harness.Server) bool { return s == master })...)
	for _, server := range servers {
		server.Client().Expect(strconv.Itoa(writes), "DBSIZE")
		await(t, server, "quorum_lost_writes", "0")
		await(t, server, "quorum_voters", "3")
	}
	return master
}

func TestAMasterWhoseLogLostItsEndHandsOver(t *testing.T) {
	t.Parallel()
	for name, lose := range losses {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			master, first, second := startGroup(t)
			write(master, 0, writes)
			master.Kill()
			lose(t, master)
			master.Restart()
			if awaitRecovery(t, master, first, second) == master {
				t.Error("the server that lost writes is the master")
			}
		})
	}
}

func TestSentinelsReplaceAMasterWhoseLogLostItsEnd(t *testing.T) {
	t.Parallel()
	old, first, second := startGroup(t)
	sentinel := startSentinel(t, old, false)
	write(old, 0, writes)
	killAll(old, first, second)
	losses["cut between two writes"](t, old)
	for _, server := range []*harness.Server{old, first, second} {
		server.Restart()
	}
	master := awaitRecovery(t, old, first, second)
	harness.Eventually(t, "the sentinel to name the new master", func() bool { return namedPort(sentinel) == master.Port })
}

func TestAReplicaWhoseLogLostItsEndElectsNobodyWithLess(t *testing.T) {
	t.Parallel()
	master, short, behind := startGroup(t)
	write(master, 0, writes*3/4)
	awaitServing(t, master, short, behind)
	behind.Kill()
	write(master, writes*3/4, writes)
	killAll(master, short)
	losses["cut between two writes"](t, short)

	short.Restart()
	behind.Restart()
	expectError(t, short, "has lost writes", "QUORUM", "STAND")
	behind.Do("QUORUM", "STAND")
	follow(short, behind)
	short.WaitForLog("it is not the elected master")
	state := info(behind)["quorum_state"]
	if state != "standing" {
		t.Fatalf("without the only copy of the last writes, a voter is %s", state)
	}

	master.Restart()
	follow(short, master)
	follow(behind, master)
	awaitRecovery(t, master, short, behind)
}

func TestAMasterOnAnOldCopyOfItsDiskIsNotElected(t *testing.T) {
	t.Parallel()
	master, first, second := startGroup(t)
	dir, copied := filepath.Dir(voterFile(master)), t.TempDir()
	write(master, 0, writes/2)
	master.Freeze()
	err := os.CopyFS(copied, os.DirFS(dir))
	master.Thaw()
	write(master, writes/2, writes)
	// The replicas hear how far the master has got with a beat, and have written that by the next.
	for range 2 {
		offset := info(master).Int("master_repl_offset")
		harness.Eventually(t, "a beat", func() bool { return min(syncedBy(master, first), syncedBy(master, second)) > offset })
	}
	killAll(master, first, second)
	if err != nil || os.RemoveAll(dir) != nil || os.CopyFS(dir, os.DirFS(copied)) != nil {
		t.Fatal("can't put the old copy in place: ", err)
	}
	for _, server := range []*harness.Server{master, first, second} {
		server.Restart()
	}
	awaitRecovery(t, master, first, second)
}

func TestVotersKeepTheirIdsWhenKilledDuringAFlush(t *testing.T) {
	t.Parallel()
	master, first, second := startGroup(t)
	servers := []*harness.Server{master, first, second}
	var ids []string
	for _, server := range servers {
		ids = append(ids, info(server)["node_id"])
	}
	for range 3 {
		client, before := master.Client(), info(master).Int("quorum_commit_offset")
		// The error is that of the kill.
		go func() { _, _ = client.Conn.Write(bytes.Repeat([]byte("SET key value\r\nFLUSHALL\r\n"), 2000)) }()
		harness.Eventually(t, "flushes to commit", func() bool { return info(master).Int("quorum_commit_offset") > before+500 })
		for _, server := range servers {
			server.Freeze()
		}
		killAll(servers...)
		for i, server := range servers {
			server.Restart()
			state := info(server)
			if state["node_id"] != ids[i] || state["quorum_lost_writes"] == "1" {
				t.Fatalf("voter %s came back as %v", ids[i], state)
			}
		}
		awaitServing(t, master, first, second)
	}
}

func TestAMasterThatIsOnlyBehindItsReplicasIsElectedHoweverLateTheyCome(t *testing.T) {
	t.Parallel()
	master, first, second := startGroup(t)
	write(master, 0, writes)
	master.Do("DEBUG", "AOF-FLUSH-SLEEP", "60000000")
	send(t, master.Client(), "SET key:0 unacknowledged")
	harness.Eventually(t, "a replica to have more than the master's disk", func() bool { return first.Do("GET", "key:0").Text != "value" })
	killAll(master, first, second)

	// A client of a restarted master waits this long for the election, which is longer than a handover takes.
	master.Restart("--durability-timeout", "2500")
	master.Client().Expect(noMajority, "GET", "key:0")
	first.Restart()
	second.Restart()
	if awaitRecovery(t, master, first, second) != master {
		t.Error("the master has handed over for nothing")
	}
}
