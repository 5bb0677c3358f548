package harness

import (
	"context"
	"crypto/rand"
	"debug/elf"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"
)

// Building an image or starting several containers takes longer than anything a server does.
const dockerPatience = 5 * time.Minute

// Image builds deploy/Dockerfile around the binary and returns its tag, which lasts until the test
// ends. Without Docker the test is skipped.
func Image(t testing.TB) string {
	t.Helper()
	if runtime.GOOS != "linux" {
		Missing(t, "the container tests need Linux")
	}
	if exec.Command(RequireTool(t, "docker"), "version").Run() != nil {
		Missing(t, "the Docker daemon does not answer")
	}
	dir, tag := t.TempDir(), uniqueName()
	writeStaticBinary(t, filepath.Join(dir, "understudy"))
	mustRun(t, dir, nil, "sh", "-c", `"$0" understudy >NOTICES`, filepath.Join(Root(t), "deploy", "notices.sh"))
	mustRun(t, dir, nil, filepath.Join(Root(t), "deploy", "names.sh"), "names", "../understudy")
	Docker(t, "build", "--quiet", "--force-rm", "--tag", tag, "--file", filepath.Join(Root(t), "deploy", "Dockerfile"), dir)
	t.Cleanup(func() { Docker(t, "rmi", "--force", tag) })
	return tag
}

// writeStaticBinary links again what is compiled already. Turning cgo off would compile it all anew.
func writeStaticBinary(t testing.TB, path string) {
	t.Helper()
	binary, err := elf.Open(Binary(t))
	if err != nil {
		t.Fatal(err)
	}
	defer binary.Close()
	if binary.Section(".interp") == nil {
		mustRun(t, "", nil, "cp", Binary(t), path)
		return
	}
	mustRun(t, Root(t), nil, "go", "build", "-ldflags", "-s -w -linkmode=external -extldflags=-static", "-o", path, "./cmd/understudy")
}

// Docker runs a docker command that must succeed, and returns its standard output.
func Docker(t testing.TB, arguments ...string) string {
	t.Helper()
	return mustRun(t, "", nil, "docker", arguments...)
}

// Project is a set of containers that Docker Compose runs.
type Project struct {
	// Name prefixes the project's containers, volumes and networks.
	Name string

	t       testing.TB
	command []string
	env     []string
}

// Compose brings up compose files, with more NAME=value pairs in the environment. When the test ends
// it removes all that they made, and shows their logs if the test failed.
func Compose(t testing.TB, env []string, files ...string) *Project {
	t.Helper()
	p := &Project{Name: uniqueName(), t: t, command: []string{"docker", "compose"}, env: append(env, "COMPOSE_HTTP_TIMEOUT=300")}
	if exec.Command("docker", "compose", "version").Run() != nil {
		p.command = []string{RequireTool(t, "docker-compose")}
	}
	p.command = append(p.command, "--project-name", p.Name)
	for _, file := range files {
		p.command = append(p.command, "--file", file)
	}
	t.Cleanup(func() {
		defer p.Run("down", "--volumes", "--remove-orphans", "--timeout", "0")
		if t.Failed() {
			t.Log(p.Run("logs", "--no-color", "--tail", "40"))
		}
	})
	p.Run("up", "--detach")
	return p
}

// Run runs a compose command that must succeed, and returns its standard output.
func (p *Project) Run(arguments ...string) string {
	p.t.Helper()
	return mustRun(p.t, "", p.env, p.command[0], slices.Concat(p.command[1:], arguments)...)
}

// Container returns the id of a service's container.
func (p *Project) Container(service string) string {
	p.t.Helper()
	return Docker(p.t, "ps", "--all", "--quiet",
		"--filter", "label=com.docker.compose.project="+p.Name, "--filter", "label=com.docker.compose.service="+service)
}

func uniqueName() string { return "understudy-test-" + strings.ToLower(rand.Text()[:8]) }

func mustRun(t testing.TB, dir string, env []string, program string, arguments ...string) string {
	t.Helper()
	// Not the test's context: that has ended by the time of the cleanups.
	ctx, cancel := context.WithTimeout(context.Background(), dockerPatience)
	defer cancel()
	var complaints strings.Builder
	command := exec.CommandContext(ctx, program, arguments...)
	command.Dir, command.Env, command.Stderr = dir, append(os.Environ(), env...), &complaints
	out, err := command.Output()
	if err != nil {
		t.Fatalf("%s %s: %v\n%s%s", program, strings.Join(arguments, " "), err, out, &complaints)
	}
	return strings.TrimSpace(string(out))
}
