// Package harness starts real processes for black-box tests: this project's binary, Debian's
// Redis as the oracle, and newer peers. Every process gets a free port and a temporary directory,
// shows its log if the test fails, and ends with the test.
package harness

import (
	"crypto/sha256"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"
)

// BinaryVariable names the environment variable that points at a prebuilt binary.
const BinaryVariable = "UNDERSTUDY_BINARY"

// Binary returns the path of the understudy binary, building it if it is out of date.
func Binary(t testing.TB) string {
	t.Helper()
	path, err := built()
	if err != nil {
		t.Fatal(err)
	}
	return path
}

// Root returns the directory that holds go.mod.
func Root(t testing.TB) string {
	t.Helper()
	root, err := moduleRoot()
	if err != nil {
		t.Fatal(err)
	}
	return root
}

var moduleRoot = sync.OnceValues(func() (string, error) {
	out, err := exec.Command("go", "env", "GOMOD").Output()
	if err != nil {
		return "", fmt.Errorf("find go.mod: %w", err)
	}
	return filepath.Dir(strings.TrimSpace(string(out))), nil
})

// built keeps one binary per checkout. Test packages take turns, and for all but the first
// "go build" finds the binary current and links nothing.
var built = sync.OnceValues(func() (string, error) {
	if path := os.Getenv(BinaryVariable); path != "" {
		return filepath.Abs(path)
	}
	root, err := moduleRoot()
	if err != nil {
		return "", err
	}
	dir, err := sharedDir(fmt.Sprintf("build-%.6x", sha256.Sum256([]byte(root))))
	if err != nil {
		return "", err
	}
	lock, err := lockFile(filepath.Join(dir, "lock"), syscall.LOCK_EX)
	if err != nil {
		return "", err
	}
	defer lock.Close()
	path := filepath.Join(dir, "understudy")
	build := exec.Command("go", "build", "-o", path, "./cmd/understudy")
	build.Dir = root
	if out, err := build.CombinedOutput(); err != nil {
		return "", fmt.Errorf("build the binary: %w\n%s", err, out)
	}
	return path, touchSources(root)
})

// touchSources looks at every source file, which is how "go test" learns that a cached result
// depends on them. It cannot see what the build reads.
func touchSources(root string) error {
	for _, dir := range []string{"actors", "cmd", "node", "proto"} {
		if err := filepath.Walk(filepath.Join(root, dir), func(_ string, _ os.FileInfo, err error) error { return err }); err != nil {
			return err
		}
	}
	return nil
}

// sharedDir is common to all of this user's test processes.
func sharedDir(name string) (string, error) {
	cache, err := os.UserCacheDir()
	if err != nil {
		cache = os.TempDir()
	}
	dir := filepath.Join(cache, "understudy-tests", name)
	return dir, os.MkdirAll(dir, 0o700)
}

// lockFile holds its lock until the file is closed or the process ends.
func lockFile(path string, how int) (*os.File, error) {
	file, err := os.OpenFile(path, os.O_CREATE|os.O_RDWR, 0o600)
	if err != nil {
		return nil, err
	}
	if err := syscall.Flock(int(file.Fd()), how); err != nil {
		file.Close()
		return nil, err
	}
	return file, nil
}

// RequireTool returns the path of a program. Without it the test is skipped, or in CI fails.
func RequireTool(t testing.TB, name string) string {
	t.Helper()
	path, err := exec.LookPath(name)
	if err != nil {
		Missing(t, name+" is not installed")
	}
	return path
}

// Missing skips a test for want of something, or in CI fails it. "make test" lists these reasons.
func Missing(t testing.TB, reason string) {
	t.Helper()
	if os.Getenv("CI") == "true" {
		t.Fatalf("CI must run this test, but %s", reason)
	}
	skip(t, reason)
}

func skip(t testing.TB, reason string) {
	t.Helper()
	if list := os.Getenv("UNDERSTUDY_SKIP_LIST"); list != "" {
		if file, err := os.OpenFile(list, os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o600); err == nil {
			_, _ = fmt.Fprintf(file, "%s: %s\n", t.Name(), reason)
			file.Close()
		}
	}
	t.Skip(reason)
}

// Patience is how long anything that should happen may take, on a machine busy with other tests.
const Patience = 60 * time.Second

// Eventually waits until a condition holds, and fails the test if it never does.
func Eventually(t testing.TB, what string, condition func() bool) {
	t.Helper()
	deadline := time.Now().Add(Patience)
	for pause := 2 * time.Millisecond; !condition(); pause = min(2*pause, 50*time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("waited %v in vain for: %s", Patience, what)
		}
		time.Sleep(pause)
	}
}
