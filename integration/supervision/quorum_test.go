package supervision_test

import (
	"testing"

	"github.com/understudy-db/understudy/integration/internal/harness"
)

func TestAVoterSurvivesTheFailureOfItsFilesActorAndNotOfItsCore(t *testing.T) {
	t.Parallel()
	config := []string{"appendonly yes", "durability quorum", "durability-timeout 30000"}
	master := harness.Start(t, config...)
	replica := follow(t, master, config...)
	follow(t, master, config...)
	master.WaitForInfo("quorum_state", "serving")
	load := startLoad(t, master, 0)
	for _, server := range []*harness.Server{master, replica} {
		crash(t, server, "quorum/files")
		load.expectProgress()
	}

	id := master.Info()["node_id"]
	expectExit(t, master, "quorum", "the quorum actor failed and cannot be restarted safely: "+injected)
	load.stop()
	master.Restart()
	load.expectKept(master)
	master.WaitForInfo("node_id", id)
}
