// Package moving_test moves data in from Valkey and Redis 8 and back: by file, by replication and by
// MIGRATE. Without those servers it replays what they once sent; -record renews those recordings.
package moving_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/understudy-db/understudy/integration/internal/harness"
	"github.com/understudy-db/understudy/proto/conf"
)

// Large enough for every type to leave a snapshot in pieces.
const largeValue = 2500

func run(t *testing.T, c *harness.Client, lines string) {
	t.Helper()
	for line := range strings.Lines(lines) {
		words, err := conf.Split(strings.TrimSpace(line))
		if err != nil {
			t.Fatal(err)
		}
		if len(words) > 0 {
			c.Must(words...)
		}
	}
}

func sample(t *testing.T, name string) string {
	t.Helper()
	content, err := os.ReadFile(filepath.Join(harness.Root(t), "proto/rdb/testdata", name))
	if err != nil {
		t.Fatal(err)
	}
	return string(content)
}

// populate writes every type that a peer has, small and large, in two databases.
func populate(t *testing.T, s *harness.Server, peer harness.Peer, large int) {
	t.Helper()
	c := s.Client()
	run(t, c, sample(t, "commands.txt")+sample(t, "commands-newer.txt"))
	if peer == harness.Redis8 {
		run(t, c, sample(t, "commands-newer-redis.txt"))
	}
	c.Must("EVAL", `for i = 1, tonumber(ARGV[1]) do
		local text = i .. string.rep('x', i % 150)
		redis.call('RPUSH', 'long-list', text) redis.call('SADD', 'long-set', text) redis.call('ZADD', 'long-zset', i / 4, text)
		redis.call('HSET', 'long-hash', text, i) redis.call('XADD', 'long-stream', i .. '-1', 'f' .. i % 2, text)
		if i % 3 > 0 then redis.call('HEXPIREAT', 'long-hash', 4102444800 + i, 'FIELDS', 1, text) end
	end`, "0", strconv.Itoa(large))
}

// Writes that newer masters propagate in forms of their own. # is the round, and % a smaller number.
const (
	commonWrites = `
		HSET cart% a 1 b 2 c 3 d 4.5
		HEXPIRE cart% 2000000000 NX FIELDS 3 a b none
		HPEXPIREAT cart% 4102444800# GT FIELDS 2 a c
		HINCRBY cart% a #
		HINCRBYFLOAT cart% b 0.25
		HINCRBYFLOAT cart% d 0.25
		HINCRBYFLOAT hash weight 0.5
		HSETNX cart% e #
		HSETEX cart% FNX EX 2000000000 FIELDS 2 f# 1 g# 2
		HSETEX cart% FXX KEEPTTL FIELDS 1 a 7
		HGETEX cart% PX 2000000000000 FIELDS 2 c none
		HGETEX cart% PERSIST FIELDS 2 f# d
		HPERSIST cart% FIELDS 1 b
		HGETDEL cart% FIELDS 2 g# none
		HEXPIREAT cart% 1 FIELDS 2 e d
		HSETEX brief# PX 1 FIELDS 2 a 1 b 2
		HSETEX long-hash PX 1 FIELDS 1 brief# 1
		COPY cart% copy% REPLACE
		MULTI
		SET order# paid
		HSET basket f# v
		HEXPIRE basket 2000000000 FIELDS 1 f#
		EXEC
		EVAL "redis.call('INCR', KEYS[1]) return redis.call('HSETEX', KEYS[2], 'EXAT', 4102444800, 'FIELDS', 1, 's', 1)" 2 rounds cart%
		SET lock% #
		SET lock% free IFEQ #
		MSETEX 2 one% # two% # EX 2000000000
		SET past% # PXAT 1
		SADD pool #
		SPOP pool 5
		XADD jobs * job #
		XREADGROUP GROUP workers first COUNT 1 STREAMS jobs >
		GEOADD places 13.4 38.# here#`
	redisWrites = `
		HPEXPIREAT cart% 4102444800000 FIELDS 1 a XX
		HSETEX cart% FIELDS 1 z 3 PXAT 4102444800000
		SET lock% taken IFNE other
		DELEX one% IFEQ #
		BITOP DIFF bits plain repeated
		XADD orders IDMP shop order# * item #
		XADD orders IDMP shop order# * item again
		XADD orders DELREF MAXLEN 8 * item #
		XDELEX jobs DELREF IDS 1 1-1`
	valkeyWrites = `
		HSETEX fresh# NX EXAT 4102444800 FIELDS 1 a 1
		HEXPIREAT cart% 4102444000 XX LT FIELDS 2 a b
		DELIFEQ one% #
		GEOSEARCHSTORE inside places BYPOLYGON 3 13 37 14 37 13.4 40`
)

func writeRound(t *testing.T, c *harness.Client, peer harness.Peer, round int) {
	t.Helper()
	writes := commonWrites + map[harness.Peer]string{harness.Redis8: redisWrites, harness.Valkey: valkeyWrites}[peer]
	run(t, c, strings.NewReplacer("#", strconv.Itoa(100+round%900), "%", strconv.Itoa(round%4)).Replace(writes))
}

// awaitReaping waits until the fields that expire at once are gone.
func awaitReaping(t *testing.T, s *harness.Server) {
	t.Helper()
	harness.Eventually(t, "the brief fields to expire", func() bool {
		hidden := s.Do("HLEN", "long-hash").Int - int64(len(s.Do("HKEYS", "long-hash").Items))
		return hidden == 0 && len(s.Do("KEYS", "brief*").Items) == 0
	})
}

func expectSame(t *testing.T, a, b *harness.Server, flags ...string) {
	t.Helper()
	if a.Do("DBSIZE").Int == 0 {
		t.Fatal("there is nothing to compare")
	}
	output, status := harness.Run(t, harness.Binary(t), append([]string{"compare", "--expiry-tolerance", "0s", a.Addr, b.Addr}, flags...)...)
	if status != 0 {
		t.Fatalf("compare exits with %d:\n%s", status, output)
	}
}

func follow(replica *harness.Server, port int) {
	replica.Do("REPLICAOF", "127.0.0.1", strconv.Itoa(port))
}

// isLinked fails the test if waiting is of no use.
func isLinked(t *testing.T, replica *harness.Server) bool {
	t.Helper()
	info := replica.Info("replication")
	if trouble := info["master_stream_halted_at"] + info["master_snapshot_error"]; trouble != "" {
		t.Fatalf("the replica cannot follow: %s", trouble)
	}
	return info["master_link_status"] == "up"
}

func awaitOffset(t *testing.T, replica *harness.Server, offset int64) {
	t.Helper()
	harness.Eventually(t, fmt.Sprint("the replica to reach the offset ", offset), func() bool {
		return isLinked(t, replica) && replica.Info("replication").Int("slave_repl_offset") >= offset
	})
}

func catchUp(t *testing.T, master, replica *harness.Server) {
	t.Helper()
	awaitOffset(t, replica, master.Info("replication").Int("master_repl_offset"))
	if failures := replica.Info("stats").Int("unexpected_error_replies"); failures > 0 {
		t.Errorf("%d of the master's commands failed on the replica", failures)
	}
}

func dialectOf(peer harness.Peer) string {
	if peer == harness.Valkey {
		return "rdb-dialect valkey"
	}
	return "rdb-dialect redis"
}

// copyOf returns a directory with the files that a server has now.
func copyOf(t *testing.T, dir string) string {
	t.Helper()
	copied := t.TempDir()
	if err := os.CopyFS(copied, os.DirFS(dir)); err != nil {
		t.Fatal(err)
	}
	return copied
}

func startOn(t *testing.T, snapshot []byte) *harness.Server {
	t.Helper()
	dir := t.TempDir()
	if err := os.WriteFile(filepath.Join(dir, "dump.rdb"), snapshot, 0o644); err != nil {
		t.Fatal(err)
	}
	return harness.StartWith(t, harness.Options{Dir: dir})
}

func saved(t *testing.T, s *harness.Server) []byte {
	t.Helper()
	s.WaitForInfo("rdb_bgsave_in_progress", "0")
	s.Do("SAVE")
	content, err := os.ReadFile(filepath.Join(s.Dir, "dump.rdb"))
	if err != nil {
		t.Fatal(err)
	}
	return content
}
