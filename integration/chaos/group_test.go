package chaos_test

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/understudy-db/understudy/integration/internal/harness"
)

const (
	name          = "mymaster"
	serverCount   = 3
	sentinelCount = 3
)

type group struct {
	t                  *testing.T
	network            *network
	servers, sentinels []*harness.Server
	// ports are those of the relays, by which the servers and sentinels know the servers.
	ports []int
}

func startGroup(t *testing.T, durability string) *group {
	g := &group{t: t, network: newNetwork(t)}
	for i := range serverCount {
		g.ports = append(g.ports, harness.Port(t))
		config := []string{
			"durability " + durability, "durability-timeout 1000", "appendonly yes", "appendfsync always", "auto-aof-rewrite-min-size 256kb",
			"bind-source-addr " + sourceOf(i), fmt.Sprint("replica-announce-port ", g.ports[i]),
		}
		if i > 0 {
			config = append(config, fmt.Sprint("replicaof 127.0.0.1 ", g.ports[0]))
		}
		g.servers = append(g.servers, harness.Start(t, config...))
		g.network.relay(t, g.ports[i], i, g.servers[i].Addr)
	}
	for range sentinelCount {
		sentinel := harness.StartSentinel(t, fmt.Sprint("sentinel monitor ", name, " 127.0.0.1 ", g.ports[0], " 2"),
			"sentinel down-after-milliseconds "+name+" 700", "sentinel failover-timeout "+name+" 3000")
		g.sentinels = append(g.sentinels, sentinel)
		hurry(sentinel)
	}
	return g
}

// hurry keeps a stall of a busy machine from costing half a minute.
func hurry(sentinel *harness.Server) {
	sentinel.Do("SENTINEL", "DEBUG", "tilt-period", "1000", "info-period", "1000", "publish-period", "500")
}

func info(server *harness.Server) harness.Info {
	reply, _ := harness.Try(server.Addr, "INFO", "replication") // a failover closes connections
	return harness.ParseInfo(reply.Text)
}

// named returns the server that every running sentinel calls the master, or -1.
func (g *group) named() int {
	var answers []int
	for _, sentinel := range g.sentinels {
		reply, err := harness.Try(sentinel.Addr, "SENTINEL", "GET-MASTER-ADDR-BY-NAME", name)
		if err == nil {
			port, _ := strconv.Atoi(reply.Items[1].Text)
			answers = append(answers, slices.Index(g.ports, port))
		}
	}
	answers = slices.Compact(answers)
	if len(answers) != 1 {
		return -1
	}
	return answers[0]
}

func (g *group) isWhole(master int) bool {
	for i, server := range g.servers {
		state := info(server)
		if i == master && (state["role"] != "master" || state["durability"] == "quorum" && state["quorum_state"] != "serving") ||
			i != master && (state["master_link_status"] != "up" || state.Int("master_port") != int64(g.ports[master])) {
			return false
		}
	}
	return !slices.ContainsFunc(g.sentinels, func(sentinel *harness.Server) bool {
		own := harness.Show(sentinel.Do("SENTINEL", "MASTER", name))
		replicas := harness.Show(sentinel.Do("SENTINEL", "REPLICAS", name))
		return !strings.Contains(own, fmt.Sprint("num-other-sentinels ", sentinelCount-1)) || !strings.Contains(own, " flags master ") ||
			strings.Count(replicas, "master-link-status ok") != serverCount-1
	})
}

// mend undoes every fault, and returns the master once all agree on it.
func (g *group) mend() (master int) {
	g.network.heal()
	for _, server := range g.servers {
		server.Thaw()
		if !server.Running() {
			server.Restart()
		}
	}
	for _, sentinel := range g.sentinels {
		if !sentinel.Running() {
			sentinel.Restart()
			hurry(sentinel)
		}
	}
	harness.Eventually(g.t, "the group to be whole", func() bool {
		master = g.named()
		return master >= 0 && g.isWhole(master)
	})
	return master
}
