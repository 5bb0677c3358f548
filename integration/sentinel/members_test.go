package sentinel_test

import (
	"fmt"
	"os"
	"slices"
	"strconv"
	"testing"

	"github.com/understudy-db/understudy/integration/internal/harness"
)

// moved starts a node again from its own files, on another port.
func moved(t *testing.T, node *harness.Server, sentinel bool) *harness.Server {
	return movedTo(t, node, harness.Port(t), sentinel)
}

func movedTo(t *testing.T, node *harness.Server, port int, sentinel bool) *harness.Server {
	if node.Running() {
		node.Stop()
	}
	text, err := os.ReadFile(node.ConfigFile)
	if err != nil {
		t.Fatal(err)
	}
	return harness.StartWith(t, harness.Options{Config: []string{string(text), fmt.Sprint("port ", port)}, Port: port, Dir: node.Dir, Sentinel: sentinel})
}

func TestMembersThatReturnOnNewAddressesStillFailOver(t *testing.T) {
	t.Parallel()
	g := startGroup(t, layout{downAfterMs: 2000, serverConfig: []string{"save 3600 1"}})
	for _, sentinel := range g.sentinels {
		sentinel.Do("SENTINEL", "DEBUG", "info-period", "200")
	}
	g.servers[1] = moved(t, g.servers[1], false)
	g.sentinels[2] = moved(t, g.sentinels[2], true)
	knowsOnly := func(what string, count int, node *harness.Server) bool {
		known := list(g.sentinels[0], what)
		return len(known) == count && slices.ContainsFunc(known, func(member map[string]string) bool { return member["port"] == strconv.Itoa(node.Port) })
	}
	harness.Eventually(t, "the new addresses to replace the old", func() bool {
		return knowsOnly("REPLICAS", 1, g.servers[1]) && knowsOnly("SENTINELS", 2, g.sentinels[2])
	})
	g.awaitAcquaintance()

	// The failover now needs both of those that moved.
	g.sentinels[1].Kill()
	g.servers[0].Kill()
	g.awaitSuccessor(g.servers[0])
}

func TestTheLogSaysWhyEachReplicaIsNotEligible(t *testing.T) {
	t.Parallel()
	g := startServers(t, layout{replicas: 2, downAfterMs: 2000})
	g.servers[1].Do("CONFIG", "SET", "replica-priority", "0")
	sentinel := g.addSentinel(false)
	sentinel.Do("SENTINEL", "SET", name, "quorum", "1")
	g.awaitAcquaintance()
	g.servers[2].Kill()
	sentinel.WaitForLog("+sdown slave " + g.servers[2].Addr)
	g.servers[0].Kill()
	for replica, reason := range map[*harness.Server]string{g.servers[1]: "its replica-priority is 0", g.servers[2]: "it is down"} {
		sentinel.WaitForLog(fmt.Sprintf("-slave-not-eligible slave %s 127.0.0.1 %d @ %s 127.0.0.1 %d #%s", replica.Addr, replica.Port, name, g.servers[0].Port, reason))
	}
	sentinel.WaitForLog("-failover-abort-no-good-slave")
}
