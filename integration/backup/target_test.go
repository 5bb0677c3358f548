package backup_test

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"
	_ "time/tzdata"

	"github.com/understudy-db/understudy/integration/internal/harness"
	"github.com/understudy-db/understudy/proto/conf"
)

func TestWithoutAnAOFTheBackupBeforeAFlushIsStillThere(t *testing.T) {
	t.Parallel()
	server := harness.Start(t, "backup-dir backups", "backup-interval 1")
	nextBackup := func() {
		after := time.Now().Unix()
		harness.Eventually(t, "the next backup", func() bool { return server.Info().Int("backup_last_time") > after })
	}
	server.WaitForInfo("backup_count", "1")
	server.Do("MSET", "a", "1", "b", "2")
	nextBackup()
	before := endMillisecond(t)
	server.Do("FLUSHALL")
	server.Do("SET", "new", "key")
	nextBackup()
	nextBackup()
	restored(t, words("--config", server.ConfigFile, "--to", before.Format(time.RFC3339Nano))).Expect("[1 2]", "MGET", "a", "b")
}

// endMillisecond returns the present once its millisecond is over.
func endMillisecond(t *testing.T) time.Time {
	now := time.Now()
	harness.Eventually(t, "the next millisecond", func() bool { return time.Now().UnixMilli() > now.UnixMilli() })
	return now
}

func TestRestoreStopsAtTheMillisecond(t *testing.T) {
	t.Parallel()
	server, backups := startBackingUp(t)
	endSecond(t)
	server.Do("SET", "k", "good")
	good := endMillisecond(t)
	server.Do("FLUSHALL")
	// Not even a snapshot of the same second may be used.
	server.Do("BACKUP", "NOW")
	for _, layout := range []string{"2006-01-02T15:04:05.000Z07:00", "02 Jan 2006 15:04:05.000", "2006-01-02 15:04:05.000000 -0700"} {
		restored(t, words("--backup-dir", backups, "--to", good.Format(layout))).Expect("good", "GET", "k")
	}
}

var printedTarget = regexp.MustCompile(`--to (\S+)`)

func TestSearchFindsAWriteAndRestoreStopsJustBeforeIt(t *testing.T) {
	t.Parallel()
	server, backups := startBackingUp(t)
	c := server.Client()
	c.Must("SELECT", "3")
	pipeline := []string{"MSET order:1 a order:2 b", "SET n 1", "DEL other order:1", "SET n 2", "MULTI", "SET n 3", "FLUSHALL", "EXEC", "SET n \x1b[2J"}
	for _, line := range pipeline {
		must(t, c.Send(strings.Fields(line)...))
	}
	for range pipeline {
		_, err := c.Receive()
		must(t, err)
	}
	server.Stop()
	search := words("backup", "search", "--backup-dir", backups)
	for query, want := range map[string]string{"del --key order:*": "[1 a b]", "flushall flushdb --since -1h": "[2 nil b]"} {
		found := printedTarget.FindAllStringSubmatch(run(t, 0, append(search, strings.Fields(query)...), "db 3"), -1)
		if len(found) != 1 {
			t.Fatalf("%s found %q", query, found)
		}
		before := restored(t, words("--backup-dir", backups, "--to", found[0][1]))
		before.Must("SELECT", "3")
		before.Expect(want, "MGET", "n", "order:1", "order:2")
		run(t, 1, words("restore", "--backup-dir", backups, "--dir", t.TempDir(), "--to", found[0][1]+"0"), "no archived write begins")
	}
	run(t, 0, append(search, "--key", "n"), `"\x1b[2J"`)
	run(t, 0, append(search, "--limit", "1"), "MSET", "raise --limit")
	run(t, 1, append(search, "--until", "-1h"), "no archived write matches")
}

func TestVersion1IsNeverRestoredPastAMillisecond(t *testing.T) {
	t.Parallel()
	// Its log knows only that "sealed" was written in this second.
	for when, want := range map[string]string{"2026-12-20T23:28:40.900Z": "[snapshot]", "2026-12-20T23:28:40Z": "[snapshot sealed]"} {
		restored(t, words("--backup-dir", fixture(t), "--to", when)).Expect(want, "LRANGE", "list", "0", "-1")
	}
}

func TestAZoneThatIsNotKnownIsNotTakenForUTC(t *testing.T) {
	t.Parallel()
	restore := func(zone, when string) string {
		output, _ := harness.Run(t, "env", "TZ="+zone, harness.Binary(t), "restore", "--backup-dir", fixture(t), "--dir", t.TempDir(), "--to", when)
		return output
	}
	expectText(t, restore("Asia/Tokyo", "2026-12-21 08:28:40"), "as of 2026-12-20T23:28:40")
	expectText(t, restore("Asia/Tokio", "2026-12-21 08:28:40"), "names no known zone")
}

func TestPathsThatNoShellHasExpanded(t *testing.T) {
	t.Parallel()
	home := t.TempDir()
	server := harness.StartWith(t, harness.Options{Config: []string{"backup-dir ~/backups"}, Env: []string{"HOME=" + home}})
	server.Do("BACKUP", "NOW")
	find(t, home, "backups/*.rdb")
	for path, advice := range map[string]string{"s3://vault/one": "backup-s3-bucket", "$HOME/backups": "not expanded", "~nobody/backups": "write it out"} {
		reply, _ := harness.Try(server.Addr, "CONFIG", "SET", "backup-dir", path)
		expectText(t, reply.Text, advice)
	}
	run(t, 1, words("backup", "list", "--backup-dir", "s3://vault/one"), "--s3-bucket")
}

func TestAnACLFileSavedAsUTF16Loads(t *testing.T) {
	t.Parallel()
	saved := []byte("\xff\xfe")
	for _, char := range []byte("user default on nopass ~* +@all\r\nuser app on >secret ~* +@all\r\n") {
		saved = append(saved, char, 0)
	}
	path := filepath.Join(t.TempDir(), "users.acl")
	must(t, os.WriteFile(path, saved, 0o600))
	harness.Start(t, conf.Join("aclfile", path)).Client().Expect("OK", "AUTH", "app", "secret")
}
