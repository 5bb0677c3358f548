package cluster_test

import (
	"errors"
	"os"
	"path/filepath"
	"testing"

	"github.com/understudy-db/understudy/integration/internal/harness"
)

// restartFromOldFile leaves the first master with a file that lacks what its replica has.
func restartFromOldFile(c cluster) {
	writeReplicated(c[0], firstKey, "old")
	c[0].Do("SAVE")
	writeReplicated(c[0], firstKey, "precious")
	c[0].Restart()
}

func TestAMasterThatReturnsFromAnOldFileYieldsToItsReplica(t *testing.T) {
	t.Parallel()
	c := form(t, 3, 1, "save 3600 1")
	restartFromOldFile(c)
	reply, err := c[0].Client().Do("GET", firstKey)
	if err == nil && reply.Text != "precious" {
		t.Fatalf("the stale master answered %s", harness.Show(reply))
	}
	awaitValue(t, c[3], firstKey, "precious")
	c[0].WaitForInfo("master_link_status", "up")
}

func TestAMasterCopiesItsDataBackFromAReplicaThatMayNotStand(t *testing.T) {
	for name, restart := range map[string]func(cluster){
		"old file": restartFromOldFile,
		"no file":  func(c cluster) { writeReplicated(c[0], firstKey, "precious"); c[0].Restart() },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			c := form(t, 3, 1, "cluster-replica-no-failover yes")
			restart(c)
			awaitValue(t, c[0], firstKey, "precious")
			writeReplicated(c[0], firstKey, "more")
		})
	}
}

func TestAReplicaOfAnEarlierEpochWaitsForTheMasterThatItMissed(t *testing.T) {
	t.Parallel()
	c := form(t, 3, 2, quick, "appendonly yes", "cluster-replica-validity-factor 0", "cluster-allow-replica-migration no")
	first, second, absent := c[0], c[3], c[6]
	client := first.Client()
	client.Must("SET", firstKey, "old")
	client.Expect("2", "WAIT", "2", "0")
	absent.Kill()
	second.Do("CLUSTER", "FAILOVER")
	first.WaitForInfo("master_link_status", "up")
	writeReplicated(second, firstKey, "precious")
	epoch := line(second, id(second))[6]
	secondID := id(second)
	harness.Eventually(t, "the others to hear of it", func() bool { return line(c[1], secondID)[6] == epoch })
	first.Kill()
	second.Kill()

	absent.Restart()
	absent.WaitForLog("does not stand for election: its data is of epoch")
	second.Restart()
	awaitValue(t, second, firstKey, "precious")
}

func TestAMasterLeftWithOnlyTheClustersFileYieldsToItsReplica(t *testing.T) {
	t.Parallel()
	c := form(t, 3, 1, "appendonly yes")
	writeReplicated(c[0], firstKey, "precious")
	c[0].Kill()
	// The replica is not there to speak up when its master returns.
	c[3].Freeze()
	entries, err := os.ReadDir(c[0].Dir)
	for _, entry := range entries {
		if entry.Name() != "nodes.conf" {
			err = errors.Join(err, os.RemoveAll(filepath.Join(c[0].Dir, entry.Name())))
		}
	}
	if err != nil {
		t.Fatal(err)
	}
	c[0].Restart()
	harness.Eventually(t, "the master to reach the others", func() bool {
		return line(c[0], id(c[1]))[7] == "connected" && line(c[0], id(c[2]))[7] == "connected"
	})
	c[0].Client().Expect("-CLUSTERDOWN The cluster is down", "GET", firstKey)
	c[3].Thaw()
	awaitValue(t, c[3], firstKey, "precious")
}
