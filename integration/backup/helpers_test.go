// Package backup_test checks backups and restores on the real binary.
package backup_test

import (
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/understudy-db/understudy/integration/internal/harness"
	"github.com/understudy-db/understudy/proto/conf"
)

// startBackingUp starts a server with the AOF on, and waits for its first backup.
func startBackingUp(t *testing.T, config ...string) (server *harness.Server, backups string) {
	t.Helper()
	backups = filepath.Join(t.TempDir(), "backups")
	server = harness.Start(t, append([]string{"appendonly yes", conf.Join("backup-dir", backups)}, config...)...)
	server.WaitForInfo("backup_log_active", "1")
	return server, backups
}

// run runs the binary, and checks its exit status and parts of its output.
func run(t *testing.T, wantStatus int, arguments []string, parts ...string) string {
	t.Helper()
	output, status := harness.Run(t, harness.Binary(t), arguments...)
	if status != wantStatus {
		t.Fatalf("%q ended with status %d:\n%s", arguments, status, output)
	}
	expectText(t, output, parts...)
	return output
}

func words(arguments ...string) []string { return arguments }

func expectText(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("%q is missing from:\n%s", part, text)
		}
	}
}

// restored starts a server on a new directory that has been restored with some flags.
func restored(t *testing.T, flags []string, config ...string) *harness.Client {
	t.Helper()
	dir := filepath.Join(t.TempDir(), "new")
	run(t, 0, append(words("restore", "--dir", dir), flags...), "Restored")
	return harness.StartWith(t, harness.Options{Dir: dir, Config: config}).Client()
}

// endSecond returns the present second once it is over.
func endSecond(t *testing.T) string {
	now := time.Now().Unix()
	harness.Eventually(t, "the next second", func() bool { return time.Now().Unix() > now })
	return strconv.FormatInt(now, 10)
}

func find(t *testing.T, dir, pattern string) []string {
	t.Helper()
	paths, _ := filepath.Glob(filepath.Join(dir, pattern))
	if len(paths) == 0 {
		t.Fatalf("%s has no %s", dir, pattern)
	}
	return paths
}

func flipByte(t *testing.T, path string, at int) {
	t.Helper()
	content, err := os.ReadFile(path)
	if err == nil {
		content[at] ^= 1
		err = os.WriteFile(path, content, 0o600)
	}
	if err != nil {
		t.Fatal(err)
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
