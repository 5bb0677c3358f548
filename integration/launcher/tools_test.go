package launcher_test

import (
	"encoding/json"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/understudy-db/understudy/integration/internal/harness"
)

func TestCLIPrintsWhatRedisCLIPrints(t *testing.T) {
	t.Parallel()
	redisCLI, s := harness.RequireTool(t, "redis-cli"), harness.Start(t)
	const script = `FLUSHALL
SET text "a \"b\"\x01é"
GET text
GET missing
INCR text
RPUSH list 1 2 3 4 5 6 7 8 9 10
LRANGE list 0 -1
LRANGE missing 0 -1
HSET hash field value
HGETALL hash
SADD set member
SMEMBERS set
ZADD sorted 1.5 a
ZRANGE sorted 0 -1 WITHSCORES
MULTI
LRANGE list 0 1
EXISTS list
EXEC
`
	for _, flags := range [][]string{{"--raw"}, {"--no-raw"}, {"--csv"}, {"-3", "--no-raw"}, {"-3", "--raw"}} {
		flags = append(flags, "-h", "127.0.0.1", "-p", strconv.Itoa(s.Port))
		want, _ := harness.RunWithInput(t, script, redisCLI, flags...)
		if got, _ := harness.RunWithInput(t, script, harness.Binary(t), append([]string{"cli"}, flags...)...); got != want {
			t.Errorf("%v: got\n%s\nwant\n%s", flags, got, want)
		}
	}
}

func TestCLIFlags(t *testing.T) {
	t.Parallel()
	s := harness.Start(t, "requirepass secret")
	for _, c := range []struct {
		input, arguments, want string
		status                 int
	}{
		{"two\nlines", "-x SET key", "OK\n", 0},
		{"", "--json MGET key none", `["two\nlines",null]` + "\n", 0},
		{"", "-r 2 INCRBY n -1", "-1\n-2\n", 0},
		{"", "--scan --pattern k*", "key\n", 0},
		{"", "-n 1 EXISTS key", "0\n", 0},
		{"", "-e INCR key", "not an integer", 1},
		{"SET a 1\r\nSET b 2\r\n", "--pipe", "errors: 0, replies: 2\n", 0},
		{"GET \"open\nPING", "", "PONG\n", 1},
	} {
		arguments := append([]string{"cli", "-u", "redis://default:secret@" + s.Addr}, strings.Fields(c.arguments)...)
		if out, status := harness.RunWithInput(t, c.input, harness.Binary(t), arguments...); status != c.status || !strings.Contains(out, c.want) {
			t.Errorf("%s: status %d after %q", c.arguments, status, out)
		}
	}
	monitor := harness.Spawn(t, exec.Command(harness.Binary(t), "cli", "-p", strconv.Itoa(s.Port), "-a", "secret", "MONITOR"))
	monitor.WaitForLog("OK")
	s.Do("ECHO", "seen")
	monitor.WaitForLog(`"ECHO" "seen"`)
}

func TestTree(t *testing.T) {
	t.Parallel()
	s := harness.Start(t, "requirepass secret")
	if out, status := harness.Run(t, harness.Binary(t), "tree", s.Addr); status != 1 || !strings.Contains(out, "--pass") {
		t.Errorf("without the password: status %d after %q", status, out)
	}
	out, _ := harness.Run(t, harness.Binary(t), "tree", "redis://:secret@"+s.Addr, "--json")
	type actor struct {
		Path    string
		Handled int `json:"messages_handled"`
	}
	var tree struct{ Actors []actor }
	err := json.Unmarshal([]byte(out), &tree)
	if err != nil || !slices.ContainsFunc(tree.Actors, func(a actor) bool { return a.Path == "keyspace" && a.Handled > 0 }) {
		t.Errorf("got %s, %v", out, err)
	}

	watch := harness.Spawn(t, exec.Command(harness.Binary(t), "tree", s.Addr, "-a", "secret", "--watch", "--json", "--interval", "20ms"))
	watch.WaitForLog("messages_per_second")
	s.Kill()
	watch.WaitForLog(`"error"`)
	seen := len(watch.Log())
	s.Restart()
	harness.Eventually(t, "the watch to resume", func() bool { return strings.Contains(watch.Log()[seen:], "messages_per_second") })
}
