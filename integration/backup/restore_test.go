package backup_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/understudy-db/understudy/integration/internal/harness"
	"github.com/understudy-db/understudy/proto/conf"
)

func TestRestoreReachesAnySecond(t *testing.T) {
	t.Parallel()
	server, backups := startBackingUp(t, "databases 32")
	c := server.Client()
	digests := map[string]string{}
	for _, step := range []string{
		"SELECT 20; RPUSH list a; SADD set a b c; SPOP set; SET later x EX 100000; BGREWRITEAOF",
		"RPUSH list b; BACKUP NOW; RPUSH list c; MULTI; INCR n; XADD stream * f v; EXEC",
		"FLUSHALL; SET after flush",
	} {
		for line := range strings.SplitSeq(step, ";") {
			c.Must(strings.Fields(line)...)
		}
		digests[endSecond(t)] = c.Must("DEBUG", "DIGEST").Text
	}
	server.Stop()
	for second, digest := range digests {
		for _, aof := range []string{"appendonly yes", "appendonly no"} {
			restored(t, words("--backup-dir", backups, "--to", second), aof, "databases 32").Expect(digest, "DEBUG", "DIGEST")
		}
	}
	run(t, 0, words("backup", "verify", "--backup-dir", backups), " ok: ")
	run(t, 0, words("backup", "list", "--config", server.ConfigFile), "to the next backup")
	for when, refusal := range map[string]string{"2001-02-03 04:05:06": "the oldest is from", "2999-01-01T00:00:00Z": "in the future", "noon": "is not latest"} {
		run(t, 1, words("restore", "--config", server.ConfigFile, "--to", when), refusal)
	}
}

func TestRestoreInPlaceKeepsTheOldFilesAndReplicates(t *testing.T) {
	t.Parallel()
	master, _ := startBackingUp(t)
	replica := harness.Start(t, "replicaof "+strings.Replace(master.Addr, ":", " ", 1))
	master.Do("SET", "k", "good")
	good := endSecond(t)
	master.Do("SET", "k", "polluted")
	master.Do("SAVE")
	holds := func(value string) {
		harness.Eventually(t, "the replica to hold "+value, func() bool {
			reply, _ := harness.Try(replica.Addr, "GET", "k")
			return reply.Text == value
		})
	}
	holds("polluted")
	restore := words("restore", "--config", master.ConfigFile, "--to", good)
	run(t, 1, restore, "a server is using")
	master.Stop()
	run(t, 0, restore, "Replaying", "is kept as", "Restored 1 keys")
	find(t, master.Dir, "dump.rdb.before-restore-*")
	find(t, master.Dir, "appendonlydir.before-restore-*/*.manifest")
	master.Restart()
	holds("good")

	// What follows a restore is a history of its own, without the pollution.
	master.WaitForInfo("backup_log_active", "1")
	master.Do("APPEND", "k", " again")
	master.Stop()
	restored(t, words("--config", master.ConfigFile, "--to", "latest")).Expect("good again", "GET", "k")
}

func TestAReplicaArchivesAcrossAFullSync(t *testing.T) {
	t.Parallel()
	master := harness.Start(t)
	master.Do("RPUSH", "list", "synced")
	replica, backups := startBackingUp(t)
	replica.Do("RPUSH", "list", "own")
	replica.Do(append(words("REPLICAOF"), strings.Split(master.Addr, ":")...)...)
	replica.WaitForInfo("master_link_status", "up")
	replica.WaitForInfo("backup_log_active", "1")
	c := master.Client()
	c.Must("RPUSH", "list", "streamed")
	c.Expect("1", "WAIT", "1", "0")
	replica.Stop()
	restored(t, words("--backup-dir", backups, "--to", "latest")).Expect("[synced streamed]", "LRANGE", "list", "0", "-1")
}

func TestDamageIsFoundAndGoneAroundOnlyWithoutLoss(t *testing.T) {
	t.Parallel()
	server, backups := startBackingUp(t)
	server.Do("RPUSH", "list", "a")
	name := strings.TrimSpace(run(t, 0, words("backup", "now", server.Addr)))
	server.Do("RPUSH", "list", "b")
	server.Stop()
	latest := words("--backup-dir", backups, "--to", "latest")
	refused := append(words("restore", "--dir", t.TempDir()), latest...)

	flipByte(t, filepath.Join(backups, "backup-"+name+".rdb"), 30)
	run(t, 1, words("backup", "verify", "--backup-dir", backups), name+" FAILED")
	restored(t, latest).Expect("[a b]", "LRANGE", "list", "0", "-1")
	restored(t, words("--backup-dir", backups, "--to", name)).Expect("[a]", "LRANGE", "list", "0", "-1")

	// A digit of the timestamp, which no batch's checksum covers.
	first := find(t, backups, "log-*.aof")[0]
	flipByte(t, first, 10)
	run(t, 1, refused, filepath.Base(first)+" is damaged")
	err := os.Remove(first)
	if err != nil {
		t.Fatal(err)
	}
	run(t, 1, refused, name+".rdb is damaged")
}

func TestBackupsRecoverFromAPanicAndABadDirectory(t *testing.T) {
	t.Parallel()
	server, backups := startBackingUp(t)
	first := find(t, backups, "*.json")
	server.Do("RPUSH", "list", "before")
	server.Do("DEBUG", "ACTOR-PANIC", "backup")
	harness.Eventually(t, "a new backup", func() bool {
		info := server.Info()
		return len(find(t, backups, "*.json")) > len(first) && info["backup_log_active"] == "1" && info["backup_last_status"] == "ok"
	})
	expectText(t, server.Log(), "the backup actor failed")
	server.Do("RPUSH", "list", "after")

	second := harness.Start(t, conf.Join("backup-dir", backups))
	second.WaitForInfo("backup_last_status", "err")
	expectText(t, second.Info()["backup_last_error"], "another server is using")
	second.Do("CONFIG", "SET", "backup-dir", filepath.Join(second.ConfigFile, "below"))
	run(t, 1, words("backup", "now", second.Addr), "not a directory")
	second.Do("CONFIG", "SET", "backup-dir", "")
	run(t, 1, words("backup", "now", second.Addr), "set backup-dir")
	second.Do("CONFIG", "SET", "backup-dir", "relative")
	second.Do("BACKUP", "NOW")
	find(t, second.Dir, "relative/*.rdb")

	server.Stop()
	restored(t, words("--backup-dir", backups, "--to", "latest")).Expect("[before after]", "LRANGE", "list", "0", "-1")
}

func fixture(t *testing.T) string {
	return filepath.Join(harness.Root(t), "integration", "backup", "testdata", "version-1")
}

func TestRedisLoadsARestoredDirectory(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	run(t, 0, words("restore", "--backup-dir", fixture(t), "--dir", dir, "--to", "latest"))
	harness.StartWith(t, harness.Options{Dir: dir, Oracle: true}).Client().Expect("[snapshot sealed open]", "LRANGE", "list", "0", "-1")
}

func TestVersion1StillRestores(t *testing.T) {
	t.Parallel()
	run(t, 0, words("backup", "verify", "--backup-dir", fixture(t)), "20261220T232840.050Z ok: 1 keys, 1 log segments")
	restored(t, words("--backup-dir", fixture(t), "--to", "20261220T232840.050Z")).Expect("[snapshot]", "LRANGE", "list", "0", "-1")
	restored(t, words("--backup-dir", fixture(t), "--to", "latest")).Expect("[snapshot sealed open]", "LRANGE", "list", "0", "-1")
}

func TestVersion1WithMicrosecondsStillRestores(t *testing.T) {
	t.Parallel()
	backups := fixture(t) + "-microseconds"
	found := run(t, 0, words("backup", "search", "--backup-dir", backups, "--key", "list"), "RPUSH list first", "RPUSH list second")
	first := strings.Fields(found)[0]
	restored(t, words("--backup-dir", backups, "--to", first)).Expect("[snapshot first]", "LRANGE", "list", "0", "-1")
	restored(t, words("--backup-dir", backups, "--to", "latest")).Expect("[snapshot first second]", "LRANGE", "list", "0", "-1")
}
