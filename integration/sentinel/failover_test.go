package sentinel_test

import (
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/understudy-db/understudy/integration/internal/harness"
)

func TestADeadMasterIsReplacedAndReturnsAsAReplica(t *testing.T) {
	t.Parallel()
	for title, l := range map[string]layout{
		"all ours":                       {replicas: 2},
		"our sentinels, Redis's servers": {replicas: 2, redisServers: true},
		"Redis's sentinels, our servers": {replicas: 2, redisSentinels: 3},
		"passwords everywhere": {
			serverConfig:   []string{"requirepass servers", "masterauth servers"},
			sentinelConfig: []string{"requirepass sentinels", option("auth-pass", "servers")},
		},
		"an ACL user and a host name": {
			serverConfig:   []string{"user watcher on >secret &__sentinel__:hello +multi +slaveof +ping +exec +subscribe +config|rewrite +role +publish +info +client|setname +client|kill +script|kill", "replica-announce-ip localhost"},
			sentinelConfig: []string{"sentinel resolve-hostnames yes", "sentinel announce-hostnames yes", option("auth-user", "watcher"), option("auth-pass", "secret")},
		},
	} {
		t.Run(title, func(t *testing.T) {
			t.Parallel()
			l.downAfterMs = 2000
			g := startGroup(t, l)
			old := g.servers[0]
			old.Do("SET", "key", "before")
			g.expectEverywhere("key", "before")
			old.Kill()
			master := g.awaitSuccessor(old)
			master.Do("APPEND", "key", " and after")
			old.Restart()
			g.awaitSuccessor(old)
			g.expectEverywhere("key", "before and after")
			harness.Eventually(t, "the old master's config file to be rewritten", func() bool {
				text, _ := os.ReadFile(old.ConfigFile)
				return strings.Contains(string(text), "replicaof ")
			})
		})
	}
}

// With one sentinel of three dead, the leader needs the report and the vote of the other kind.
func TestOurSentinelAndRedissElectEachOther(t *testing.T) {
	t.Parallel()
	for title, leader := range map[string]int{"ours leads": 0, "Redis's leads": 2} {
		t.Run(title, func(t *testing.T) {
			t.Parallel()
			g := startGroup(t, layout{redisSentinels: 1, downAfterMs: 2000})
			g.sentinels[1].Kill()
			g.sentinels[2-leader].Do("SENTINEL", "SET", name, "quorum", "9")
			g.servers[0].Kill()
			g.awaitSuccessor(g.servers[0])
			g.sentinels[leader].WaitForLog("+elected-leader")
			g.sentinels[2-leader].WaitForLog("+vote-for-leader " + g.sentinels[leader].Do("SENTINEL", "MYID").Text)
		})
	}
}

func TestASetIsReplacedOneByOneOnTheSameFiles(t *testing.T) {
	t.Parallel()
	g := startGroup(t, layout{redisSentinels: 3, redisServers: true})
	swap := func(i int, redis bool) {
		old := g.sentinels[i]
		id := old.Do("SENTINEL", "MYID").Text
		old.Stop()
		text, err := os.ReadFile(old.ConfigFile)
		if err != nil {
			t.Fatal(err)
		}
		options := harness.Options{Config: []string{string(text)}, Port: old.Port, Dir: old.Dir, Sentinel: true, Oracle: redis}
		g.sentinels[i] = harness.StartWith(t, options)
		g.sentinels[i].Client().Expect(id, "SENTINEL", "MYID")
		g.awaitAcquaintance()
	}
	for i := range g.sentinels {
		swap(i, false)
	}
	g.sentinels[0].WaitForInfo("sentinel_gossip_members", "2")
	forceFailover(t, g.sentinels[0])
	master := g.awaitSuccessor(g.servers[0])
	if swap(0, true); g.masterOf(g.sentinels[0]) != master {
		t.Error("Redis's sentinel did not find the new master in our file")
	}
}

func TestAMasterBackWithABlankDiskIsReplaced(t *testing.T) {
	t.Parallel()
	for title, command := range map[string][]string{"untouched": {"PING"}, "and written to": {"SET", "key", "stray"}} {
		t.Run(title, func(t *testing.T) {
			t.Parallel()
			g := startGroup(t, layout{replicas: 2})
			old := g.servers[0]
			old.Do("SET", "key", "precious")
			g.expectEverywhere("key", "precious")
			old.Kill()
			if err := os.RemoveAll(old.Dir); err != nil || os.Mkdir(old.Dir, 0o700) != nil {
				t.Fatal("could not blank the disk")
			}
			old.Restart()
			_, _ = ask(old, command...) // it may have been demoted already
			g.awaitSuccessor(old)
			g.expectEverywhere("key", "precious")
		})
	}
}

func TestAMasterWhoseDiskKeepsFailingIsReplaced(t *testing.T) {
	t.Parallel()
	g := startGroup(t, layout{downAfterMs: 2000, serverConfig: []string{"save 3600 1", "dbfilename blocked"}})
	old := g.servers[0]
	blocked := filepath.Join(old.Dir, "blocked")
	if os.RemoveAll(blocked) != nil || os.MkdirAll(filepath.Join(blocked, "in the way"), 0o700) != nil {
		t.Fatal("could not block the file")
	}
	old.Do("BGSAVE")
	for _, sentinel := range g.sentinels {
		sentinel.WaitForLog("+switch-master")
	}
	harness.Eventually(t, "the old master to step down", func() bool {
		reply, _ := ask(old, "ROLE")
		return len(reply.Items) > 0 && reply.Items[0].Text == "slave"
	})
	g.servers[1].Do("SET", "key", "value")
}

func TestADemotedMasterClosesItsClients(t *testing.T) {
	t.Parallel()
	g := startGroup(t, layout{})
	client := g.servers[0].Client()
	client.Must("PING")
	forceFailover(t, g.sentinels[0])
	g.awaitSuccessor(g.servers[0])
	if _, err := client.Receive(); err == nil || os.IsTimeout(err) {
		t.Fatalf("the connection stayed open: %v", err)
	}
}

func TestEventsScriptsAndTheTimeline(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	script, output := filepath.Join(dir, "note"), filepath.Join(dir, "noted")
	// It asks to be run again the first time.
	text := "#!/bin/sh\nmkdir " + dir + "/tried 2>/dev/null && exit 1\necho \"$#: $*\" >> " + output + "\n"
	if err := os.WriteFile(script, []byte(text), 0o700); err != nil {
		t.Fatal(err)
	}
	g := startServers(t, layout{downAfterMs: 2000})
	g.addSentinel(false).Do("SENTINEL", "SET", name, "quorum", "9")
	leader := g.addSentinel(false, "sentinel deny-scripts-reconfig no")
	leader.Do("SENTINEL", "DEBUG", "script-retry-delay", "10")
	leader.Do("SENTINEL", "SET", name, "notification-script", script, "client-reconfig-script", script)
	g.awaitAcquaintance()
	listener := leader.Client()
	listener.Must("SUBSCRIBE", "+switch-master")
	g.servers[0].Kill()

	move := "127.0.0.1 " + strconv.Itoa(g.servers[0].Port) + " 127.0.0.1 " + strconv.Itoa(g.servers[1].Port)
	if message, err := listener.Receive(); err != nil || message.Items[2].Text != name+" "+move {
		t.Fatalf("got %s, %v", harness.Show(message), err)
	}
	for _, line := range []string{"7: " + name + " leader start " + move, "2: +switch-master " + name + " " + move, " notification-script ", " client-reconfig-script "} {
		harness.Eventually(t, "a script to get "+line, func() bool {
			noted, _ := os.ReadFile(output)
			return strings.Contains(string(noted), line)
		})
	}
	rest := events(leader)
	for _, kind := range []string{"+sdown", "+sdown-report", "+odown", "+vote-for-leader", "+vote-report", "+elected-leader", "+promoted-slave", "+switch-master"} {
		at := slices.Index(rest, kind)
		if at < 0 {
			t.Fatalf("%s is missing or out of order in %v", kind, events(leader))
		}
		rest = rest[at:]
	}
}
