package launcher_test

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/understudy-db/understudy/integration/internal/harness"
)

func TestAQuorumGroupResumesThoughItsMasterHasLessThanItsReplicas(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	g := up(t, dir, append(freePorts(t), "--durability", "quorum", "--down-after", "30s")...)
	harness.Eventually(t, "a write", func() bool {
		_, err := harness.Try(g.master().addr, "SET", "key", "value")
		return err == nil
	})
	g.Stop()
	logs, _ := filepath.Glob(filepath.Join(dir, "server-1", "appendonlydir", "*.incr.aof"))
	last := logs[len(logs)-1]
	text, _ := os.ReadFile(last)
	err := errors.Join(os.Truncate(last, int64(bytes.Index(text, []byte("value")))), os.Remove(filepath.Join(dir, "server-1", "dump.rdb")))
	if err != nil {
		t.Fatal(err)
	}

	g = up(t, dir)
	harness.Eventually(t, "the write to be read", func() bool {
		reply, _ := harness.Try(g.master().addr, "GET", "key")
		return reply.Text == "value"
	})
}

func TestAQuorumGroupIsReadyToServeAndResumes(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	if output, status := harness.Run(t, harness.Binary(t), "up", "--dir", dir, "--durability", "quorum", "--replicas", "1"); status == 0 || !strings.Contains(output, "three voters") {
		t.Errorf("with one replica: status %d, and %q", status, output)
	}
	g := up(t, dir, append(freePorts(t), "--durability", "quorum", "--down-after", "30s")...)
	if state := replication(g.master().addr); state["quorum_voters"] != "3" {
		t.Errorf("the master is ready with %v", state)
	}
	harness.Eventually(t, "a write", func() bool {
		_, err := harness.Try(g.master().addr, "SET", "key", "value")
		return err == nil
	})
	g.Stop()

	g = up(t, dir)
	if state := replication(g.master().addr); state.Int("quorum_epoch") < 2 {
		t.Errorf("the master has resumed with %v", state)
	}
	harness.Eventually(t, "the write to be read", func() bool {
		reply, _ := harness.Try(g.master().addr, "GET", "key")
		return reply.Text == "value"
	})
}
