package compare_test

import (
	"encoding/json"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/understudy-db/understudy/integration/internal/harness"
	"github.com/understudy-db/understudy/proto/resp"
)

func checkMove(arguments ...string) []string { return append([]string{"check-move"}, arguments...) }

func write(t *testing.T, dir, name, content string) string {
	t.Helper()
	path := filepath.Join(dir, name)
	err := os.WriteFile(path, []byte(content), 0o600)
	if err != nil {
		t.Fatal(err)
	}
	return path
}

const endWithoutChecksum = "\xff\x00\x00\x00\x00\x00\x00\x00\x00"

func TestARunningRedisIsCheckedWithoutAWrite(t *testing.T) {
	t.Parallel()
	old := harness.StartOracle(t, "requirepass hunter2", "activedefrag no", "io-threads 2", "user reader on >r ~* +@read +@connection +info")
	fill(old)
	before := old.Info()["rdb_changes_since_last_save"]
	output := tool(t, checkMove("redis://:hunter2@"+old.Addr), 0, "Redis 7.0", "Keys: 715 (hash 1, list 1, set 1, stream 5, string 706, zset 1)",
		"Function libraries: 1", "have no effect: io-threads.", "REPLICAOF 127.0.0.1 "+strconv.Itoa(old.Port), "masterauth", "It can move.")
	if strings.Contains(output, "hunter2") || old.Info()["rdb_changes_since_last_save"] != before {
		t.Errorf("the check wrote, or showed the password:\n%s", output)
	}
	tool(t, checkMove("redis://reader:r@"+old.Addr), 3, "Not checked:", "The directives: the server answers \"NOPERM")
	tool(t, checkMove(old.Addr), 2, "wants a password")
}

func TestModulesOfARunningServerAreInTheWay(t *testing.T) {
	t.Parallel()
	old := harness.StartPeer(t, harness.Redis8)
	run(old.Client(), "VADD \x1bpoints VALUES 2 1 2 a", "SELECT 2", "VADD more VALUES 2 1 2 a")
	tool(t, checkMove(old.Addr), 1, `2 keys ("\x1bpoints", "more") of the module type 'vectorset'`, "lacks them: VADD (2)", "It cannot move")
}

func TestAClusterWithSeveralDatabasesIsInTheWay(t *testing.T) {
	t.Parallel()
	old := harness.StartPeer(t, harness.Valkey, "cluster-enabled yes", "cluster-databases 4")
	old.Do("CLUSTER", "ADDSLOTSRANGE", "0", "16383")
	harness.Eventually(t, "the cluster is up", func() bool { return strings.Contains(old.Do("CLUSTER", "INFO").Text, "cluster_state:ok") })
	run(old.Client(), "SELECT 2", "SET k v")
	tool(t, checkMove(old.Addr), 1, "'cluster-databases 4'", "keys in database 2")
}

func TestDataFilesAreChecked(t *testing.T) {
	t.Parallel()
	old := harness.StartOracle(t, "appendonly yes", "databases 40")
	fill(old)
	run(old.Client(), "SELECT 30", "SET far v", "SAVE")
	old.Stop()
	snapshot := filepath.Join(old.Dir, "dump.rdb")
	tool(t, checkMove(snapshot), 0, "RDB version 10, from Redis 7.0", "Keys: 716", "'databases 31'")
	tool(t, checkMove(old.Dir), 0, "incr.aof: AOF, commands:", "--appendonly yes", "'databases 31'")
	tool(t, checkMove(old.ConfigFile), 0, "incr.aof: AOF", "understudy server "+old.ConfigFile)
	tool(t, checkMove(write(t, old.Dir, "few.conf", "dir "+old.Dir)), 1, "Set 'databases 31'")

	dir := t.TempDir()
	whole, _ := os.ReadFile(snapshot)
	set := string(resp.AppendCommand(nil, "SET", "k", "v"))
	for _, c := range []struct {
		name, content string
		status        int
		want          string
	}{
		{"cut.rdb", string(whole[:len(whole)/2]), 1, "is damaged"},
		{"module.rdb", "REDIS0012\x07\x01v\x81\xbd\xe7\x2d\xa2\xbb\x1e\xb4\x00\x00" + endWithoutChecksum, 1, `1 key ("v") of the module type 'vectorset'`},
		{"later.rdb", "REDIS0020\x63\x01k" + endWithoutChecksum, 1, "newer than this release"},
		{"function.rdb", "REDIS0010\xf5\x0c#!js name=x\n" + endWithoutChecksum, 1, "Engine 'js' not found"},
		{"packed.rdb", "\x1f\x8b\x08\x00", 2, "unpack it first"},
		{"module.aof", set + string(resp.AppendCommand(nil, "json.set", "k", "$", "1")), 1, "JSON.SET (1)"},
		{"empty.conf", "", 2, "is empty"},
		{"text.aof", strings.ReplaceAll(set, "\r", ""), 2, "line ends have been converted"},
		{"torn", set + set[:20], 0, "unfinished write"},
		{"a.manifest", "file gone.aof seq 1 type i\n", 1, "gone.aof, which is missing"},
	} {
		tool(t, checkMove(write(t, dir, c.name, c.content)), c.status, c.want)
	}
	tool(t, checkMove("missing.rdb"), 2, "no such file")
}

func TestTheWayBackNamesARedisThatHoldsTheData(t *testing.T) {
	t.Parallel()
	for name, want := range map[string]string{
		"redis-8.6.2.rdb":              "from 7.0 on",
		"redis-7.4.1-field-expiry.rdb": "from 7.4 on",
		"redis-8.6.2-newer.rdb":        "Redis 8.6 or later",
	} {
		tool(t, checkMove(filepath.Join(harness.Root(t), "proto", "rdb", "testdata", name)), 0, want)
	}
}

func TestEveryFaultOfAConfigFileIsListed(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	server := write(t, dir, "valkey.conf", "loadmodule /lib/json.so\nprimaryauth hunter2 x\nmptcp yes\ncluster-databases 2\nuser u on +nonsense\n")
	output := tool(t, checkMove(server, "--json"), 1, "line 1", "line 2", "line 4", "+nonsense", "no effect: mptcp.", "hide-user-data-from-log")
	var report struct{ Verdict string }
	err := json.Unmarshal([]byte(output), &report)
	if err != nil || report.Verdict != "blocked" || strings.Contains(output, "hunter2") {
		t.Errorf("%v in:\n%s", err, output)
	}
	tool(t, checkMove(write(t, dir, "users.conf", "aclfile /nowhere/users.acl\n")), 3, "Not checked:", "users.acl")

	const watch = "sentinel monitor m 127.0.0.1 1 2\nsentinel primary-reboot-down-after-period m 0\n"
	tool(t, checkMove(write(t, dir, "good.conf", watch)), 0, "understudy sentinel")
	tool(t, checkMove(write(t, dir, "bad.conf", watch+"sentinel nonsense m 1\nsentinel parallel-syncs other 1\n")), 1, "line 3", "line 4")
	left, _ := os.ReadDir(dir)
	if len(left) != 4 {
		t.Errorf("the checks wrote: %v", left)
	}
}
