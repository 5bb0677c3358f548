package observe_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/understudy-db/understudy/integration/internal/harness"
	"github.com/understudy-db/understudy/proto/conf"
)

// command returns the first that a report prints which holds a text.
func (r report) command(text string) string {
	for _, finding := range r.Findings {
		if strings.Contains(finding.Command, text) {
			return finding.Command
		}
	}
	return ""
}

// paste waits for status to print a command that holds a text, and gives that to a shell.
func paste(t *testing.T, text string, seeds ...string) {
	t.Helper()
	printed := awaitReport(t, "a command with "+text, func(r report) bool { return !r.Healthy && r.command(text) != "" }, seeds...)
	dir := t.TempDir()
	check(t, os.Symlink(harness.Binary(t), filepath.Join(dir, "understudy")))
	output, _ := harness.Run(t, "sh", "-c", `PATH=$0:$PATH; `+printed.command(text), dir)
	t.Logf("pasted %s: %s", printed.command(text), output)
}

func awaitHealth(t *testing.T, nodes int, seeds ...string) report {
	t.Helper()
	return awaitReport(t, "a healthy group", func(r report) bool { return r.Healthy && len(r.Nodes) == nodes && len(r.Groups) == 1 }, seeds...)
}

func pair(t *testing.T) (master, replica *harness.Server) {
	master = harness.Start(t, "appendonly yes")
	replica = harness.Start(t, "appendonly yes", follow(master))
	replica.WaitForInfo("master_link_status", "up")
	client := master.Client()
	client.Must("SET", "key", "value")
	client.Expect("1", "WAIT", "1", "0")
	return master, replica
}

func watchByThree(t *testing.T, master *harness.Server) (sentinels []*harness.Server) {
	for range 3 {
		sentinels = append(sentinels, watch(t, master, false))
	}
	for _, sentinel := range sentinels {
		harness.Eventually(t, "a sentinel to know the group", func() bool {
			return strings.Contains(sentinel.Info("sentinel")["master0"], "slaves=1,sentinels=3")
		})
	}
	return sentinels
}

func TestThePrintedCommandEndsTwoWritableMasters(t *testing.T) {
	t.Parallel()
	old, promoted := pair(t)
	promoted.Do("REPLICAOF", "NO", "ONE")
	old.Do("SET", "stray", "write")
	text, _ := status(t, old.Addr, promoted.Addr)
	if !holdsAll(text, "master  ok     1 ", "master  ok     2 ") {
		t.Errorf("the epochs are missing from:\n%s", text)
	}
	paste(t, fmt.Sprint("-p ", old.Port, " REPLICAOF"), old.Addr, promoted.Addr)
	healed := awaitHealth(t, 2, old.Addr, promoted.Addr)
	if healed.Groups[0].Master != promoted.Addr || !healed.finds("rescued-writes") {
		t.Errorf("got %+v", healed)
	}
}

func TestThePrintedCommandEndsAReplicasRefusal(t *testing.T) {
	t.Parallel()
	master, replica := pair(t)
	master.Kill()
	stranger := harness.StartWith(t, harness.Options{Port: master.Port})
	paste(t, "understudy cli", replica.Addr)
	awaitHealth(t, 2, stranger.Addr)
}

func TestThePrintedCommandEndsSentinelsThatNameDifferentMasters(t *testing.T) {
	t.Parallel()
	master, _ := pair(t)
	sentinels := watchByThree(t, master)
	other := harness.Start(t, "appendonly yes")
	other.Do("SET", "other", "data")
	dissenter := watch(t, other, false, "gossip-join "+sentinels[0].Addr)
	seeds := []string{sentinels[0].Addr, dissenter.Addr}
	paste(t, fmt.Sprintf("-p %d SENTINEL FAILOVER main TO 127.0.0.1 %d ", dissenter.Port, master.Port), seeds...)
	awaitReport(t, "one master under the name", func(r report) bool {
		return r.Healthy && r.Groups[0].Master == master.Addr && len(r.Groups[0].Sentinels.Views) == 4
	}, seeds...)
	master.Client().Expect("value", "GET", "key")
}

func TestThePrintedCommandEndsASetOfSentinelsThatWasReplaced(t *testing.T) {
	t.Parallel()
	master, _ := pair(t)
	all := watchByThree(t, master)
	for i, old := range all {
		all[i] = watch(t, master, false)
		harness.Eventually(t, "a new sentinel to know the others", func() bool {
			known := func(s *harness.Server) int { return len(s.Do("SENTINEL", "SENTINELS", "main").Items) }
			return known(all[i]) >= 3 && known(all[0]) == 3+i
		})
		old.Kill()
	}
	paste(t, "SENTINEL FORGET", all[0].Addr)
	awaitHealth(t, 5, all[0].Addr)
}

func TestThePrintedCommandEndsAGroupWhoseAddressesAllChanged(t *testing.T) {
	t.Parallel()
	master, replica := pair(t)
	sentinels := watchByThree(t, master)
	seeds := []string{sentinels[0].Addr}
	replica.Kill()
	master.Kill()
	for _, server := range []*harness.Server{master, replica} {
		port := harness.Port(t)
		check(t, conf.SetLines(server.ConfigFile, []string{"port", strconv.Itoa(port)}))
		server.Port, server.Addr = port, harness.Addr(port)
		server.Restart()
		seeds = append(seeds, server.Addr)
	}
	paste(t, fmt.Sprintf("TO 127.0.0.1 %d ACCEPT-DATA-LOSS", master.Port), seeds...)
	paste(t, fmt.Sprintf("-p %d REPLICAOF 127.0.0.1 %d", replica.Port, master.Port), seeds...)
	awaitHealth(t, 5, seeds...)
	replica.Client().Expect("value", "GET", "key")
}
