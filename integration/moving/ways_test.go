package moving_test

import (
	"strconv"
	"strings"
	"testing"

	"github.com/understudy-db/understudy/integration/internal/harness"
)

var formats = map[string][]string{
	"rdb":      nil,
	"preamble": {"appendonly yes", "appendfsync always"},
	"commands": {"appendonly yes", "appendfsync always", "aof-use-rdb-preamble no"},
}

// persist makes two rounds of writes and leaves all in the files: in a log, one round on each side of a rewrite.
func persist(t *testing.T, s *harness.Server, peer harness.Peer, format string, round int) {
	t.Helper()
	c := s.Client()
	writeRound(t, c, peer, round)
	if format != "rdb" {
		c.Must("BGREWRITEAOF")
		s.WaitForInfo("aof_rewrite_scheduled", "0")
		s.WaitForInfo("aof_rewrite_in_progress", "0")
	}
	writeRound(t, c, peer, round+1)
	awaitReaping(t, s)
	if format == "rdb" {
		c.Must("SAVE")
	}
}

func TestByFile(t *testing.T) {
	harness.EachPeer(t, func(t *testing.T, peer harness.Peer) {
		for format, config := range formats {
			t.Run(format, func(t *testing.T) {
				t.Parallel()
				source := harness.StartPeer(t, peer, config...)
				populate(t, source, peer, largeValue)
				persist(t, source, peer, format, 0)
				ours := harness.StartWith(t, harness.Options{Dir: copyOf(t, source.Dir), Config: append([]string{dialectOf(peer)}, config...)})
				expectSame(t, source, ours)

				persist(t, ours, peer, format, 2)
				back := harness.StartWith(t, harness.Options{Dir: copyOf(t, ours.Dir), Peer: peer, Config: append([]string{"sanitize-dump-payload yes"}, config...)})
				expectSame(t, ours, back)
			})
		}
	})
}

// syncUnderWrites writes before, during and after a replica's sync.
func syncUnderWrites(t *testing.T, master, replica *harness.Server, port int, peer harness.Peer, round int) (nextRound int) {
	t.Helper()
	c := master.Client()
	// The snapshot must last for some rounds.
	c.Must("CONFIG", "SET", "rdb-key-save-delay", "2000")
	follow(replica, port)
	harness.Eventually(t, "the replica to sync", func() bool {
		writeRound(t, c, peer, round)
		round++
		return isLinked(t, replica)
	})
	c.Must("CONFIG", "SET", "rdb-key-save-delay", "0")
	for range 5 {
		writeRound(t, c, peer, round)
		round++
	}
	awaitReaping(t, master)
	catchUp(t, master, replica)
	expectSame(t, master, replica)
	return round
}

func TestByReplication(t *testing.T) {
	harness.EachPeer(t, func(t *testing.T, peer harness.Peer) {
		for _, diskless := range []string{"yes", "no"} {
			t.Run("diskless "+diskless, func(t *testing.T) {
				t.Parallel()
				source := harness.StartPeer(t, peer, "repl-diskless-sync "+diskless)
				ours := harness.Start(t, "appendonly yes", "repl-diskless-sync "+diskless)
				populate(t, source, peer, largeValue)
				round := syncUnderWrites(t, source, ours, source.Port, peer, 0)

				// The old master goes on where it was, and a new replica takes a snapshot.
				ours.Do("REPLICAOF", "NO", "ONE")
				follow(source, ours.Port)
				syncUnderWrites(t, ours, harness.StartPeer(t, peer), ours.Port, peer, round)
				catchUp(t, ours, source)
				expectSame(t, ours, source)

				ours.Stop()
				ours.Restart()
				expectSame(t, ours, source)
			})
		}
	})
}

func TestBothPeersFollowAtOnce(t *testing.T) {
	t.Parallel()
	replicas := []*harness.Server{harness.StartPeer(t, harness.Valkey), harness.StartPeer(t, harness.Redis8)}
	ours := harness.Start(t, "repl-diskless-sync-delay 60", "repl-diskless-sync-max-replicas 2")
	populate(t, ours, harness.Valkey, largeValue)
	for _, replica := range replicas {
		follow(replica, ours.Port)
	}
	// They wait together, and cannot share a snapshot.
	ours.WaitForInfo("connected_slaves", "2")
	ours.Do("CONFIG", "SET", "repl-diskless-sync-delay", "0")
	for _, replica := range replicas {
		replica.WaitForInfo("master_link_status", "up")
	}
	writeRound(t, ours.Client(), "", 0)
	awaitReaping(t, ours)
	for _, replica := range replicas {
		catchUp(t, ours, replica)
		expectSame(t, ours, replica)
	}
}

func migrateAll(from, to *harness.Server, options ...string) {
	c := from.Client()
	for _, db := range []string{"0", "3"} {
		c.Must("SELECT", db)
		command := append([]string{"MIGRATE", "127.0.0.1", strconv.Itoa(to.Port), "", db, "60000"}, append(options, "KEYS")...)
		for _, key := range c.Must("KEYS", "*").Items {
			command = append(command, key.Text)
		}
		c.Expect("OK", command...)
	}
	to.Do("FUNCTION", "RESTORE", from.Do("FUNCTION", "DUMP").Text)
}

func TestByMigrate(t *testing.T) {
	harness.EachPeer(t, func(t *testing.T, peer harness.Peer) {
		t.Parallel()
		source, ours, back := harness.StartPeer(t, peer), harness.Start(t), harness.StartPeer(t, peer)
		populate(t, source, peer, largeValue)
		// MIGRATE sends a key's time as what is left of it.
		const inTransit = "--expiry-tolerance=1m"
		migrateAll(source, ours, "COPY")
		expectSame(t, source, ours, inTransit)
		migrateAll(ours, back)
		ours.Client().Expect("0", "DBSIZE")
		expectSame(t, source, back, inTransit)

		ours.Do("HSETEX", "small", "EX", "1000", "FIELDS", "1", "a", "1")
		_, err := ours.Client().Do("MIGRATE", "127.0.0.1", strconv.Itoa(back.Port), "small", "0", "60000")
		if err == nil || !strings.Contains(err.Error(), "BUSYKEY") || ours.Do("EXISTS", "small").Int != 1 {
			t.Errorf("MIGRATE onto a key gives %v", err)
		}
	})
}

func TestWayBackToOlderServersReopens(t *testing.T) {
	t.Parallel()
	ours, old := harness.Start(t), harness.StartOracle(t)
	c := ours.Client()
	run(t, c, sample(t, "commands.txt")+"SELECT 0\nHEXPIRE hash 100000 FIELDS 1 legs")
	for dialect, signature := range map[string]string{"redis": "REDIS0012", "valkey": "VALKEY080"} {
		c.Must("CONFIG", "SET", "rdb-dialect", dialect)
		if got := string(saved(t, ours)[:9]); got != signature {
			t.Errorf("with a field that expires, the %s dialect is %s", dialect, got)
		}
	}
	if _, err := c.Do("MIGRATE", "127.0.0.1", strconv.Itoa(old.Port), "hash", "0", "60000"); err == nil {
		t.Error("Redis 7.0 took a field that expires")
	}
	c.Expect("[1]", "HPERSIST", "hash", "FIELDS", "1", "legs")
	if got := string(saved(t, ours)[:9]); got != "REDIS0010" {
		t.Errorf("with nothing new, the file is %s", got)
	}
	follow(old, ours.Port)
	old.WaitForInfo("master_link_status", "up")
	run(t, c, "HINCRBYFLOAT hash legs 0.5\nHINCRBY hash n 1\nHSETNX hash m 1\nHGETDEL hash FIELDS 1 name")
	catchUp(t, ours, old)
	expectSame(t, ours, old)
}
