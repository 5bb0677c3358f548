package persistence_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/understudy-db/understudy/integration/internal/harness"
)

const largeValue = 2500

var formats = map[string][]string{
	"rdb":      nil,
	"preamble": {"appendonly yes"},
	"commands": {"appendonly yes", "aof-use-rdb-preamble no", "aof-timestamp-enabled yes"},
}

// persist leaves the data in the server's files, a log having both a base and commands after it.
func persist(s *harness.Server, format string) {
	if format == "rdb" {
		s.Do("SAVE")
	} else {
		s.Do("BGREWRITEAOF")
		awaitRewrite(s)
		s.Do("EVAL", "redis.call('SET', 'after', 'rewrite') redis.call('RPUSH', 'list', 'z')", "0")
	}
}

func TestFilesPassBothWaysWithRedis(t *testing.T) {
	for format, config := range formats {
		t.Run(format, func(t *testing.T) {
			t.Parallel()
			s := harness.StartOracle(t, config...)
			populate(s.Client(), largeValue)
			for _, oracle := range []bool{false, true, false} {
				persist(s, format)
				want := contents(s)
				s.Stop()
				if target := filepath.Join(s.Dir, "dump.rdb"); oracle && format == "rdb" {
					output, _ := harness.Run(t, harness.RequireTool(t, "redis-check-rdb"), target)
					expectText(t, output, "RDB looks OK")
				} else if oracle {
					output, _ := harness.Run(t, harness.RequireTool(t, "redis-check-aof"), filepath.Join(s.Dir, manifest))
					expectText(t, output, "All AOF files and manifest are valid")
				}
				lines := config
				if oracle {
					lines = append([]string{"sanitize-dump-payload yes"}, config...)
				}
				s = harness.StartWith(t, harness.Options{Dir: s.Dir, Oracle: oracle, Config: lines})
				expectContents(t, s, want)
			}
		})
	}
}

func TestMigrateCarriesEveryTypeBothWaysWithRedis(t *testing.T) {
	t.Parallel()
	ours, redis := harness.Start(t), harness.StartOracle(t)
	populate(ours.Client(), largeValue)
	redis.Do("FUNCTION", "RESTORE", ours.Do("FUNCTION", "DUMP").Text)
	want := ours.Do("DEBUG", "DIGEST").Text
	for _, way := range [][2]*harness.Server{{ours, redis}, {redis, ours}} {
		from := way[0].Client()
		for _, db := range []string{"0", "3"} {
			from.Must("SELECT", db)
			command := []string{"MIGRATE", "127.0.0.1", fmt.Sprint(way[1].Port), "", db, "60000", "KEYS"}
			for _, key := range from.Must("KEYS", "*").Items {
				command = append(command, key.Text)
			}
			from.Expect("OK", command...)
			from.Expect("0", "DBSIZE")
		}
		way[1].Client().Expect(want, "DEBUG", "DIGEST")
	}
	// A database that the target lacks must not send the key to another.
	if _, err := ours.Client().Do("MIGRATE", "127.0.0.1", fmt.Sprint(redis.Port), "plain", "99", "60000"); err == nil || strings.Contains(redis.Do("INFO", "keyspace").Text, "db") {
		t.Errorf("MIGRATE to a missing database: %v", err)
	}
	ours.Client().Expect("hello", "GET", "plain")
}

// The fixtures are never replaced. UNDERSTUDY_FIXTURE=name adds those of a new format version.
func TestFilesOfEveryReleaseStillLoad(t *testing.T) {
	t.Parallel()
	for format, config := range formats {
		if name := os.Getenv("UNDERSTUDY_FIXTURE"); name != "" {
			s, dir := harness.Start(t, config...), filepath.Join("testdata", name, format)
			populate(s.Client(), 3)
			persist(s, format)
			want := contents(s)
			s.Stop()
			if err := os.CopyFS(dir, os.DirFS(s.Dir)); err != nil {
				t.Fatal(err)
			}
			write(t, dir, "contents.txt", []byte(want))
		}
		kept, _ := filepath.Glob(filepath.Join("testdata", "*", format))
		if len(kept) == 0 {
			t.Errorf("no fixture of %s", format)
		}
		for _, fixture := range kept {
			dir := t.TempDir()
			if err := os.CopyFS(dir, os.DirFS(fixture)); err != nil {
				t.Fatal(err)
			}
			expectContents(t, harness.StartWith(t, harness.Options{Dir: dir, Config: config}), string(read(t, dir, "contents.txt")))
		}
	}
}

func TestFilesOfNewerServers(t *testing.T) {
	t.Parallel()
	samples, dir := filepath.Join(harness.Root(t), "proto/rdb/testdata"), t.TempDir()
	write(t, dir, "dump.rdb", read(t, samples, "redis-7.4.1.rdb"))
	s := harness.StartWith(t, harness.Options{Dir: dir})
	s.Client().Expect("42", "FCALL", "answer", "0")
	s.Client().Expect("[1 1-1 1-1 [[first 1]]]", "XPENDING", "stream", "workers")
	write(t, dir, "dump.rdb", []byte("REDIS0013\x07\x01v\x81\xbd\xe7\x2d\xa2\xbb\x1e\xb4\x00\x00\xff\x00\x00\x00\x00\x00\x00\x00\x00"))
	s.Relaunch()
	expectRefusal(t, s, `1 key ("v") of the module type 'vectorset'`)
	output, status := harness.Run(t, harness.Binary(t), "check-rdb", filepath.Join(dir, "dump.rdb"))
	if expectText(t, output, "RDB ERROR DETECTED", "vectorset"); status != 1 {
		t.Errorf("check-rdb exits with %d", status)
	}
}

func TestReloadOfManyKeysAndLargeValues(t *testing.T) {
	t.Parallel()
	s := harness.Start(t, "appendonly yes")
	c := s.Client()
	populate(c, 8000)
	c.Must("EVAL", "for i = 1, 20000 do redis.call('SET', i, i) end", "0")
	want := contents(s)
	for _, command := range []string{"RELOAD", "LOADAOF"} {
		c.Expect("OK", "DEBUG", command)
		expectContents(t, s, want)
	}
}
