package identity_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/understudy-db/understudy/integration/internal/harness"
	"github.com/understudy-db/understudy/proto/rdb"
	"github.com/understudy-db/understudy/proto/resp"
)

// holding returns a directory with one file.
func holding(t *testing.T, name, content string) string {
	dir := t.TempDir()
	must(t, os.WriteFile(filepath.Join(dir, name), []byte(content), 0o644))
	return dir
}

func commands(lines ...string) string {
	var encoded []byte
	for _, line := range lines {
		encoded = resp.AppendCommand(encoded, strings.Fields(line)...)
	}
	return string(encoded)
}

const endWithoutChecksum = "\xff\x00\x00\x00\x00\x00\x00\x00\x00"

func TestUsersDataStaysOutOfTheLog(t *testing.T) {
	t.Parallel()
	const key = "\x07private"
	// Each case makes the server speak of something private, and returns all that it has printed.
	cases := map[string]func(t *testing.T, hide string) string{
		"a damaged file": func(t *testing.T, hide string) string {
			twice := strings.Repeat("\x00"+key+"\x01v", 2)
			return refused(t, harness.Options{Config: []string{hide}, Dir: holding(t, "dump.rdb", "REDIS0010"+twice+endWithoutChecksum)})
		},
		"a module's key": func(t *testing.T, hide string) string {
			file := "REDIS0012\x07" + key + "\x81\xbd\xe7\x2d\xa2\xbb\x1e\xb4\x00\x00" + endWithoutChecksum
			output := refused(t, harness.Options{Config: []string{hide}, Dir: holding(t, "dump.rdb", file)})
			contains(t, output, "vectorset")
			return output
		},
		"a command of the AOF that fails": func(t *testing.T, hide string) string {
			dir := holding(t, "appendonly.aof", commands("SET k v", "EXPIRE k 100 private"))
			refused := harness.Launch(t, harness.Options{Config: []string{hide, "appendonly yes"}, Dir: dir})
			refused.Wait()
			return refused.Log()
		},
		"a halted replica": func(t *testing.T, hide string) string {
			master, replica := harness.Start(t, "repl-diskless-sync-delay 0"), harness.Start(t, hide, "replica-read-only no")
			master.Do("XGROUP", "CREATE", "private", "g", "0", "MKSTREAM")
			follow(replica, master)
			replica.Do("XGROUP", "DESTROY", "private", "g")
			replica.Do("CONFIG", "SET", "replica-read-only", "yes")
			master.Do("XGROUP", "SETID", "private", "g", "5-0")
			replica.WaitForLog("XGROUP")
			return replica.Log()
		},
		"a client's name": func(t *testing.T, hide string) string {
			s := harness.Start(t, hide, "replicaof 127.0.0.1 "+port(harness.Start(t)))
			client := s.Client()
			client.Must("CLIENT", "SETNAME", "private")
			client.Must("REPLICAOF", "NO", "ONE")
			s.WaitForLog("Becoming the master")
			return s.Log()
		},
	}
	for name, provoke := range cases {
		t.Run(name, func(t *testing.T) {
			contains(t, provoke(t, "hide-user-data-from-log no"), "private")
			lacks(t, provoke(t, "hide-user-data-from-log yes"), "private")
		})
	}
}

func TestAScriptsOwnLinesAreLoggedAndStacksLoseTheirArguments(t *testing.T) {
	t.Parallel()
	s := harness.Start(t)
	s.Do("CONFIG", "SET", "hide-user-data-from-log", "yes")
	s.Do("EVAL", `redis.log(redis.LOG_WARNING, '{"asked":"for"}')`, "0")
	s.WaitForLog(`{"asked":"for"}` + "\n")
	_, _ = harness.Try(s.Addr, "DEBUG", "PANIC")
	s.Wait()
	contains(t, s.Log(), "debug.crash(...)")
	lacks(t, s.Log(), "(0x")
}

func TestASmallCorruptTailIsSetAside(t *testing.T) {
	t.Parallel()
	damage := "damaged\r\n" + commands("SET lost v")
	dir := holding(t, "appendonly.aof", commands("SET kept v")+damage)
	contains(t, refused(t, harness.Options{Dir: dir, Config: []string{"appendonly yes", "aof-load-corrupt-tail-max-size 20"}}), "is damaged")
	s := harness.StartWith(t, harness.Options{Dir: dir, Config: []string{"appendonly yes", "aof-load-corrupt-tail-max-size 1kb"}})
	s.Client().Expect("[kept]", "KEYS", "*")
	kept, _ := filepath.Glob(filepath.Join(dir, "appendonlydir", "*.corrupt*"))
	if len(kept) != 1 || read(t, kept[0]) != damage {
		t.Errorf("the tail is kept as %v", kept)
	}
}

func TestAStrictVersionCheckRefusesOnlyVersionsThatAreNotKnown(t *testing.T) {
	t.Parallel()
	const content = "\x00\x01k\x01v" + endWithoutChecksum
	strict := []string{"rdb-version-check strict"}
	contains(t, refused(t, harness.Options{Dir: holding(t, "dump.rdb", "VALKEY099"+content), Config: strict}), "rdb-version-check relaxed")
	harness.StartWith(t, harness.Options{Dir: holding(t, "dump.rdb", "VALKEY099"+content)}).Client().Expect("v", "GET", "k")
	client := harness.StartWith(t, harness.Options{Dir: holding(t, "dump.rdb", "REDIS0013"+content), Config: strict}).Client()
	client.Expect("v", "GET", "k")

	payload := []byte("\x00\x01v\x63\x00")
	payload = rdb.AppendChecksum(payload, rdb.Checksum(0, payload))
	client.Expect("-ERR DUMP payload version or checksum are wrong", "RESTORE", "later", "0", string(payload))
	client.Must("CONFIG", "SET", "rdb-version-check", "relaxed")
	client.Expect("OK", "RESTORE", "later", "0", string(payload))
}

func TestABackgroundSaveCanBeCancelled(t *testing.T) {
	t.Parallel()
	s := harness.Start(t, "rdb-key-save-delay 100000000")
	client := s.Client()
	client.Must("MSET", "a", "1", "b", "2")
	client.Expect("-ERR Background saving is currently not in progress or scheduled", "BGSAVE", "CANCEL")
	client.Must("BGREWRITEAOF")
	client.Must("BGSAVE", "SCHEDULE")
	client.Expect("Scheduled background saving cancelled", "BGSAVE", "CANCEL")

	s.Restart()
	client = s.Client()
	client.Must("MSET", "a", "1", "b", "2")
	client.Must("BGSAVE")
	client.Expect("Background saving cancelled", "BGSAVE", "CANCEL")
	info := client.Info()
	_, err := os.Stat(filepath.Join(s.Dir, "dump.rdb"))
	if info["rdb_bgsave_in_progress"] != "0" || info["rdb_last_bgsave_status"] != "ok" || err == nil {
		t.Errorf("after the cancel the file has the error %v, and INFO has %v", err, info)
	}
}
