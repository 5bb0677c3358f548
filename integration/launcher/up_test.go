package launcher_test

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/redis/go-redis/v9"

	"github.com/understudy-db/understudy/integration/internal/harness"
)

func TestAGroupSurvivesItsMastersDeathAndARestart(t *testing.T) {
	t.Parallel()
	ctx, dir := t.Context(), t.TempDir()
	g := up(t, dir, freePorts(t)...)
	if len(g.byRole["replica"]) != 2 || len(g.sentinels()) != 3 {
		t.Fatalf("the table lists %v", g.byRole)
	}
	client := redis.NewFailoverClient(&redis.FailoverOptions{MasterName: "mymaster", SentinelAddrs: g.sentinels()})
	defer client.Close()
	for i := range 100 {
		if err := client.Set(ctx, fmt.Sprint("before:", i), i, 0).Err(); err != nil {
			t.Fatal(err)
		}
	}
	old := g.master()
	harness.Eventually(t, "both replicas to have the writes", func() bool {
		return client.Wait(ctx, 2, 0).Val() == 2
	})

	g.signal(old, syscall.SIGKILL)
	harness.Eventually(t, "writes to resume", func() bool { return client.Set(ctx, "after", "failover", 0).Err() == nil })
	g.WaitForLog("+switch-master mymaster 127.0.0.1 " + portOf(old.addr))
	harness.Eventually(t, "the old master to return as a replica", func() bool {
		reply, _ := harness.Try(old.addr, "GET", "after")
		return replication(old.addr)["master_link_status"] == "up" && reply.Text == "failover"
	})
	promoted := replication(old.addr)["master_port"]

	g.Stop()
	for _, member := range g.byRole["replica"] {
		if syscall.Kill(member.pid, 0) == nil {
			t.Errorf("%s outlived the launcher", member.name)
		}
	}
	g = up(t, dir)
	if got := portOf(g.master().addr); got != promoted {
		t.Errorf("the group resumed with its master on port %s, not %s", got, promoted)
	}
	harness.Eventually(t, "the client to reconnect", func() bool { return client.Ping(ctx).Err() == nil })
	if size, last, after := client.DBSize(ctx).Val(), client.Get(ctx, "before:99").Val(), client.Get(ctx, "after").Val(); size != 101 || last != "99" || after != "failover" {
		t.Errorf("found %d keys, %q and %q", size, last, after)
	}
	g.Signal(syscall.SIGINT)
	if status := g.Wait(); status != 0 {
		t.Errorf("Ctrl-C gave status %d", status)
	}
}

func TestTheClientFollowsAFailoverFromAFrozenMaster(t *testing.T) {
	t.Parallel()
	g := up(t, t.TempDir(), append(freePorts(t), "--name", "cache", "--replicas", "1")...)
	cli := func(arguments ...string) *harness.Process {
		flags := []string{"cli", "--sentinel", strings.Join(g.sentinels(), ","), "--name", "cache"}
		return harness.Spawn(t, exec.Command(harness.Binary(t), append(flags, arguments...)...))
	}
	subscriber, writer := cli("SUBSCRIBE", "news"), cli("-r", "-1", "-i", "0.05", "INCR", "counter")
	subscriber.WaitForLog("news")
	writer.WaitForLog("1\n2\n")

	g.signal(g.master(), syscall.SIGSTOP)
	writer.WaitForLog("the connection was lost")
	promoted := harness.Dial(t, g.byRole["replica"][0].addr)
	before := promoted.Must("GET", "counter").Text
	harness.Eventually(t, "the writer to move", func() bool { return promoted.Must("GET", "counter").Text != before })
	harness.Eventually(t, "the subscriber to move", func() bool { return promoted.Must("PUBLISH", "news", "hello").Int == 1 })
	subscriber.WaitForLog("hello")

	out, _ := harness.Run(t, harness.Binary(t), "tree", g.sentinels()[0])
	if !strings.Contains(out, "monitor") || !strings.Contains(out, "gossip") {
		t.Errorf("a sentinel's tree is:\n%s", out)
	}
}

func TestNoChildOutlivesAKilledLauncher(t *testing.T) {
	t.Parallel()
	g := up(t, t.TempDir(), append(freePorts(t), "--replicas", "1", "--sentinels", "1")...)
	g.Kill()
	g.waitUntilNothingListens()
}

func TestALoneMasterIsStartedAgainWithItsData(t *testing.T) {
	t.Parallel()
	g := up(t, t.TempDir(), append(freePorts(t), "--replicas", "0", "--sentinels", "0", "--down-after", "100ms")...)
	harness.Dial(t, g.master().addr).Must("SET", "key", "value")
	g.signal(g.master(), syscall.SIGKILL)
	g.WaitForLog("server-1 started again as the master")
	harness.Eventually(t, "the data to be back", func() bool {
		reply, _ := harness.Try(g.master().addr, "GET", "key")
		return reply.Text == "value"
	})
}

func TestAGroupMayBeMovedResizedAndEdited(t *testing.T) {
	t.Parallel()
	dir, moved := filepath.Join(t.TempDir(), "a b"), filepath.Join(t.TempDir(), "moved")
	g := up(t, dir, append(freePorts(t), "--replicas", "0", "--sentinels", "1")...)
	master := harness.Dial(t, g.master().addr)
	master.Must("SET", "key", "value")
	master.Must("CONFIG", "SET", "hz", "42")
	master.Must("CONFIG", "REWRITE")
	if out, status := harness.Run(t, harness.Binary(t), "up", "--dir", dir); status != 1 || !strings.Contains(out, "already running") {
		t.Errorf("a second launcher said %q", out)
	}
	g.Stop()
	if err := os.Rename(dir, moved); err != nil {
		t.Fatal(err)
	}
	g = up(t, moved, append(freePorts(t), "--replicas", "1")...)
	harness.Dial(t, g.master().addr).Expect("[hz 42]", "CONFIG", "GET", "hz")
	harness.Dial(t, g.byRole["replica"][0].addr).Expect("value", "GET", "key")
	harness.Dial(t, g.sentinels()[0]).Expect("[127.0.0.1 "+portOf(g.master().addr)+"]", "SENTINEL", "GET-MASTER-ADDR-BY-NAME", "mymaster")
}

func TestRefusalsNameTheFlag(t *testing.T) {
	t.Parallel()
	taken := harness.Ports(t, 3)
	squatter, err := net.Listen("tcp", harness.Addr(taken+1))
	if err != nil {
		t.Fatal(err)
	}
	defer squatter.Close()
	for _, c := range [][3]string{
		{"--port", strconv.Itoa(taken), fmt.Sprintf("port %d, which server-2 needs, is taken", taken+1)},
		{"--sentinel-port", strconv.Itoa(taken), fmt.Sprintf("port %d, which sentinel-2 needs, is taken", taken+1)},
		{"--replicas", "-1", "must be"},
		{"--name", "a b", "only letters"},
		{"--down-after", "2000", "missing unit"},
	} {
		out, status := harness.Run(t, harness.Binary(t), append(append([]string{"up"}, freePorts(t)...), c[0], c[1])...)
		if status != 1 || !strings.Contains(out, c[2]) || !strings.Contains(out, c[0]) {
			t.Errorf("%s %s: status %d after %q", c[0], c[1], status, out)
		}
	}
}
