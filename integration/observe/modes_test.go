package observe_test

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/understudy-db/understudy/integration/internal/harness"
)

func TestStatusAndThePageShowTheVoters(t *testing.T) {
	t.Parallel()
	group := up(t, "--durability", "quorum")
	master, replica := group.byRole["master"][0], group.byRole["replica"][0]
	client := harness.Dial(t, master.addr)
	client.Must("SET", "key", "value")
	committed := client.Info("replication").Int("quorum_commit_offset")
	r := awaitReport(t, "a serving quorum", faultless(6), replica.addr)
	var voters []string
	for _, voter := range r.Groups[0].Quorum.Voters {
		voters = append(voters, voter.Address)
	}
	if q := r.Groups[0].Quorum; q.State != "serving" || committed == 0 || q.CommitOffset < committed || len(voters) != 3 || !slices.Contains(voters, replica.addr) {
		t.Errorf("offset %d had committed, and status says %+v", committed, q)
	}
	if text, _ := status(t, master.addr); !holdsAll(text, "VOTER", "Durability quorum: serving", "commit offset") {
		t.Errorf("got\n%s", text)
	}
	(&observed{t: t, url: "http://" + master.admin}).await("/metrics", 200, []string{"understudy_quorum_ok 1", "understudy_quorum_voters 3"})

	page := open(t, harness.RequireTool(t, "chromium"), group.page)
	page.await("#topology", 1, "Durability quorum serving: 3 voters", "commit offset")
	page.await(card(replica.addr, ""), 1, "voter")
	check(t, syscall.Kill(master.pid, syscall.SIGKILL))
	page.await(`.failover[data-outcome="promoted"]`, 1, "fences the voters")
	page.await("#summary", 1, "Healthy")
	page.checkLayouts("quorum")
}

func TestStatusAndThePageShowACluster(t *testing.T) {
	t.Parallel()
	var nodes []*observed
	for i := range 4 {
		node := server(t, "cluster-enabled yes", "cluster-node-timeout 2000", "appendonly yes")
		if nodes = append(nodes, node); i < 3 {
			node.Do("CLUSTER", "ADDSLOTSRANGE", fmt.Sprint(i*16384/3), fmt.Sprint((i+1)*16384/3-1))
		}
		if i > 0 {
			node.Do("CLUSTER", "MEET", "127.0.0.1", fmt.Sprint(nodes[0].Port))
		}
	}
	master, other, replica := nodes[0], nodes[1], nodes[3]
	id := master.Do("CLUSTER", "MYID").Text
	harness.Eventually(t, "the replica to follow", func() bool {
		_, err := harness.Try(replica.Addr, "CLUSTER", "REPLICATE", id)
		return err == nil
	})
	harness.Eventually(t, "every node to know of the replica", func() bool {
		return !slices.ContainsFunc(nodes, func(n *observed) bool { return !strings.Contains(n.Do("CLUSTER", "NODES").Text, "slave "+id) })
	})
	r := awaitReport(t, "a healthy cluster", func(r report) bool {
		return r.Healthy && len(r.Groups) == 3 && slices.Equal(r.Groups[0].Replicas, []string{replica.Addr})
	}, other.Addr)
	if r.Cluster.State != "ok" || r.finds("config-drift") {
		t.Errorf("got %+v", r)
	}
	if text, _ := status(t, replica.Addr); !regexp.MustCompile(regexp.QuoteMeta(master.Addr) + ` +master .* 0-5460\n`).MatchString(text) {
		t.Errorf("got\n%s", text)
	}

	page := open(t, harness.RequireTool(t, "chromium"), other.url)
	page.await("#summary", 1, "Healthy", "cluster of 3 shards")
	page.await(".slots rect", 3)
	page.await(card(replica.Addr, `[data-role="replica"]`), 1)
	master.Kill()
	page.await(".changes", 1, "is unreachable", fmt.Sprintf(":%d became a master", replica.Port))
	awaitReport(t, "a failed node", func(r report) bool {
		return r.finds("cluster-node-failed") && r.Groups[0].Master == replica.Addr
	}, other.Addr)
	master.Restart()
	page.await(card(master.Addr, `[data-role="replica"][data-state="ok"]`), 1)
	page.await("#summary", 1, "Healthy")
	page.checkLayouts("cluster")
}
