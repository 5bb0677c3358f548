// Package identity_test checks that the files, names and administrative commands of later Redis and of Valkey work.
package identity_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/understudy-db/understudy/integration/internal/harness"
)

func contains(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("no %q in:\n%s", part, text)
		}
	}
}

func lacks(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if strings.Contains(text, part) {
			t.Errorf("%q in:\n%s", part, text)
		}
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func read(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	must(t, err)
	return string(text)
}

// refused starts a server that must not start, and returns what it printed.
func refused(t *testing.T, options harness.Options) string {
	t.Helper()
	s := harness.Launch(t, options)
	if s.Wait() != 1 {
		t.Fatal("the server did not refuse to start")
	}
	return s.Log()
}

func TestLaterDirectivesWorkOrAreListedOrAreRefused(t *testing.T) {
	t.Parallel()
	s := harness.Start(t, "dual-channel-replication-enabled no", "bio-cpulist 1,3", "events-per-io-thread 2", "rdma-bind a b",
		"cluster-databases 1", "availability-zone eu-1a", "redis-version 8.2.1", "log-format logfmt", "log-timestamp-format milliseconds")
	contains(t, s.Log(), "no effect in Understudy: bio_cpulist, cluster-databases, dual-channel-replication-enabled, events-per-io-thread, rdma-bind")
	if !regexp.MustCompile(`(?m)^pid=\d+ role=primary timestamp="\d{13}" level=notice message="Ready to accept connections tcp"$`).MatchString(s.Log()) {
		t.Errorf("the log is not logfmt:\n%s", s.Log())
	}
	info, client := s.Info(), s.Client()
	if info["redis_version"] != "8.2.1" || info["availability_zone"] != "eu-1a" {
		t.Errorf("INFO has %v", info)
	}
	contains(t, harness.Show(client.Must("HELLO")), "version 8.2.1", "availability_zone eu-1a")
	client.Expect("[8.2.1 524801]", "EVAL", "return {redis.REDIS_VERSION, redis.REDIS_VERSION_NUM}", "0")

	for line, wayOut := range map[string]string{
		"cluster-databases 16":                   "only database 0",
		"cluster-announce-client-ipv4 127.0.0.9": "cluster-announce-hostname",
		"redis-version 8":                        "three numbers",
		"primaryauth hunter2 hunter3":            "'primaryauth ...'",
		"maxmemory 1gb primaryauth hunter2":      "primaryauth ...'",
	} {
		output := refused(t, harness.Options{Config: []string{line}})
		contains(t, output, wayOut)
		lacks(t, output, "hunter")
	}
}

func TestARewrittenFileLoadsInRedis70(t *testing.T) {
	t.Parallel()
	s := harness.Start(t, "primaryauth secret", "commandlog-slow-execution-max-len 7", "server-cpulist 0",
		"user default on nopass sanitize-payload ~* &* alldbs +@all")
	s.Do("CONFIG", "SET", "primaryuser", "u", "hide-user-data-from-log", "no")
	s.Do("CONFIG", "REWRITE")
	s.Stop()
	oracle := harness.Spawn(t, exec.Command(harness.RequireTool(t, "redis-server"), s.ConfigFile))
	oracle.WaitForLog("Ready to accept")
	s.Client().Expect("[slowlog-max-len 7]", "CONFIG", "GET", "slowlog-max-len")
	s.Client().Expect("[masteruser u]", "CONFIG", "GET", "masteruser")
}

func TestWhatThePeersWriteLoads(t *testing.T) {
	harness.EachPeer(t, func(t *testing.T, peer harness.Peer) {
		users := filepath.Join(t.TempDir(), "users.acl")
		must(t, os.WriteFile(users, nil, 0o600))
		s := harness.StartPeer(t, peer, "cluster-enabled yes", "aclfile "+users)
		s.Do("CLUSTER", "ADDSLOTSRANGE", "0", "16383")
		s.Do("ACL", "SETUSER", "app", "on", ">p", "~app:*", "+@read", "(+set ~cache:*)")
		s.Do("ACL", "SAVE")
		s.Do("DEBUG", "CONFIG-REWRITE-FORCE-ALL")
		id := s.Do("CLUSTER", "MYID").Text
		s.Stop()
		ours := harness.Spawn(t, exec.Command(harness.Binary(t), "server", s.ConfigFile))
		ours.WaitForLog("Ready to accept")
		s.Client().Expect(id, "CLUSTER", "MYID")
		s.Client().Expect("OK", "AUTH", "app", "p")
	})
}

func TestTheSocketIsGivenToAGroup(t *testing.T) {
	t.Parallel()
	group := os.Getgid()
	if os.Getuid() == 0 {
		group = 4242
	}
	s := harness.Start(t, "unixsocket s", "unixsocketperm 770", "unixsocketgroup "+strconv.Itoa(group))
	var status syscall.Stat_t
	must(t, syscall.Stat(filepath.Join(s.Dir, "s"), &status))
	if int(status.Gid) != group {
		t.Errorf("the socket's group is %d", status.Gid)
	}
	contains(t, refused(t, harness.Options{Config: []string{"unixsocket s", "unixsocketgroup no-such-group"}}), "unixsocketgroup", "no-such-group")
}

func TestTheBinaryAnswersToValkeysNames(t *testing.T) {
	t.Parallel()
	s, dir := harness.Start(t), t.TempDir()
	for name, call := range map[string][]string{
		"valkey-server": {"--version", "Understudy server v="}, "valkey-sentinel": {"--help", "Run a sentinel"},
		"valkey-check-rdb": {"--help", "Verify an RDB"}, "valkey-check-aof": {"--help", "of an AOF"},
		"valkey-cli": {"-u", "valkey://" + s.Addr, "PING", "PONG"},
	} {
		must(t, os.Symlink(harness.Binary(t), filepath.Join(dir, name)))
		output, _ := harness.Run(t, filepath.Join(dir, name), call[:len(call)-1]...)
		contains(t, output, call[len(call)-1])
	}
}

func TestInValkeysPlaceTheLogHidesUsersDataUnasked(t *testing.T) {
	t.Parallel()
	addr, file := harness.Addr(harness.Port(t)), filepath.Join(t.TempDir(), "valkey.conf")
	_, number, _ := strings.Cut(addr, ":")
	must(t, os.WriteFile(file, []byte("bind 127.0.0.1\nport "+number+"\ndir "+filepath.Dir(file)+"\n"), 0o600))
	harness.Spawn(t, exec.Command(harness.Binary(t), "valkey-server", file)).WaitForLog("Ready to accept")
	client := harness.Dial(t, addr)
	client.Expect("[hide-user-data-from-log yes]", "CONFIG", "GET", "hide-*")
	contains(t, client.Must("INFO", "config").Text, "config_drift:\r")
	client.Must("CONFIG", "REWRITE")
	lacks(t, read(t, file), "hide-user-data-from-log")
}
