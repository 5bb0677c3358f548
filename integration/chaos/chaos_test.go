// Package chaos_test fails real groups and clusters over under load, and checks what their clients saw.
package chaos_test

import (
	"math/rand/v2"
	"os"
	"strconv"
	"testing"

	"github.com/redis/go-redis/v9"

	"github.com/understudy-db/understudy/integration/internal/harness"
)

func TestMain(m *testing.M) {
	redis.SetLogger(quietLog{})
	m.Run()
}

// run is a group under load.
type run struct {
	*group
	clients *clients
}

// fault strikes a whole group. Unless it says otherwise, it lasts until there is a new master.
type fault struct {
	name       string
	strike     func(r run, master int, replicas []int)
	mayRecover bool
}

var faults = []fault{
	{name: "isolate the master", strike: func(r run, master int, replicas []int) {
		r.network.cut(master, append(replicas, sentinelParty)...)
	}},
	{name: "kill the master while one replica lags", strike: func(r run, master int, replicas []int) {
		r.network.cut(master, replicas[0])
		r.awaitAnswers()
		r.servers[master].Kill()
	}},
	{name: "freeze the master", strike: func(r run, master int, _ []int) { r.servers[master].Freeze() }},
	{name: "cut the master off from the sentinels only", strike: func(r run, master int, _ []int) {
		r.network.cut(master, sentinelParty)
	}},
	{name: "kill every server and restart the replicas", strike: func(r run, master int, replicas []int) {
		r.killServers()
		for _, replica := range replicas {
			r.servers[replica].Restart()
		}
	}},
	{name: "kill the master and a sentinel", strike: func(r run, master int, _ []int) {
		r.servers[master].Kill()
		r.sentinels[rand.IntN(sentinelCount)].Kill()
	}},
	{name: "cut the master off from its replicas and kill it", strike: func(r run, master int, replicas []int) {
		r.network.cut(master, replicas...)
		before := info(r.servers[master]).Int("master_repl_offset")
		harness.Eventually(r.t, "its stream to go on", func() bool {
			state := info(r.servers[master])
			return state.Int("master_repl_offset") > before+200 || state["quorum_state"] != "serving" && state["durability"] == "quorum"
		})
		r.servers[master].Kill()
	}},
	{name: "ask two sentinels for a failover at once", mayRecover: true, strike: func(r run, _ int, _ []int) {
		for _, i := range rand.Perm(sentinelCount)[:2] {
			_, _ = harness.Try(r.sentinels[i].Addr, "SENTINEL", "FAILOVER", name) // the second may be refused
		}
	}},
	{name: "kill every server", mayRecover: true, strike: func(r run, _ int, _ []int) { r.killServers() }},
}

func (r run) killServers() {
	for _, i := range rand.Perm(serverCount) {
		r.servers[i].Kill()
	}
}

func (r run) awaitAnswers() { r.clients.awaitAnswers(r.t) }

// wantedFailovers returns UNDERSTUDY_FAILOVERS, or else the quick share.
func wantedFailovers(quick int) int {
	n, err := strconv.Atoi(os.Getenv("UNDERSTUDY_FAILOVERS"))
	if err != nil {
		return quick
	}
	return n
}

// endure takes a group through failovers, and returns the keys whose histories are not linearizable.
func endure(t *testing.T, durability string, failovers int) []string {
	failovers = wantedFailovers(failovers)
	r := run{group: startGroup(t, durability)}
	master := r.mend()
	r.clients = startClients(t, func(id int) router { return oneMaster{connect(r.group, id)} })
	struck, done := 0, 0
	for ; done < failovers; struck++ {
		r.awaitAnswers()
		f, old := faults[struck%len(faults)], master
		replicas := []int{(old + 1) % serverCount, (old + 2) % serverCount}
		rand.Shuffle(len(replicas), func(i, j int) { replicas[i], replicas[j] = replicas[j], replicas[i] })
		t.Logf("after %d failovers: %s", done, f.name)
		f.strike(r, old, replicas)
		if !f.mayRecover {
			harness.Eventually(t, "a new master", func() bool { return r.named() != old && r.named() >= 0 })
			r.awaitAnswers()
		}
		master = r.mend()
		if master != old {
			done++
		}
	}
	r.awaitAnswers()
	history := r.clients.finish()
	rejected := check(t, history)
	answered := int(r.clients.answered.Load())
	t.Logf("durability %s: %d faults, %d failovers, %d operations answered and %d writes unanswered; %d of %d keys not linearizable",
		durability, struck, done, answered, len(history)-answered, len(rejected), keyCount)
	return rejected
}

func TestQuorumIsLinearizable(t *testing.T) {
	t.Parallel()
	rejected := endure(t, "quorum", 5)
	if len(rejected) > 0 {
		t.Errorf("not linearizable: %v", rejected)
	}
}

func TestAsyncIsNot(t *testing.T) {
	t.Parallel()
	rejected := endure(t, "async", 2)
	if len(rejected) == 0 {
		t.Error("the check accepts a group that acknowledges writes on an isolated master")
	}
}
