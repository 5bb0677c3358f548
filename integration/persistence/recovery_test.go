package persistence_test

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"syscall"
	"testing"

	"github.com/understudy-db/understudy/integration/internal/harness"
	"github.com/understudy-db/understudy/proto/resp"
)

// logged returns a stopped server whose log has three writes.
func logged(t *testing.T) *harness.Server {
	t.Parallel()
	s := harness.Start(t, "appendonly yes")
	for _, key := range []string{"first", "second", "third"} {
		s.Do("SET", key, "value of "+key)
	}
	s.Stop()
	return s
}

func TestTurningTheLogOnKeepsTheRDBsData(t *testing.T) {
	t.Parallel()
	s := harness.Start(t)
	s.Do("SET", "k", "v")
	s.Do("SAVE")
	dump := read(t, s.Dir, "dump.rdb")
	s.Restart("--appendonly", "yes")
	if err := os.Remove(filepath.Join(s.Dir, "dump.rdb")); err != nil {
		t.Fatal(err)
	}
	s.Restart("--appendonly", "yes")
	s.Client().Expect("v", "GET", "k")

	blank := harness.Start(t, "appendonly yes")
	blank.Stop()
	write(t, blank.Dir, "dump.rdb", dump)
	blank.Restart()
	blank.Client().Expect("v", "GET", "k")
	expectText(t, blank.Log(), "has never held anything")
}

func TestChangedByteIsRefusedAndCanBeCutOff(t *testing.T) {
	s := logged(t)
	damaged := bytes.Replace(read(t, s.Dir, incremental), []byte("of second"), []byte("of sec0nd"), 1)
	write(t, s.Dir, incremental, damaged)
	s.Relaunch()
	offset := bytes.LastIndex(damaged[:bytes.Index(damaged, []byte("sec0nd"))], []byte("#US1"))
	expectRefusal(t, s, filepath.Base(incremental), fmt.Sprintf("checksum does not match at offset %d", offset), "check-aof --fix")

	for answer, want := range []int{1, 0} {
		output, status := harness.RunWithInput(t, []string{"n\n", "y\n"}[answer], harness.Binary(t), "check-aof", "--fix", filepath.Join(s.Dir, manifest))
		if status != want {
			t.Fatalf("status %d:\n%s", status, output)
		}
	}
	if !bytes.Equal(read(t, s.Dir, incremental+".original"), damaged) {
		t.Error("the original was not kept")
	}
	s.Restart()
	s.Client().Expect("[first]", "KEYS", "*")
}

func TestFlushAllDeletedByHand(t *testing.T) {
	s := logged(t)
	s.Restart()
	s.Do("FLUSHALL")
	s.Do("SET", "later", "too")
	s.Stop()
	write(t, s.Dir, incremental, bytes.Replace(read(t, s.Dir, incremental), resp.AppendCommand(nil, "FLUSHALL"), nil, 1))
	s.Restart()
	s.Client().Expect("4", "DBSIZE")
	expectText(t, s.Log(), "has been edited: a FLUSHALL")
}

func TestZerosAtTheEndAreSetAsideButNotInTheMiddle(t *testing.T) {
	s := logged(t)
	sound, zeros := read(t, s.Dir, incremental), make([]byte, 8192)
	cut := bytes.Index(sound, []byte("of third"))
	write(t, s.Dir, incremental, slices.Concat(sound[:cut-100], zeros[:100], sound[cut:]))
	s.Relaunch()
	expectRefusal(t, s, "is damaged")

	torn := slices.Concat(sound[:cut], zeros)
	write(t, s.Dir, incremental, torn)
	s.Relaunch("--aof-load-truncated", "no")
	expectRefusal(t, s, "ends too soon")
	s.Restart()
	s.Client().Expect("[value of first value of second nil]", "MGET", "first", "second", "third")
	expectText(t, s.Log(), "torn tail", "set aside")
	if aside := read(t, s.Dir, incremental+".torn"); len(aside) <= len(zeros) || !bytes.HasSuffix(torn, aside) {
		t.Errorf("the tail was not kept: %d bytes", len(aside))
	}
}

func TestTwoServersCannotShareFiles(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	for _, name := range []string{"temp-1.rdb", "temp-1-other.rdb", "temp-rewriteaof-7-appendonlydir-appendonly.aof", "temp-mine.rdb"} {
		write(t, dir, name, []byte("left over"))
	}
	first := harness.StartWith(t, harness.Options{Dir: dir, Config: []string{"appendonly yes", "save 3600 1"}})
	if left, _ := filepath.Glob(filepath.Join(dir, "temp-*")); len(left) != 2 {
		t.Errorf("only its own leftovers should be gone: %v", left)
	}
	for _, line := range []string{"appendonly yes", "save 3600 1"} {
		expectRefusal(t, harness.Launch(t, harness.Options{Dir: dir, Config: []string{line}}), "another server is using")
	}
	second := harness.StartWith(t, harness.Options{Dir: dir}).Client()
	for _, command := range [][]string{{"SAVE"}, {"CONFIG", "SET", "appendonly", "yes"}} {
		_, err := second.Do(command...)
		expectText(t, fmt.Sprint(err), "another server is using")
	}
	harness.StartWith(t, harness.Options{Dir: dir, Config: []string{"appendonly yes", "appendfilename other.aof", "dbfilename other.rdb"}}).Do("SAVE")
	first.Kill()
	second.Expect("OK", "SAVE")
}

func TestActorFailuresLoseNothing(t *testing.T) {
	s := logged(t)
	s.Restart("--rdb-key-save-delay", "100000000")
	s.Do("BGREWRITEAOF")
	s.Do("SET", "during", "rewrite")
	s.Do("DEBUG", "ACTOR-PANIC", "snapshot")
	s.WaitForInfo("aof_last_bgrewrite_status", "err")
	s.Do("CONFIG", "SET", "rdb-key-save-delay", "0")
	s.Do("SAVE")
	s.Do("SET", "after", "failure")
	_, _ = harness.Try(s.Addr, "DEBUG", "ACTOR-PANIC", "aof") // the process may go before the reply
	expectRefusal(t, s, "the aof actor failed")
	s.Restart()
	s.Client().Expect("5", "DBSIZE")
}

func TestLoadingShowsProgressAndStopsWithoutSaving(t *testing.T) {
	t.Parallel()
	s := harness.Start(t, "save 3600 1")
	s.Do("DEBUG", "POPULATE", "5000")
	s.Stop()
	s.Relaunch("--key-load-delay", "100000")
	harness.Eventually(t, "progress shows", func() bool {
		reply, _ := harness.Try(s.Addr, "INFO", "persistence")
		return harness.ParseInfo(reply.Text).Int("loading_loaded_bytes") > 0
	})
	s.Client().Expect("-LOADING Redis is loading the dataset in memory", "GET", "key:1")
	s.Client().Expect("-LOADING Redis is loading the dataset in memory", "CONFIG", "SET", "dir", t.TempDir())
	s.Stop()
	s.Restart()
	s.Client().Expect("5000", "DBSIZE")
}

func TestShutdownDuringABusyScript(t *testing.T) {
	s := logged(t)
	s.Restart("--busy-reply-threshold", "10")
	if err := s.Client().Send("EVAL", "redis.call('DEL', 'first') while true do end", "0"); err != nil {
		t.Fatal(err)
	}
	harness.Eventually(t, "the script is busy", func() bool {
		_, err := harness.Try(s.Addr, "GET", "k")
		return err != nil
	})
	_, err := harness.Try(s.Addr, "SHUTDOWN")
	expectText(t, fmt.Sprint(err), "BUSY")
	_, _ = harness.Try(s.Addr, "SHUTDOWN", "NOSAVE") // it closes the connection
	if status := s.Wait(); status != 0 {
		t.Errorf("the exit status is %d", status)
	}
	s.Restart()
	s.Client().Expect("3", "DBSIZE")
}

func TestASaveCutShortLeavesNoTemporaryFileForGood(t *testing.T) {
	t.Parallel()
	s := harness.Start(t, "shutdown-on-sigint save")
	temporary := func() []string {
		paths, _ := filepath.Glob(filepath.Join(s.Dir, "temp-*"))
		return paths
	}
	s.Do("SET", "k", "saved")
	s.Do("SAVE")
	for _, second := range []syscall.Signal{syscall.SIGINT, syscall.SIGKILL} {
		s.Do("SET", "k", "unsaved")
		s.Do("CONFIG", "SET", "rdb-key-save-delay", "600000000")
		s.Signal(syscall.SIGINT)
		harness.Eventually(t, "the save to begin", func() bool { return len(temporary()) == 1 })
		// A server that starts meanwhile leaves the file alone.
		if harness.StartWith(t, harness.Options{Dir: s.Dir}).Kill(); len(temporary()) != 1 {
			t.Fatal("another server has removed the file")
		}
		s.Signal(second)
		s.Wait()
		// With no save rules, this run never writes the RDB file.
		s.Restart()
		if left := temporary(); len(left) > 0 {
			t.Errorf("%v is left after %v", left, second)
		}
		s.Client().Expect("saved", "GET", "k")
	}
}
