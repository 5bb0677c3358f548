package supervision_test

import (
	"fmt"
	"strconv"
	"strings"
	"testing"

	"github.com/understudy-db/understudy/integration/internal/harness"
)

const (
	monitor     = "sentinel/monitor:mymaster"
	coordinator = "sentinel/failover:mymaster"
)

func watch(t *testing.T, master *harness.Server, quorum, downAfterMs int) *harness.Server {
	return harness.StartSentinel(t, "enable-debug-command yes",
		fmt.Sprintf("sentinel monitor mymaster 127.0.0.1 %d %d", master.Port, quorum),
		fmt.Sprint("sentinel down-after-milliseconds mymaster ", downAfterMs),
		"sentinel failover-timeout mymaster 3000")
}

func waitForMaster(t *testing.T, sentinel, master *harness.Server, details string) {
	t.Helper()
	want := "status=ok,address=" + master.Addr + details
	harness.Eventually(t, sentinel.Addr+" to report "+want, func() bool { return strings.Contains(sentinel.Info()["master0"], want) })
}

func TestSentinelsFailOverAfterEachOfTheirActorsHasFailed(t *testing.T) {
	t.Parallel()
	master := harness.Start(t)
	replica := follow(t, master)
	// Two with a quorum of two, so that neither can be spared.
	sentinels := []*harness.Server{watch(t, master, 2, 60000), watch(t, master, 2, 60000)}
	for _, sentinel := range sentinels {
		waitForMaster(t, sentinel, master, ",slaves=1,sentinels=2")
	}
	load := startLoad(t, master, 1)
	for _, sentinel := range sentinels {
		crashEach(t, sentinel, load.expectProgress, monitor, coordinator, "sentinel/store", "gossip", "gateway/loop")
		waitForMaster(t, sentinel, master, ",slaves=1,sentinels=2")
	}

	master.Kill()
	for _, sentinel := range sentinels {
		sentinel.Do("SENTINEL", "SET", "mymaster", "down-after-milliseconds", "500")
	}
	for _, sentinel := range sentinels {
		waitForMaster(t, sentinel, replica, "")
	}
	load.expectKept(replica)
}

func TestAFailoverThatLosesAnActorMidwayStillEnds(t *testing.T) {
	t.Parallel()
	for _, path := range []string{coordinator, monitor} {
		t.Run(path, func(t *testing.T) {
			t.Parallel()
			master := harness.Start(t)
			replica := follow(t, master)
			sentinel := watch(t, master, 1, 60000)
			waitForMaster(t, sentinel, master, ",slaves=1")
			load := startLoad(t, master, 1)

			// The failover cannot get past the promotion while the replica holds REPLICAOF back.
			load.stop()
			replica.Do("ACL", "SETUSER", "default", "-replicaof", "-slaveof")
			master.Kill()
			sentinel.Do("SENTINEL", "SET", "mymaster", "down-after-milliseconds", "500")
			sentinel.WaitForLog("+selected-slave")
			crash(t, sentinel, path)
			replica.Do("ACL", "SETUSER", "default", "+@all")

			waitForMaster(t, sentinel, replica, "")
			replica.WaitForInfo("role", "master")
			load.expectKept(replica)
		})
	}
}

func TestAVoteOutlastsEveryFailure(t *testing.T) {
	t.Parallel()
	master := harness.Start(t)
	sentinel := watch(t, master, 2, 60000)
	first, second := strings.Repeat("a", 40), strings.Repeat("b", 40)
	leader := func(candidate string) string {
		return sentinel.Do("SENTINEL", "IS-MASTER-DOWN-BY-ADDR", "127.0.0.1", strconv.Itoa(master.Port), "7", candidate).Items[1].Text
	}
	if got := leader(first); got != first {
		t.Fatalf("the vote went to %q", got)
	}
	crashEach(t, sentinel, func() {
		if got := leader(second); got != first {
			t.Fatalf("the vote has moved to %q", got)
		}
	}, coordinator, "sentinel/store")

	expectExit(t, sentinel, "sentinel", "the sentinel actor failed and cannot be restarted safely: "+injected)
	sentinel.Restart()
	if got := leader(second); got == second {
		t.Error("the restarted sentinel voted again in the same epoch")
	}
}
