// Package persistence_test checks saving, loading and recovery on the real binary.
package persistence_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/understudy-db/understudy/integration/internal/harness"
)

const (
	manifest    = "appendonlydir/appendonly.aof.manifest"
	incremental = "appendonlydir/appendonly.aof.1.incr.aof"
	library     = "#!lua name=sample\nredis.register_function('answer', function() return 42 end)"
)

// populate writes every type, small and large, in two databases.
func populate(c *harness.Client, large int) {
	for line := range strings.Lines(`SET plain hello
		SET number -70000
		SET expiring later PXAT 4102444800000
		SET repeated aaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaa
		RPUSH list a 1 -5000 9223372036854775807
		SADD integers 1 2 70000
		SADD words red green 7
		ZADD scores -inf low 1.5 middle inf high
		HSET hash name heron legs 2
		PFADD visitors a b c
		XADD stream 1-1 field one
		XADD stream 2-1 field two other three
		XADD stream 3-1 field four
		XDEL stream 3-1
		XGROUP CREATE stream workers 0
		XGROUP CREATECONSUMER stream workers idle
		XREADGROUP GROUP workers first COUNT 1 STREAMS stream >
		XGROUP CREATE empty nobody $ MKSTREAM
		SELECT 3
		SET elsewhere yes`) {
		c.Must(strings.Fields(line)...)
	}
	c.Must("SET", "binary\x00\r\n", "\xff\x00\r\n#US1 ")
	c.Must("FUNCTION", "LOAD", library)
	c.Must("EVAL", `for i = 1, tonumber(ARGV[1]) do
		local text = i .. string.rep('x', i % 150)
		redis.call('RPUSH', 'long-list', text) redis.call('SADD', 'long-set', text) redis.call('ZADD', 'long-zset', i / 4, text)
		redis.call('HSET', 'long-hash', text, i) redis.call('XADD', 'long-stream', i .. '-1', 'f' .. i % 2, text)
	end`, "0", fmt.Sprint(large))
	c.Must("PEXPIREAT", "long-hash", "4102444800000")
	c.Must("SELECT", "0")
}

// contents sums up the data, with what DEBUG DIGEST leaves out.
func contents(s *harness.Server) string {
	c := s.Client()
	defer c.Close()
	var summary []string
	for _, command := range []string{"DEBUG DIGEST", "FCALL answer 0", "PEXPIRETIME expiring", "XPENDING stream workers"} {
		summary = append(summary, harness.Show(c.Must(strings.Fields(command)...)))
	}
	c.Expect("stream", "TYPE", "empty")
	group := c.Must("XINFO", "GROUPS", "stream").Items[0].Items
	return strings.Join(summary, " ") + fmt.Sprint(" ", group[1].Text, " ", group[3].Text, " ", group[7].Text)
}

func expectContents(t *testing.T, s *harness.Server, want string) {
	t.Helper()
	if got := contents(s); got != want {
		t.Errorf("the contents differ\n got: %s\nwant: %s", got, want)
	}
}

func awaitRewrite(s *harness.Server) {
	s.WaitForInfo("aof_rewrite_scheduled", "0")
	s.WaitForInfo("aof_rewrite_in_progress", "0")
}

func read(t *testing.T, dir, name string) []byte {
	t.Helper()
	content, err := os.ReadFile(filepath.Join(dir, name))
	if err != nil {
		t.Fatal(err)
	}
	return content
}

func write(t *testing.T, dir, name string, content []byte) {
	t.Helper()
	if err := os.WriteFile(filepath.Join(dir, name), content, 0o644); err != nil {
		t.Fatal(err)
	}
}

func expectText(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("%q is missing from:\n%s", part, text)
		}
	}
}

func expectRefusal(t *testing.T, s *harness.Server, parts ...string) {
	t.Helper()
	if status := s.Wait(); status != 1 {
		t.Errorf("the exit status is %d", status)
	}
	expectText(t, s.Log(), parts...)
}
