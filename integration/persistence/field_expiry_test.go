package persistence_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/understudy-db/understudy/integration/internal/harness"
)

const fillExpiring = `for i = 1, tonumber(ARGV[1]) do
	if i % 3 == 0 then redis.call('HSET', KEYS[1], 'f' .. i, i) else redis.call('HSETEX', KEYS[1], 'PXAT', 4102444800000 + i, 'FIELDS', 1, 'f' .. i, i) end
end`

// fieldTimes sums up the data, with the times that DEBUG DIGEST leaves out.
func fieldTimes(s *harness.Server) string {
	const sum = `local sum = 0
	for _, key in ipairs(redis.call('KEYS', '*')) do for _, field in ipairs(redis.call('HKEYS', key)) do
		sum = sum + redis.call('HPEXPIRETIME', key, 'FIELDS', 1, field)[1] % 1000003 * #field
	end end return sum`
	return fmt.Sprint(s.Do("DEBUG", "DIGEST").Text, " ", s.Do("EVAL", sum, "0").Int)
}

func TestSnapshotOfExpiringFieldsIsOfItsInstant(t *testing.T) {
	for _, dialect := range []string{"redis", "valkey"} {
		t.Run(dialect, func(t *testing.T) {
			t.Parallel()
			const fields = 20000
			s := harness.Start(t, "rdb-dialect "+dialect, "rdb-key-save-delay 10000000")
			c := s.Client()
			c.Must("DEBUG", "SET-ACTIVE-EXPIRE", "0")
			for key, count := range map[string]int{"huge": fields * 3, "large": fields, "small": 9, "other": 9} {
				c.Must("EVAL", fillExpiring, "1", key, strconv.Itoa(count))
			}
			c.Must("EVAL", "for i = 1, ARGV[1] do redis.call('HSET', 'plain', 'f' .. i, i) end", "0", strconv.Itoa(fields))
			want := fieldTimes(s)

			c.Must("BGSAVE")
			c.Must("EVAL", `for _, key in ipairs({'huge', 'large', 'small', 'plain'}) do for i = 1, 4000, 4 do
				redis.call('HPEXPIRE', key, 1, 'FIELDS', 1, 'f' .. i) redis.call('HPERSIST', key, 'FIELDS', 1, 'f' .. i + 1)
				redis.call('HEXPIRE', key, 500, 'FIELDS', 1, 'f' .. i + 2) redis.call('HSETEX', key, 'PX', 1, 'FIELDS', 1, 'new' .. i, i)
			end end`, "0")
			c.Must("DEBUG", "SET-ACTIVE-EXPIRE", "1")
			harness.Eventually(t, "fields to expire", func() bool { return s.Info("stats").Int("expired_subkeys") >= 7003 })
			c.Must("RENAME", "large", "renamed")
			c.Must("DEL", "huge")
			s.WaitForInfo("rdb_bgsave_in_progress", "1")
			c.Must("CONFIG", "SET", "rdb-key-save-delay", "0")
			s.WaitForInfo("rdb_bgsave_in_progress", "0")
			s.Restart()
			if got := fieldTimes(s); got != want {
				t.Errorf("the snapshot has %s, and the data had %s", got, want)
			}
		})
	}
}

func TestFieldsThatExpireWhileTheServerIsDown(t *testing.T) {
	for format, config := range formats {
		t.Run(format, func(t *testing.T) {
			t.Parallel()
			s := harness.Start(t, config...)
			c := s.Client()
			c.Must("DEBUG", "SET-ACTIVE-EXPIRE", "0")
			c.Must("HSET", "h", "kept", "1")
			c.Must("HSETEX", "h", "PX", "1", "FIELDS", "1", "gone", "1")
			persist(s, format)
			if format != "rdb" {
				// The log must not judge the first time by the clock of the replay.
				c.Must("EVAL", `redis.call('HPEXPIRE', 'h', 1, 'FIELDS', 1, 'kept') redis.call('HINCRBY', 'h', 'kept', 0)
					redis.call('HPERSIST', 'h', 'FIELDS', 1, 'kept')`, "0")
			}
			s.Stop()
			s.Restart()
			s.WaitForInfo("expired_subkeys", "1")
			s.Client().Expect("[kept 1]", "HGETALL", "h")
		})
	}
}

// The fixtures are never replaced. UNDERSTUDY_FIXTURE=name adds those of a new format version.
func TestFilesWithFieldExpiryStillLoad(t *testing.T) {
	t.Parallel()
	for format, config := range map[string][]string{"redis": nil, "valkey": {"rdb-dialect valkey"}, "commands": formats["commands"]} {
		if name := os.Getenv("UNDERSTUDY_FIXTURE"); name != "" {
			s, dir := harness.Start(t, config...), filepath.Join("testdata", "field-expiry", name, format)
			s.Do("EVAL", fillExpiring, "1", "small", "4")
			s.Do("EVAL", fillExpiring, "1", "large", "130")
			if format == "commands" {
				s.Do("BGREWRITEAOF")
				awaitRewrite(s)
				s.Do("HSETEX", "small", "KEEPTTL", "FIELDS", "1", "f1", "again")
			} else {
				s.Do("SAVE")
			}
			want := fieldTimes(s)
			s.Stop()
			if err := os.CopyFS(dir, os.DirFS(s.Dir)); err != nil {
				t.Fatal(err)
			}
			write(t, dir, "contents.txt", []byte(want))
		}
		kept, _ := filepath.Glob(filepath.Join("testdata", "field-expiry", "*", format))
		if len(kept) == 0 {
			t.Errorf("no fixture of %s", format)
		}
		for _, fixture := range kept {
			dir := t.TempDir()
			if err := os.CopyFS(dir, os.DirFS(fixture)); err != nil {
				t.Fatal(err)
			}
			s := harness.StartWith(t, harness.Options{Dir: dir, Config: config})
			if got, want := fieldTimes(s), string(read(t, dir, "contents.txt")); got != want || !strings.Contains(s.Info()["db0"], "subexpiry=2") {
				t.Errorf("%s has %s, not %s", fixture, got, want)
			}
		}
	}
}
