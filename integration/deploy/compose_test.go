package deploy_test

import (
	"os/exec"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/understudy-db/understudy/integration/internal/harness"
)

func waitUntilHealthy(t *testing.T, container string) {
	t.Helper()
	harness.Eventually(t, container+" to be healthy", func() bool {
		return harness.Docker(t, "inspect", "--format", "{{.State.Health.Status}}", container) == "healthy"
	})
}

// ask returns what the client prints inside a container, errors included.
func ask(container string, arguments ...string) string {
	out, _ := exec.Command("docker", append([]string{"exec", container, "understudy", "cli"}, arguments...)...).CombinedOutput()
	return strings.TrimSpace(string(out))
}

func TestContainers(t *testing.T) {
	t.Parallel()
	image := harness.Image(t)
	t.Run("TheImageAloneIsAHealthyServerThatKeepsItsData", func(t *testing.T) {
		t.Parallel()
		server := harness.Docker(t, "run", "--detach", "--network", "none", "--read-only", image)
		t.Cleanup(func() { harness.Docker(t, "rm", "--force", "--volumes", server) })
		waitUntilHealthy(t, server)
		if users := strings.Fields(harness.Docker(t, "top", server, "-o", "uid,pid")); users[2] != "65532" {
			t.Errorf("the processes are %v", users)
		}
		ask(server, "SET", "key", "value")
		value := harness.Docker(t, "exec", server, "valkey-cli", "GET", "key")
		if strings.TrimSpace(value) != "value" {
			t.Errorf("valkey-cli printed %q", value)
		}
		harness.Docker(t, "restart", server)
		harness.Eventually(t, "the key to be back", func() bool { return ask(server, "GET", "key") == "value" })
	})
	t.Run("AClientCarriesOnWhenTheMasterIsCutOff", func(t *testing.T) {
		t.Parallel()
		cutOffTheMaster(t, image)
	})
}

var countLine = regexp.MustCompile(`(?m)^\(integer\) (\d+)$`)

// counts returns what INCR has answered so far.
func counts(output string) (list []int) {
	for _, line := range countLine.FindAllStringSubmatch(output, -1) {
		count, _ := strconv.Atoi(line[1])
		list = append(list, count)
	}
	return list
}

func cutOffTheMaster(t *testing.T, image string) {
	const password = "for-the-test"
	group := harness.Compose(t, []string{"UNDERSTUDY_IMAGE=" + image, "UNDERSTUDY_PASSWORD=" + password}, deployed(t, "compose.yaml"), "testdata/sealed.yaml")
	network, old := group.Name+"_default", group.Container("server-1")
	waitUntilHealthy(t, old)
	var sentinels []string
	for _, name := range []string{"sentinel-1", "sentinel-2", "sentinel-3"} {
		sentinel := group.Container(name)
		waitUntilHealthy(t, sentinel)
		harness.Eventually(t, name+" to know the group", func() bool {
			return strings.Contains(ask(sentinel, "-p", "26379", "INFO"), "status=ok,address=server-1:6379,slaves=2,sentinels=3")
		})
		sentinels = append(sentinels, "redis://:"+password+"@"+name)
	}
	harness.Eventually(t, "both replicas to sync", func() bool { return strings.Count(ask(old, "INFO"), "state=online") == 2 })

	name := group.Name + "-client"
	t.Cleanup(func() { harness.Docker(t, "rm", "--force", "--volumes", name) })
	client := harness.Spawn(t, exec.Command("docker", "run", "--name", name, "--network", network, "--dns", "127.0.0.1", "--no-healthcheck", image,
		"cli", "--no-raw", "-a", password, "--sentinel", strings.Join(sentinels, ","), "-r", "5000", "-i", "0.05", "INCR", "counter"))
	harness.Eventually(t, "the client to count", func() bool { return len(counts(client.Log())) >= 20 })

	harness.Docker(t, "network", "disconnect", network, old)
	const moved = "The master of mymaster is now server-"
	client.WaitForLog(moved)
	var before, after []int
	harness.Eventually(t, "the client to count on", func() bool {
		early, late, _ := strings.Cut(client.Log(), moved)
		before, after = counts(early), counts(late)
		return len(after) >= 20
	})
	// Replication is asynchronous, so the cut may fall between a write's reply and its copies.
	last := before[len(before)-1]
	if after[0] < last {
		t.Errorf("the counter went back from %d to %d", last, after[0])
	}
	t.Logf("the client counted to %d on the old master, and on from %d on the new one", last, after[0])

	harness.Docker(t, "network", "connect", "--alias", "server-1", network, old)
	harness.Eventually(t, "the old master to follow the new one", func() bool {
		count, _ := strconv.Atoi(ask(old, "GET", "counter"))
		return count >= after[len(after)-1] && strings.Contains(ask(old, "INFO"), "master_link_status:up")
	})
}
