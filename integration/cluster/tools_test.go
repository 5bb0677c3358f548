package cluster_test

import (
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/understudy-db/understudy/integration/internal/harness"
)

func TestUpRunsACluster(t *testing.T) {
	t.Parallel()
	binary, dir, port := harness.Binary(t), t.TempDir(), harness.Ports(t, 6)
	cli := func(port int, command ...string) string {
		output, _ := harness.Run(t, binary, append([]string{"cli", "-p", strconv.Itoa(port)}, command...)...)
		return strings.TrimSpace(output)
	}
	up := harness.Spawn(t, exec.Command(binary, "up", "--cluster", "--admin-port", "0", "--dir", dir, "--port", strconv.Itoa(port)))
	up.WaitForLog("Ready.")
	if log := up.Log(); strings.Count(log, " master ") != 3 || strings.Count(log, " replica ") != 3 {
		t.Fatalf("not three masters with a replica each:\n%s", log)
	}
	mustContain(t, cli(port, "SET", lastKey, "value"), "OK")
	mustContain(t, succeed(t, binary, "tree", harness.Addr(port)), "master, 6 nodes")

	victim, _ := strconv.Atoi(regexp.MustCompile(`kill -9 (\d+)`).FindStringSubmatch(up.Log())[1])
	if err := syscall.Kill(victim, syscall.SIGKILL); err != nil {
		t.Fatal(err)
	}
	up.WaitForLog("server-4 is now the master of slots 0-5460")
	up.WaitForLog("server-1 is now a replica of server-4")
	up.Stop()

	output, _ := harness.Run(t, binary, "up", "--dir", dir, "--masters", "4")
	mustContain(t, output, "was made with --masters 3 --replicas 1")

	// The directory remembers that it is a cluster, and the nodes cope with new ports.
	port = harness.Ports(t, 6)
	up = harness.Spawn(t, exec.Command(binary, "up", "--dir", dir, "--port", strconv.Itoa(port)))
	up.WaitForLog("Ready.")
	harness.Eventually(t, "the key", func() bool { return strings.HasSuffix(cli(port, "GET", lastKey), "value") })
	up.Stop()
}

func TestFormLeavesDataAlone(t *testing.T) {
	t.Parallel()
	c := startNodes(t, 2, harness.Options{})
	c[1].Do("DEBUG", "POPULATE", "1")
	for want, arguments := range map[string][]string{
		"is not empty":             c.addrs(),
		"is in the list twice":     {c[0].Addr, c[0].Addr},
		"cannot be shared out":     {"--replicas", "1", c[0].Addr},
		"cluster support disabled": {harness.Start(t).Addr},
	} {
		if output, status := harness.Run(t, harness.Binary(t), append([]string{"form"}, arguments...)...); status == 0 || !strings.Contains(output, want) {
			t.Errorf("status %d, want %q in: %s", status, want, output)
		}
	}
	c[1].Do("FLUSHALL")
	c.form(t, 1)
	mustContain(t, succeed(t, harness.Binary(t), append([]string{"form"}, c.addrs()...)...), "Nothing was changed")
}

func TestComposeFormsAClusterThatOutlivesItsContainers(t *testing.T) {
	t.Parallel()
	project := harness.Compose(t, []string{"UNDERSTUDY_IMAGE=" + harness.Image(t), "UNDERSTUDY_PASSWORD=for the test"},
		filepath.Join(harness.Root(t), "deploy", "compose.cluster.yaml"), "testdata/sealed.yaml")
	formed := func(want string) {
		t.Helper()
		if status := harness.Docker(t, "wait", project.Container("form")); status != "0" {
			t.Fatalf("form ended with status %s", status)
		}
		mustContain(t, harness.Docker(t, "logs", project.Container("form")), want)
	}
	answers := func(want string, command ...string) {
		t.Helper()
		arguments := append([]string{"exec", project.Container("node-1"), "understudy", "cli"}, command...)
		harness.Eventually(t, command[0]+" to give "+want, func() bool {
			output, _ := exec.Command("docker", arguments...).Output()
			return strings.TrimSpace(string(output)) == want
		})
	}
	formed("3 masters and 3 replicas")
	answers("OK", "SET", lastKey, "value")

	// A new network has other addresses.
	project.Run("down")
	project.Run("up", "--detach")
	formed("Nothing was changed")
	answers("value", "GET", lastKey)
}
