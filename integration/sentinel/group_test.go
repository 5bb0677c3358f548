package sentinel_test

import (
	"fmt"
	"net"
	"slices"
	"strconv"
	"testing"

	"github.com/understudy-db/understudy/integration/internal/harness"
	"github.com/understudy-db/understudy/proto/resp"
)

const name = "mymaster"

// layout describes a group. Its zero value is our master, one replica and three sentinels.
type layout struct {
	replicas       int
	redisServers   bool
	redisSentinels int
	// Zero leaves the default of 30 s, so that no slow moment looks like a failure.
	downAfterMs                  int
	serverConfig, sentinelConfig []string
}

type group struct {
	t                  testing.TB
	layout             layout
	servers, sentinels []*harness.Server
}

func option(directive string, value any) string {
	return fmt.Sprint("sentinel ", directive, " ", name, " ", value)
}

func monitor(master *harness.Server, quorum int) string {
	return option("monitor", fmt.Sprint("127.0.0.1 ", master.Port, " ", quorum))
}

func startServers(t testing.TB, l layout) *group {
	g := &group{t: t, layout: l}
	for i := range 1 + max(l.replicas, 1) {
		config := slices.Clone(l.serverConfig)
		if i > 0 {
			config = append(config, fmt.Sprint("replicaof 127.0.0.1 ", g.servers[0].Port))
		}
		g.servers = append(g.servers, harness.StartWith(t, harness.Options{Config: config, Oracle: l.redisServers}))
	}
	for _, replica := range g.servers[1:] {
		replica.WaitForInfo("master_link_status", "up")
	}
	return g
}

func (g *group) addSentinel(redis bool, extra ...string) *harness.Server {
	config := []string{monitor(g.servers[0], 2), option("failover-timeout", 10_000)}
	if g.layout.downAfterMs > 0 {
		config = append(config, option("down-after-milliseconds", g.layout.downAfterMs))
	}
	config = slices.Concat(config, g.layout.sentinelConfig, extra)
	g.sentinels = append(g.sentinels, harness.StartWith(g.t, harness.Options{Config: config, Sentinel: true, Oracle: redis}))
	return g.sentinels[len(g.sentinels)-1]
}

// startGroup puts Redis's sentinels last.
func startGroup(t testing.TB, l layout) *group {
	g := startServers(t, l)
	for i := range 3 {
		g.addSentinel(i >= 3-l.redisSentinels)
	}
	g.awaitAcquaintance()
	return g
}

func (g *group) awaitAcquaintance() {
	g.t.Helper()
	for _, sentinel := range g.sentinels {
		harness.Eventually(g.t, sentinel.Addr+" to know the whole group", func() bool {
			return connected(sentinel, "SENTINELS") == len(g.sentinels)-1 && connected(sentinel, "REPLICAS") == len(g.servers)-1
		})
	}
}

func connected(sentinel *harness.Server, what string) (count int) {
	for _, member := range list(sentinel, what) {
		if member["flags"] == "sentinel" || member["flags"] == "slave" && member["master-link-status"] == "ok" {
			count++
		}
	}
	return count
}

func fields(reply resp.Value) map[string]string {
	found := map[string]string{}
	for pair := range slices.Chunk(reply.Items, 2) {
		found[pair[0].Text] = pair[1].Text
	}
	return found
}

func list(sentinel *harness.Server, what string) (found []map[string]string) {
	for _, item := range sentinel.Do("SENTINEL", what, name).Items {
		found = append(found, fields(item))
	}
	return found
}

func events(sentinel *harness.Server) (kinds []string) {
	for _, event := range list(sentinel, "EVENTS") {
		kinds = append(kinds, event["event"])
	}
	return kinds
}

func (g *group) masterOf(sentinel *harness.Server) *harness.Server {
	port := sentinel.Do("SENTINEL", "GET-MASTER-ADDR-BY-NAME", name).Items[1].Text
	return g.servers[slices.IndexFunc(g.servers, func(server *harness.Server) bool { return strconv.Itoa(server.Port) == port })]
}

// awaitSuccessor waits until every running sentinel names one other master, which all running servers follow.
func (g *group) awaitSuccessor(old *harness.Server) (master *harness.Server) {
	g.t.Helper()
	harness.Eventually(g.t, "a new master", func() bool {
		master = nil
		for _, sentinel := range g.sentinels {
			if !sentinel.Running() {
				continue
			}
			named := g.masterOf(sentinel)
			if named == old || master != nil && named != master {
				return false
			}
			master = named
		}
		return !slices.ContainsFunc(g.servers, func(server *harness.Server) bool { return server.Running() && !follows(server, master) })
	})
	return master
}

// follows tolerates a closed connection, since a failover kills every client.
func follows(server, master *harness.Server) bool {
	info := harness.Info{}
	if reply, err := ask(server, "INFO", "replication"); err == nil {
		info = harness.ParseInfo(reply.Text)
	}
	if server == master {
		return info["role"] == "master"
	}
	return info["master_port"] == strconv.Itoa(master.Port) && info["master_link_status"] == "up"
}

func (g *group) expectEverywhere(key, value string) {
	g.t.Helper()
	for _, server := range g.servers {
		harness.Eventually(g.t, key+" to be "+value+" on "+server.Addr, func() bool {
			reply, _ := ask(server, "GET", key)
			return !server.Running() || reply.Text == value
		})
	}
}

// forceFailover waits out the end of the previous one.
func forceFailover(t testing.TB, sentinel *harness.Server) {
	t.Helper()
	harness.Eventually(t, "SENTINEL FAILOVER to be taken", func() bool {
		_, err := ask(sentinel, "SENTINEL", "FAILOVER", name)
		return err == nil
	})
}

// ask runs one command on a node that may be gone, or may close the connection.
func ask(node *harness.Server, command ...string) (resp.Value, error) {
	conn, err := net.Dial("tcp", node.Addr)
	if err != nil {
		return resp.Value{}, err
	}
	client := resp.NewClient(conn, harness.Patience)
	defer client.Close()
	if node.Password != "" {
		_, _ = client.Do("AUTH", node.Password) // a refusal shows in the next reply
	}
	return client.Do(command...)
}
