package operations_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/understudy-db/understudy/integration/internal/harness"
)

func clusterNode(t *testing.T, config ...string) *harness.Server {
	return harness.Start(t, append(config, "cluster-enabled yes", "cluster-node-timeout 5000")...)
}

func join(t *testing.T, newcomer, member *harness.Server) {
	t.Helper()
	newcomer.Do("CLUSTER", "MEET", "127.0.0.1", fmt.Sprint(member.Port))
	harness.Eventually(t, "the nodes to meet", func() bool { return knows(newcomer, member) && knows(member, newcomer) })
}

// rotate takes each step on one node at a time, and has the two talk after each.
func rotate(t *testing.T, a, b *harness.Server, steps ...func(*harness.Server)) {
	t.Helper()
	for i, step := range steps {
		for j, node := range []*harness.Server{a, b} {
			step(node)
			for _, way := range [][2]*harness.Server{{a, b}, {b, a}} {
				listener, text := way[1].Client(), fmt.Sprint("step ", i, " on ", j)
				listener.Must("SUBSCRIBE", text)
				way[0].Do("PUBLISH", text, "heard")
				_, err := listener.Receive()
				if err != nil {
					t.Fatalf("%s: %v", text, err)
				}
			}
		}
	}
}

func run(command string) func(*harness.Server) {
	return func(node *harness.Server) { node.Do(strings.Fields(command)...) }
}

func staysOut(t *testing.T, stranger, member *harness.Server) {
	t.Helper()
	stranger.Do("CLUSTER", "MEET", "127.0.0.1", fmt.Sprint(member.Port))
	stranger.WaitForLog("did not answer CLUSTER MEET")
	if knows(member, stranger) {
		t.Error("a node with the retired secret has joined")
	}
}

func TestTheBusFollowsARotatedPassword(t *testing.T) {
	t.Parallel()
	a, b := clusterNode(t, "requirepass old", "masterauth old"), clusterNode(t, "requirepass old", "masterauth old")
	join(t, a, b)
	rotate(t, a, b, run("ACL SETUSER default >new"), run("CONFIG SET masterauth new"), func(node *harness.Server) {
		node.Password = "new"
		node.Do("ACL", "SETUSER", "default", "<old")
		node.Do("CONFIG", "REWRITE")
	}, func(node *harness.Server) {
		node.Stop()
		node.Restart()
	})
	join(t, clusterNode(t, "requirepass new", "masterauth new"), a)
	staysOut(t, clusterNode(t, "requirepass old", "masterauth old"), a)
}

func TestTheGossipKeyRotatesWithoutDowntime(t *testing.T) {
	t.Parallel()
	a, b := clusterNode(t, "gossip-key old"), clusterNode(t, "gossip-key old")
	join(t, a, b)
	rotate(t, a, b, run("CONFIG SET gossip-extra-key new"), run("CONFIG SET gossip-key new gossip-extra-key old"), func(node *harness.Server) {
		node.Do("CONFIG", "SET", "gossip-extra-key", "")
	})
	join(t, clusterNode(t, "gossip-key new"), a)
	staysOut(t, clusterNode(t, "gossip-key old"), a)
}

func TestFailedLoginsOnTheAdminPortAreInTheACLLog(t *testing.T) {
	t.Parallel()
	for _, sentinel := range []bool{false, true} {
		port := harness.Port(t)
		node := harness.StartWith(t, harness.Options{Sentinel: sentinel, Config: []string{"requirepass right", fmt.Sprint("admin-port ", port)}})
		for _, login := range []string{"", "default:right@", "mallory:guess@"} {
			harness.Eventually(t, "the admin port to judge", func() bool {
				response, err := http.Get("http://" + login + harness.Addr(port) + "/api/v1/tree")
				return err == nil && response.Body.Close() == nil && response.StatusCode != http.StatusServiceUnavailable
			})
		}
		node.WaitForInfo("acl_access_denied_auth", "1")
		log := harness.Show(node.Do("ACL", "LOG"))
		if !strings.Contains(log, "username mallory") || !strings.Contains(log, "admin-port") || strings.Contains(log, "guess") {
			t.Errorf("ACL LOG is %s", log)
		}
	}
}
