package launcher_test

import (
	"fmt"
	"os"
	"path/filepath"
	"syscall"
	"testing"
	"time"

	"github.com/understudy-db/understudy/integration/internal/harness"
)

func write(t *testing.T, addr string, count int) *harness.Client {
	client := harness.Dial(t, addr)
	for i := range count {
		client.Must("SET", fmt.Sprint("key:", i), "value")
	}
	return client
}

// awaitWholeGroup waits for one master and its replicas, and returns how many keys they hold.
func (g *group) awaitWholeGroup() (keys string) {
	servers := append([]row{g.master()}, g.byRole["replica"]...)
	harness.Eventually(g.t, "one master with all the others in sync", func() bool {
		masters, linked, sizes := 0, 0, map[string]bool{}
		for _, server := range servers {
			info := replication(server.addr)
			if info["role"] == "master" {
				masters++
			}
			if info["master_link_status"] == "up" {
				linked++
			}
			size, _ := harness.Try(server.addr, "DBSIZE")
			keys = harness.Show(size)
			sizes[keys] = true
		}
		return masters == 1 && linked == len(servers)-1 && len(sizes) == 1
	})
	return keys
}

func TestTheOnlyCompleteCopyIsNotKeptDown(t *testing.T) {
	t.Parallel()
	g := up(t, t.TempDir(), append(freePorts(t), "--down-after", "5s")...)
	write(t, g.master().addr, 10).Expect("2", "WAIT", "2", "0")
	for _, replica := range g.byRole["replica"] {
		g.signal(replica, syscall.SIGKILL)
	}
	// The replicas are then due back before the master is.
	later := time.After(1500 * time.Millisecond)
	write(t, g.master().addr, 500)
	<-later
	g.signal(g.master(), syscall.SIGKILL)
	g.WaitForLog("server-1 started again")
	keys := g.awaitWholeGroup()
	if keys != "500" {
		t.Errorf("the group has %s of 500 keys", keys)
	}
}

func TestAGroupResumesFromTheFilesThatWin(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	g := up(t, dir, append(freePorts(t), "--replicas", "1", "--sentinels", "1")...)
	write(t, g.master().addr, 10).Expect("1", "WAIT", "1", "0")
	g.Stop()
	err := os.RemoveAll(filepath.Join(dir, "server-1"))
	if err != nil {
		t.Fatal(err)
	}
	g = up(t, dir)
	if g.master().name != "server-2" || g.awaitWholeGroup() != "10" {
		t.Errorf("the group resumed under %s with %s keys", g.master().name, g.awaitWholeGroup())
	}
	harness.Dial(t, g.sentinels()[0]).Expect("[127.0.0.1 "+portOf(g.master().addr)+"]", "SENTINEL", "GET-MASTER-ADDR-BY-NAME", "mymaster")
}
