package persistence_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/understudy-db/understudy/integration/internal/harness"
)

const saveRule = "save 3600 1"

func startIn(t *testing.T, dir, appendonly string, config ...string) *harness.Server {
	return harness.StartWith(t, harness.Options{Dir: dir, Config: append(config, saveRule, "appendonly "+appendonly)})
}

func superseded(t *testing.T, dir string) []string {
	t.Helper()
	kept, err := filepath.Glob(filepath.Join(dir, "*.superseded*"))
	if err != nil {
		t.Fatal(err)
	}
	return kept
}

func onlySuperseded(t *testing.T, dir string) string {
	t.Helper()
	kept := superseded(t, dir)
	if len(kept) != 1 {
		t.Fatalf("kept: %v", kept)
	}
	return kept[0]
}

func TestOldAOFTurnedOnAgainLosesToTheNewerRDB(t *testing.T) {
	t.Parallel()
	for _, turnedOff := range []string{"in the file", "by CONFIG SET"} {
		dir := t.TempDir()
		s := startIn(t, dir, "yes")
		s.Do("SET", "k", "old")
		if turnedOff == "by CONFIG SET" {
			s.Do("CONFIG", "SET", "appendonly", "no")
		} else {
			s.Stop()
			s = startIn(t, dir, "no")
		}
		s.Do("SET", "k", "new")
		s.Stop()

		s = startIn(t, dir, "yes")
		s.Client().Expect("new", "GET", "k")
		kept := onlySuperseded(t, dir)
		expectText(t, s.Log(), "is newer than the AOF", kept)
		expectText(t, string(read(t, kept, filepath.Base(incremental))), "old")
		s.Do("SET", "k", "newest")
		s.Kill()
		startIn(t, dir, "yes").Client().Expect("newest", "GET", "k")
		onlySuperseded(t, dir)
	}
}

func TestAOFTurnedOffWinsOverAnOlderRDB(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	s := startIn(t, dir, "yes")
	s.Do("SET", "k", "old")
	s.Do("SAVE")
	old := read(t, dir, "dump.rdb")
	s.Do("SET", "k", "new")
	s.Kill()

	s = startIn(t, dir, "no")
	s.Client().Expect("new", "GET", "k")
	if string(read(t, "", onlySuperseded(t, dir))) != string(old) {
		t.Error("the copy differs from the old RDB file")
	}
	s.Do("SET", "k", "newest")
	s.Stop()
	startIn(t, dir, "no").Client().Expect("newest", "GET", "k")
}

func TestSwitchingTheAOFBetweenCleanStopsKeepsNoCopies(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	s := startIn(t, dir, "yes")
	s.Do("SET", "k", "v")
	for _, appendonly := range []string{"yes", "no", "yes"} {
		s.Stop()
		s = startIn(t, dir, appendonly)
		s.Client().Expect("v", "GET", "k")
		if kept := superseded(t, dir); len(kept) > 0 || strings.Contains(s.Log(), "instead") {
			t.Fatalf("kept %v:\n%s", kept, s.Log())
		}
	}
}

func TestRDBPutBackByHandWinsAndTheAOFIsKept(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	s := startIn(t, dir, "yes")
	s.Do("SET", "k", "backed up")
	s.Do("SAVE")
	backup := read(t, dir, "dump.rdb")
	s.Do("SET", "k", "mistake")
	s.Stop()
	write(t, dir, "dump.rdb", backup)
	// The clock of a file system is coarse.
	later := time.Now().Add(time.Second)
	err := os.Chtimes(filepath.Join(dir, "dump.rdb"), later, later)
	if err != nil {
		t.Fatal(err)
	}

	s = startIn(t, dir, "no")
	s.Client().Expect("backed up", "GET", "k")
	expectText(t, s.Log(), "is NOT loaded")
	s.Do("CONFIG", "SET", "appendonly", "yes")
	awaitRewrite(s)
	expectText(t, string(read(t, onlySuperseded(t, dir), filepath.Base(incremental))), "mistake")
	s.Kill()
	startIn(t, dir, "yes").Client().Expect("backed up", "GET", "k")
}

func TestAOFCutOnPurposeWinsAndTheRDBIsKept(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	s := startIn(t, dir, "yes")
	s.Do("SET", "k", "wanted")
	before := read(t, dir, incremental)
	s.Do("SET", "k", "mistake")
	s.Stop()
	write(t, dir, incremental, before)

	startIn(t, dir, "yes").Client().Expect("wanted", "GET", "k")
	expectText(t, string(read(t, "", onlySuperseded(t, dir))), "mistake")
}

// Redis's files cannot tell which is newer, so the AOF is loaded as Redis would.
func TestLaterRDBOfRedisIsKept(t *testing.T) {
	t.Parallel()
	redis := harness.StartOracle(t, "appendonly yes", saveRule)
	redis.Do("SET", "k", "old")
	redis.Do("CONFIG", "SET", "appendonly", "no")
	redis.Do("SET", "k", "new")
	redis.Stop()

	s := startIn(t, redis.Dir, "yes")
	s.Client().Expect("old", "GET", "k")
	expectText(t, s.Log(), "may be newer")
	s.Stop()
	expectText(t, string(read(t, "", onlySuperseded(t, redis.Dir))), "new")
}
