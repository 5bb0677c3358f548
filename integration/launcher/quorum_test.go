package launcher_test

import (
	"strings"
	"testing"

	"github.com/understudy-db/understudy/integration/internal/harness"
)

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
