package persistence_test

import (
	"fmt"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/understudy-db/understudy/integration/internal/harness"
)

// A limit on file size gives real short writes, as a full disk does, and needs no privilege.
func TestFullDisk(t *testing.T) {
	t.Parallel()
	s := harness.Start(t, "appendonly yes", "appendfsync always")
	limitFiles := func(size uint64) {
		if err := unix.Prlimit(s.PID(), unix.RLIMIT_FSIZE, &unix.Rlimit{Cur: size, Max: unix.RLIM_INFINITY}, nil); err != nil {
			t.Fatal(err)
		}
	}
	s.Do("SET", "before", "kept")
	limitFiles(64 << 10)
	waiting, other := s.Client(), s.Client()
	if err := waiting.Send("SET", "large", strings.Repeat("x", 100<<10)); err != nil {
		t.Fatal(err)
	}
	s.WaitForInfo("aof_last_write_status", "err")
	_, err := other.Do("SET", "refused", "v")
	expectText(t, fmt.Sprint(err), "MISCONF")
	other.Expect("PONG", "PING")
	other.Expect("kept", "GET", "before")

	limitFiles(unix.RLIM_INFINITY)
	if reply, err := waiting.Receive(); err != nil || reply.Text != "OK" {
		t.Fatalf("the waiting write got %v, %v", reply, err)
	}
	other.Expect("OK", "SET", "after", "v")
	s.Restart()
	s.Client().Expect("3", "DBSIZE")
}
