package supervision_test

import (
	"fmt"
	"strconv"
	"strings"
	"testing"

	"github.com/understudy-db/understudy/integration/internal/harness"
)

func TestEachActorOfAClusterNodeRecoversOrEndsTheProcess(t *testing.T) {
	t.Parallel()
	config := []string{"cluster-enabled yes", "appendonly yes"}
	master, replica := harness.Start(t, config...), harness.Start(t, config...)
	id := master.Do("CLUSTER", "MYID").Text
	master.Do("CLUSTER", "ADDSLOTSRANGE", "0", "16383")
	master.Do("CLUSTER", "MEET", "127.0.0.1", strconv.Itoa(replica.Port))
	harness.Eventually(t, "the replica to accept its master", func() bool {
		_, err := harness.Try(replica.Addr, "CLUSTER", "REPLICATE", id)
		return err == nil
	})
	waitUntilServing := func() {
		harness.Eventually(t, "the cluster to be up", func() bool {
			return harness.ParseInfo(master.Do("CLUSTER", "INFO").Text)["cluster_state"] == "ok"
		})
		replica.WaitForInfo("master_link_status", "up")
	}
	waitUntilServing()
	load := startLoad(t, master, 1)

	crashEach(t, master, load.expectProgress, "gossip", "cluster")
	crashEach(t, replica, load.expectProgress, "gossip", "cluster")
	master.Do("CONFIG", "SET", "cluster-announce-hostname", "renamed")
	harness.Eventually(t, "news to cross the bus again", func() bool {
		return strings.Contains(replica.Do("CLUSTER", "NODES").Text, fmt.Sprint(master.Port+10000, ",renamed"))
	})

	expectExit(t, master, "cluster", "the cluster actor failed and cannot be restarted safely: "+injected)
	load.stop()
	master.Restart()
	waitUntilServing()
	master.Client().Expect(id, "CLUSTER", "MYID")
	load.expectKept(master)
}
