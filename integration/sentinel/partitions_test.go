package sentinel_test

import (
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/understudy-db/understudy/integration/internal/harness"
)

type site struct {
	*lan
	servers, sentinels []*host
	master             *host
	writes             int
}

func (s *site) named(sentinel *host) *host {
	reply := sentinel.ask("SENTINEL", "GET-MASTER-ADDR-BY-NAME", name)
	for _, server := range s.servers {
		if len(reply.Items) == 2 && reply.Items[0].Text == server.ip {
			return server
		}
	}
	return nil
}

func (s *site) awaitFailover(sentinels ...*host) {
	s.t.Helper()
	for _, sentinel := range sentinels {
		harness.Eventually(s.t, sentinel.ip+" to name a new master", func() bool { return s.named(sentinel) != s.master })
	}
}

// settle waits for one master that everyone agrees on, writes to it, and compares the digests.
func (s *site) settle() {
	s.t.Helper()
	harness.Eventually(s.t, "one master, known to all", func() bool {
		s.master = s.named(s.sentinels[0])
		return s.master != nil && !slices.ContainsFunc(s.sentinels, func(sentinel *host) bool {
			described := fields(sentinel.ask("SENTINEL", "MASTER", name))
			return described["ip"] != s.master.ip || described["flags"] != "master" || described["num-slaves"] != "2" ||
				!strings.HasPrefix(sentinel.ask("SENTINEL", "CKQUORUM", name).Text, "OK 3") || sentinel.info()["sentinel_gossip_members"] != "2"
		}) && !slices.ContainsFunc(s.servers, func(server *host) bool {
			info := server.info()
			return server != s.master && (info["master_host"] != s.master.ip || info["master_link_status"] != "up")
		})
	})
	s.writes++
	harness.Eventually(s.t, "a write", func() bool { return s.master.ask("SET", "key"+strconv.Itoa(s.writes), "value").Text == "OK" })
	harness.Eventually(s.t, "equal digests of all the writes", func() bool {
		digest := s.master.ask("DEBUG", "DIGEST").Text
		return len(digest) == 40 && !slices.ContainsFunc(s.servers, func(server *host) bool {
			return server.ask("DEBUG", "DIGEST").Text != digest || server.ask("DBSIZE").Int != int64(s.writes)
		})
	})
}

func TestPartitions(t *testing.T) {
	t.Parallel()
	failovers, longPartition := 2, time.Duration(0)
	if os.Getenv("UNDERSTUDY_LONG") != "" {
		failovers, longPartition = 20, time.Minute
	}
	s := &site{lan: newLAN(t)}
	for i := range 3 {
		config := []string{"appendonly yes", `save ""`, "enable-debug-command yes", "repl-diskless-sync-delay 0"}
		if i > 0 {
			config = append(config, "replicaof "+s.servers[0].ip+" 6379")
		}
		s.servers = append(s.servers, s.add("server", config...))
	}
	for range 3 {
		// With a quorum of 1, only the need for a majority holds a lone sentinel back.
		s.sentinels = append(s.sentinels, s.add("sentinel",
			option("monitor", s.servers[0].ip+" 6379 1"), option("down-after-milliseconds", 1500), option("failover-timeout", 3000)))
	}
	s.settle()

	t.Log("a partitioned master, which goes on taking writes")
	s.isolate(s.master)
	s.master.ask("SET", "doomed", "write")
	s.awaitFailover(s.sentinels...)
	s.heal()
	s.settle()

	t.Log("a minority of the sentinels cut off with a replica")
	loner := s.sentinels[0]
	replica := s.servers[slices.IndexFunc(s.servers, func(server *host) bool { return server != s.master })]
	seen := len(loner.Log())
	s.isolate(loner, replica)
	harness.Eventually(t, "the lone sentinel to lose an election", func() bool { return strings.Contains(loner.Log()[seen:], "-failover-abort-not-elected") })
	if replica.info()["role"] != "slave" || s.named(loner) != s.master {
		t.Fatal("a minority failed over")
	}
	s.heal()
	s.settle()

	t.Log("a long partition of the master and one sentinel")
	began := time.Now()
	s.isolate(s.master, loner)
	s.awaitFailover(s.sentinels[1:]...)
	harness.Eventually(t, "the gossip to give the other side up", func() bool { return loner.info()["sentinel_gossip_members"] == "0" })
	time.Sleep(longPartition - time.Since(began))
	s.heal()
	s.awaitFailover(loner)
	s.settle()

	t.Log("a frozen master")
	s.master.Freeze()
	s.awaitFailover(s.sentinels...)
	s.master.Thaw()
	s.settle()

	t.Log(failovers, "failovers in a row")
	for range failovers {
		s.master.Kill()
		s.awaitFailover(s.sentinels...)
		s.master.start()
		s.settle()
	}
}

func TestProtectedModeTurnsAwayAnotherHost(t *testing.T) {
	t.Parallel()
	l := newLAN(t)
	protected := l.add("sentinel", "protected-mode yes")
	open := l.add("sentinel")
	joiner := l.add("sentinel", "loglevel verbose", "gossip-join "+protected.ip+":26379 "+open.ip+":26379")
	joiner.WaitForLog("Gossip could not join " + protected.ip)
	harness.Eventually(t, "the open sentinel to be joined", func() bool { return open.info()["sentinel_gossip_members"] == "1" })
	expect(t, protected.info()["sentinel_gossip_members"], "0")
	output, _ := harness.Run(t, "nsenter", "--net", "--target", open.namespace, harness.Binary(t), "cli", "-h", protected.ip, "-p", "26379", "PING")
	if !strings.Contains(output, "DENIED") {
		t.Fatalf("got %q", output)
	}
}

func TestGossipBehindAFirewallThatDropsUDP(t *testing.T) {
	t.Parallel()
	s := &site{lan: newLAN(t)}
	s.master = s.add("server", "repl-diskless-sync-delay 0")
	s.servers = []*host{s.master, s.add("server", "replicaof "+s.master.ip+" 6379")}
	for range 3 {
		// With a key, nothing but gossip can carry the votes.
		s.sentinels = append(s.sentinels, s.add("sentinel", "gossip-key shared"))
		s.ip(s.hosts[len(s.hosts)-1].namespace, "rule add ipproto udp table 9", "route add default dev lo table 9")
	}
	for _, sentinel := range s.sentinels {
		sentinel.ask("SENTINEL", "MONITOR", name, s.master.ip, "6379", "3")
		sentinel.ask("SENTINEL", "SET", name, "down-after-milliseconds", "8000", "failover-timeout", "3000")
	}
	for _, sentinel := range s.sentinels {
		harness.Eventually(t, "the whole group to be known", func() bool { return strings.HasSuffix(sentinel.info()["master0"], "slaves=1,sentinels=3") })
	}
	// Down-after is long enough for memberlist to give up on members that it cannot probe.
	s.master.Kill()
	s.awaitFailover(s.sentinels...)
}
