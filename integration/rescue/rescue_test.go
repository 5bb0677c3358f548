// Package rescue_test has real servers give up writes, and gets them back as an operator would.
package rescue_test

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/understudy-db/understudy/integration/internal/harness"
)

// parted returns two masters that shared some data, of which only old has taken writes since.
func parted(t *testing.T, config ...string) (old, promoted *harness.Server) {
	old, promoted = harness.Start(t, config...), harness.Start(t)
	promoted.Do("REPLICAOF", "127.0.0.1", strconv.Itoa(old.Port))
	promoted.WaitForInfo("master_link_status", "up")
	client := old.Client()
	client.Must("SELECT", "2")
	client.Must("RPUSH", "list", "shared")
	client.Expect("1", "WAIT", "1", "0")
	promoted.Do("REPLICAOF", "NO", "ONE")

	client.Must("RPUSH", "list", "\x1b[2J")
	client.Must("PUBLISH", "channel", "message")
	for _, command := range []string{"MULTI", "INCR counter", "SELECT 5", "SET other value", "EXEC"} {
		client.Must(strings.Fields(command)...)
	}
	return old, promoted
}

func giveWay(old, promoted *harness.Server) {
	old.Do("REPLICAOF", "127.0.0.1", strconv.Itoa(promoted.Port))
	old.WaitForInfo("master_link_status", "up")
}

func expectAllWrites(server *harness.Server) {
	client := server.Client()
	client.Must("SELECT", "2")
	client.Expect("[shared \x1b[2J]", "LRANGE", "list", "0", "-1")
	client.Expect("1", "GET", "counter")
	client.Must("SELECT", "5")
	client.Expect("value", "GET", "other")
}

func run(t *testing.T, arguments ...string) string {
	output, _ := harness.Run(t, harness.Binary(t), arguments...)
	return output
}

func mustHold(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Fatalf("no %q in:\n%s", part, text)
		}
	}
}

func TestThePrintedCommandReplaysTheWritesThatWereGivenUp(t *testing.T) {
	for source, prepare := range map[string]func(*harness.Server){
		"backlog": func(*harness.Server) {},
		"aof":     func(old *harness.Server) { old.Restart() },
	} {
		t.Run(source, func(t *testing.T) {
			t.Parallel()
			old, promoted := parted(t, "appendonly yes")
			prepare(old)
			giveWay(old, promoted)
			old.WaitForLog("Rescued 3 writes")
			old.Restart()
			description, _ := os.ReadFile(filepath.Join(old.Dir, "rescue", strings.TrimSuffix(old.Info("persistence")["rescue_last_file"], "aof")+"json"))
			mustHold(t, string(description), fmt.Sprintf(`"source": %q`, source))
			mustHold(t, run(t, "status", old.Addr), "1 rescue file", "understudy rescue list --dir ")
			mustHold(t, run(t, "rescue", "list", "--config", old.ConfigFile), "3 writes", promoted.Addr)

			shown := run(t, "rescue", "show", "--dir", old.Dir)
			mustHold(t, shown, `RPUSH list "\x1b[2J"`)
			harness.RequireTool(t, "redis-cli")
			replayed, _ := harness.Run(t, "sh", "-c", regexp.MustCompile(`redis-cli .*`).FindString(shown))
			mustHold(t, replayed, "errors: 0")
			expectAllWrites(promoted)

			harness.Run(t, "sh", "-c", regexp.MustCompile(`(?m)^  rm .*`).FindString(shown))
			old.WaitForInfo("rescue_files", "0")
		})
	}
}

func TestWithoutALogTheDataIsKeptWhole(t *testing.T) {
	t.Parallel()
	old, promoted := parted(t, "save 3600 1")
	old.Stop()
	old.Restart()
	giveWay(old, promoted)
	shown := run(t, "rescue", "show", "--dir", old.Dir)
	mustHold(t, shown, "all the data", "db5 string other", "understudy server ")
	expectAllWrites(harness.StartWith(t, harness.Options{
		Dir: filepath.Join(old.Dir, "rescue"), Config: []string{regexp.MustCompile(`dbfilename \S+`).FindString(shown)},
	}))
}

func TestACacheWritesNothingAndSaysSo(t *testing.T) {
	t.Parallel()
	old, promoted := parted(t)
	giveWay(old, promoted)
	old.WaitForInfo("rescue_skipped", "1")
	mustHold(t, run(t, "status", old.Addr), "dropped writes")
	_, err := os.Stat(filepath.Join(old.Dir, "rescue"))
	if err == nil {
		t.Error("a cache made a rescue directory")
	}
}

func TestAFailingDiskHoldsUpNoSyncAndGetsTheWritesLater(t *testing.T) {
	t.Parallel()
	old, promoted := parted(t, "appendonly yes")
	obstacle := filepath.Join(old.Dir, "rescue")
	err := os.WriteFile(obstacle, nil, 0o600)
	if err != nil {
		t.Fatal(err)
	}
	giveWay(old, promoted)
	mustHold(t, run(t, "status", old.Addr), "only in memory", "Unhealthy")
	err = os.Remove(obstacle)
	if err != nil {
		t.Fatal(err)
	}
	old.WaitForLog("Rescued 3 writes")
	old.WaitForInfo("rescue_waiting", "0")
}

func TestAReplicaAheadOfItsRestartedMasterKeepsWhatItHad(t *testing.T) {
	t.Parallel()
	master := harness.Start(t)
	replica := harness.Start(t, "appendonly yes", fmt.Sprint("replicaof 127.0.0.1 ", master.Port))
	replica.WaitForInfo("master_link_status", "up")
	client := master.Client()
	client.Must("SET", "saved", "1")
	client.Must("SAVE")
	client.Must("SET", "unsaved", "1")
	client.Expect("1", "WAIT", "1", "0")
	master.Restart()
	replica.WaitForInfo("rescue_files", "1")
	replica.WaitForInfo("master_link_status", "up")
	replica.Client().Expect("1", "DBSIZE")
	mustHold(t, run(t, "rescue", "show", "--dir", replica.Dir), "holds 1 write.", "SET unsaved 1")
}
