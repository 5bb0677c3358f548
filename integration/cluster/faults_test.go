package cluster_test

import (
	"net"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/understudy-db/understudy/integration/internal/harness"
)

func TestAMasterThatReturnsEmptyYieldsToItsReplica(t *testing.T) {
	t.Parallel()
	// The default node timeout is far longer than the restart, so no node sees a failure.
	c := form(t, 3, 1)
	writeReplicated(c[0], firstKey, "precious")
	c[0].Restart()
	if reply, err := c[0].Client().Do("GET", firstKey); err == nil {
		t.Fatalf("the empty master answered %s", harness.Show(reply))
	}
	awaitValue(t, c[3], firstKey, "precious")
	c[0].WaitForInfo("master_link_status", "up")
	c[0].Client().Expect("1", "DBSIZE")
}

func TestAMasterWithoutAMajorityRefusesWrites(t *testing.T) {
	t.Parallel()
	c := form(t, 3, 0, quick)
	client := c[0].Client()
	client.Must("SET", firstKey, "1")
	c[1].Freeze()
	c[2].Freeze()
	harness.Eventually(t, "the cluster to be down", func() bool { return state(c[0])["cluster_state"] == "fail" })
	client.Expect("-CLUSTERDOWN The cluster is down", "GET", firstKey)
	client.Must("CONFIG", "SET", "cluster-allow-reads-when-down", "yes")
	client.Expect("1", "GET", firstKey)
	client.Expect("-CLUSTERDOWN The cluster is down and only accepts read commands", "SET", firstKey, "2")

	// Two masters of three are a majority, though not full coverage.
	client.Must("CONFIG", "SET", "cluster-require-full-coverage", "no")
	c[1].Thaw()
	harness.Eventually(t, "a write", func() bool { _, err := client.Do("SET", firstKey, "2"); return err == nil })
	c[2].Thaw()
	c.settle(t)
}

func TestAFrozenMasterTakesNoWriteWhenItWakes(t *testing.T) {
	t.Parallel()
	c := form(t, 3, 1, quick)
	client := c[0].Client()
	writeReplicated(c[0], firstKey, "before")
	c[0].Freeze()
	awaitValue(t, c[3], firstKey, "before")
	if err := client.Send("SET", firstKey, "doomed"); err != nil {
		t.Fatal(err)
	}
	c[0].Thaw()
	if reply, _ := client.Receive(); !strings.HasPrefix(reply.Text, "MOVED") && !strings.HasPrefix(reply.Text, "CLUSTERDOWN") {
		t.Errorf("the replaced master answered %s", harness.Show(reply))
	}
}

func TestAClusterFindsItselfOnNewAddresses(t *testing.T) {
	t.Parallel()
	if listener, err := net.Listen("tcp", "127.0.0.2:0"); err != nil {
		harness.Missing(t, "127.0.0.2 is not a loopback address here")
	} else {
		listener.Close()
	}
	for _, way := range []string{"gossip-join", "host name"} {
		t.Run(way, func(t *testing.T) {
			t.Parallel()
			config := []string{"appendonly yes", "cluster-announce-hostname localhost"}
			if way == "gossip-join" {
				config = config[:1]
			}
			old := startNodes(t, 4, harness.Options{Config: append([]string{"bind 127.0.0.2"}, config...)})
			for _, node := range old {
				node.Addr = "127.0.0.2:" + strconv.Itoa(node.Port)
			}
			old.form(t, 1)
			writeReplicated(old[0], firstKey, "kept")
			for _, node := range old {
				node.Stop()
			}
			var c cluster
			for _, node := range old {
				options := harness.Options{Dir: node.Dir, Port: node.Port, Config: config}
				if way == "gossip-join" {
					if options.Port = 0; len(c) > 0 {
						options.Config = append(config, "gossip-join "+harness.Addr(c[0].Port+10000))
					}
				}
				c = append(c, startNodes(t, 1, options)...)
			}
			c.settle(t)
			awaitValue(t, c[0], firstKey, "kept")
			c[1].Client().Expect("-MOVED "+firstSlot+" "+c[0].Addr, "GET", firstKey)
			c[2].WaitForInfo("master_link_status", "up")
		})
	}
}

func TestANodeRefusesToStartOnABadFooting(t *testing.T) {
	t.Parallel()
	refuses := func(want string, options harness.Options) {
		t.Helper()
		options.Config = append(options.Config, "cluster-enabled yes")
		node := harness.Launch(t, options)
		if node.Wait() == 0 {
			t.Errorf("the node ended without an error")
		}
		mustContain(t, node.Log(), want)
	}
	running := startNodes(t, 1, harness.Options{})[0]
	refuses("already used by another node", harness.Options{Dir: running.Dir})
	refuses("could not open the cluster bus", harness.Options{Config: []string{"cluster-port " + strconv.Itoa(running.Port)}})

	damaged := filepath.Join(t.TempDir(), "nodes.conf")
	if err := os.WriteFile(damaged, []byte("half a line"), 0o600); err != nil {
		t.Fatal(err)
	}
	refuses("nodes.conf: line 1", harness.Options{Dir: filepath.Dir(damaged)})
	if kept, _ := os.ReadFile(damaged); string(kept) != "half a line" {
		t.Errorf("the damaged file became %q", kept)
	}

	alone := harness.Start(t)
	client := alone.Client()
	client.Must("SELECT", "3")
	client.Must("SET", "key", "value")
	client.Must("SAVE")
	alone.Stop()
	refuses("DB 3 has some", harness.Options{Dir: alone.Dir})
}
