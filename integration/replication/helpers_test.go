// Package replication tests masters and replicas as separate processes, ours and Debian's Redis.
package replication

import (
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/understudy-db/understudy/integration/internal/harness"
)

type server = harness.Server

type starter func(testing.TB, ...string) *server

// pairings runs a test for each kind of master and replica.
func pairings(t *testing.T, test func(t *testing.T, startMaster, startReplica starter)) {
	t.Run("ours", func(t *testing.T) { test(t, harness.Start, harness.Start) })
	t.Run("redis master", func(t *testing.T) { test(t, harness.StartOracle, harness.Start) })
	t.Run("redis replica", func(t *testing.T) { test(t, harness.Start, harness.StartOracle) })
}

func port(s *server) string { return strconv.Itoa(s.Port) }

func replicaOf(master *server) string { return "replicaof 127.0.0.1 " + port(master) }

func follow(t *testing.T, replica, master *server) {
	t.Helper()
	replica.Do("REPLICAOF", "127.0.0.1", port(master))
	converge(t, master, replica)
}

// asSentinel connects under the name that sentinels use.
func asSentinel(s *server) *harness.Client {
	c := s.Client()
	c.Must("CLIENT", "SETNAME", "sentinel-0123abcd-cmd")
	return c
}

// converge waits until the replicas stand where the master does, and compares their data.
func converge(t *testing.T, master *server, replicas ...*server) {
	t.Helper()
	for _, replica := range replicas {
		harness.Eventually(t, replica.Addr+" to catch up", func() bool {
			ahead, behind := master.Info("replication"), replica.Info("replication")
			return behind["master_link_status"] == "up" && behind["master_replid"] == ahead["master_replid"] &&
				behind["master_repl_offset"] == ahead["master_repl_offset"]
		})
		if want, got := master.Do("DEBUG", "DIGEST").Text, replica.Do("DEBUG", "DIGEST").Text; got != want {
			t.Fatalf("%s has digest %s, and its master %s", replica.Addr, got, want)
		}
	}
}

// online waits until the master has heard from its first replica.
func online(t *testing.T, master *server) {
	t.Helper()
	c := master.Client()
	harness.Eventually(t, "a replica to report", func() bool { return c.Must("WAIT", "1", "1000").Text != "0" })
}

func expectSyncs(t *testing.T, master *server, full, partial int64) {
	t.Helper()
	if info := master.Info("stats"); info.Int("sync_full") != full || info.Int("sync_partial_ok") != partial {
		t.Errorf("%s full and %s partial syncs, want %d and %d", info["sync_full"], info["sync_partial_ok"], full, partial)
	}
}

func expectInfo(t *testing.T, s *server, field, want string) {
	t.Helper()
	if got := s.Info()[field]; got != want {
		t.Errorf("%s of %s is %q, want %q", field, s.Addr, got, want)
	}
}

// writeEverything leaves the stream in database 3.
func writeEverything(s *server, prefix string) {
	c := s.Client()
	for line := range strings.Lines(`SET @s text EX 1000
		INCRBYFLOAT @f 1.5
		RPUSH @l a b c
		SADD @set 1 2 3 x
		SPOP @set
		HSET @h f v
		ZADD @z 1.5 m
		XADD @x * f v
		EVAL redis.call('set',KEYS[1],'1');redis.call('incr',KEYS[1]) 1 @script
		SELECT 3
		MULTI
		INCR @n
		INCR @n
		EXEC`) {
		c.Must(strings.Fields(strings.ReplaceAll(line, "@", prefix))...)
	}
}

// load counts up a key until it is stopped or refused.
type load struct {
	acknowledged atomic.Int64
	stopping     atomic.Bool
	done         sync.WaitGroup
}

func startLoad(t *testing.T, s *server) *load {
	l, c := &load{}, s.Client()
	l.done.Go(func() {
		for !l.stopping.Load() {
			if _, err := c.Do("INCR", "count"); err != nil {
				return
			}
			l.acknowledged.Add(1)
		}
	})
	t.Cleanup(func() { l.stop() })
	l.advance(t)
	return l
}

func (l *load) advance(t *testing.T) {
	t.Helper()
	target := l.acknowledged.Load() + 50
	harness.Eventually(t, "writes to go on", func() bool { return l.acknowledged.Load() >= target })
}

// stop returns the count that the server must have.
func (l *load) stop() string {
	l.stopping.Store(true)
	l.done.Wait()
	return strconv.FormatInt(l.acknowledged.Load(), 10)
}
