package deploy_test

import (
	"debug/buildinfo"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/understudy-db/understudy/integration/internal/harness"
)

const module = "github.com/understudy-db/understudy"

func TestRelease(t *testing.T) {
	dist := os.Getenv("UNDERSTUDY_DIST")
	if dist == "" {
		t.Skip("'make dist dist-check' runs this")
	}
	find := func(t *testing.T, pattern string) string {
		paths, _ := filepath.Glob(filepath.Join(dist, pattern))
		if len(paths) != 1 {
			t.Fatalf("%s has %d files like %s: run 'make dist'", dist, len(paths), pattern)
		}
		return paths[0]
	}
	t.Run("Checksums", func(t *testing.T) {
		verdicts := run(t, dist, nil, "sha256sum", "--check", "--strict", "SHA256SUMS")
		files, _ := filepath.Glob(filepath.Join(dist, "understudy_*"))
		if strings.Count(verdicts, ": OK") != len(files) {
			t.Errorf("of %d files, these were checked:\n%s", len(files), verdicts)
		}
	})
	t.Run("Archive", func(t *testing.T) {
		dir := t.TempDir()
		run(t, dir, nil, "tar", "--strip-components=1", "-xf", find(t, "*_"+runtime.GOOS+"_"+runtime.GOARCH+".tar.gz"))
		hasNotices(t, filepath.Join(dir, "NOTICES"), filepath.Join(dir, "understudy"))
		runsUp(t, filepath.Join(dir, "understudy"))
	})
	t.Run("Deb", func(t *testing.T) {
		if runtime.GOOS != "linux" {
			t.Skip("the packages are for Linux")
		}
		dir := t.TempDir()
		run(t, dir, nil, "dpkg-deb", "--extract", find(t, "*_"+runtime.GOARCH+".deb"), ".")
		hasNotices(t, filepath.Join(dir, "usr/share/doc/understudy/NOTICES"), filepath.Join(dir, "usr/bin/understudy"))
		runsUp(t, filepath.Join(dir, "usr/bin/understudy"))
	})
	t.Run("GoInstall", func(t *testing.T) { runsUp(t, goInstall(t)) })
}

func hasNotices(t *testing.T, path, binary string) {
	built, err := buildinfo.ReadFile(binary)
	if err != nil {
		t.Fatal(err)
	}
	notices := read(t, path)
	for _, dependency := range built.Deps {
		if !strings.Contains(notices, dependency.Path+" "+dependency.Version+": ") {
			t.Errorf("%s has no licence for %s", path, dependency.Path)
		}
	}
}

// goInstall installs the last commit by its module path, from a local clone and with no network.
func goInstall(t *testing.T) (binary string) {
	root, dir := harness.Root(t), t.TempDir()
	repository := filepath.Join(dir, "repository")
	run(t, dir, nil, "git", "clone", "--quiet", "--bare", "--no-tags", root, repository)
	run(t, repository, nil, "git", "tag", "v0.0.1", "HEAD")
	run(t, root, nil, "go", "mod", "download")
	run(t, dir, []string{
		"GOBIN=" + dir,
		// A module cache of its own, so that the made-up version is not remembered.
		"GOMODCACHE=" + filepath.Join(dir, "modules"),
		"GOPROXY=file://" + run(t, root, nil, "go", "env", "GOMODCACHE") + "/cache/download",
		"GONOPROXY=" + module, "GOSUMDB=off",
		"GIT_ALLOW_PROTOCOL=file", "GIT_CONFIG_COUNT=1",
		"GIT_CONFIG_KEY_0=url.file://" + repository + ".insteadOf", "GIT_CONFIG_VALUE_0=https://" + module,
	}, "go", "install", "-modcacherw", "-trimpath", module+"/cmd/understudy@v0.0.1")
	return filepath.Join(dir, "understudy")
}

// runsUp runs a whole group in an empty directory, with nothing on the PATH, and writes through it.
func runsUp(t *testing.T, binary string) {
	port, sentinelPort, adminPort := harness.Ports(t, 3), harness.Ports(t, 3), harness.Ports(t, 7)
	command := exec.Command(binary, "up", "--port", fmt.Sprint(port), "--sentinel-port", fmt.Sprint(sentinelPort), "--admin-port", fmt.Sprint(adminPort))
	command.Dir, command.Env = t.TempDir(), []string{"PATH=" + t.TempDir()}
	up := harness.Spawn(t, command)
	up.WaitForLog("sentinel-3/log")
	if got := run(t, command.Dir, nil, binary, "cli", "--sentinel", harness.Addr(sentinelPort), "SET", "key", "value"); got != "OK" {
		t.Fatalf("SET gave %q", got)
	}
	harness.Eventually(t, "the last replica to have the write", func() bool {
		reply, _ := harness.Try(harness.Addr(port+2), "GET", "key")
		return reply.Text == "value"
	})
	if _, page := get(adminPort, "/"); !strings.Contains(page, "</html>") {
		t.Errorf("the live page is %.200q", page)
	}
	up.Stop()
}

func run(t *testing.T, dir string, env []string, program string, arguments ...string) string {
	t.Helper()
	command := exec.CommandContext(t.Context(), program, arguments...)
	command.Dir, command.Env = dir, append(os.Environ(), env...)
	out, err := command.CombinedOutput()
	if err != nil {
		t.Fatalf("%s %q: %v\n%s", program, arguments, err, out)
	}
	return strings.TrimSpace(string(out))
}
