package sentinel_test

import (
	"net"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/understudy-db/understudy/integration/internal/harness"
	"github.com/understudy-db/understudy/proto/resp"
)

// counter increments a key on the master from several connections, and counts the acknowledgements.
type counter struct {
	acknowledged atomic.Int64
	stopped      atomic.Bool
	writers      sync.WaitGroup
}

func startCounter(t *testing.T, servers []*harness.Server) *counter {
	c := &counter{}
	t.Cleanup(c.stop)
	for range 4 {
		c.writers.Go(func() {
			for i := 0; !c.stopped.Load(); i++ {
				c.writeUntilRefused(servers[i%len(servers)])
			}
		})
	}
	return c
}

func (c *counter) writeUntilRefused(server *harness.Server) {
	defer time.Sleep(5 * time.Millisecond) // a client's pause before it tries the next server
	conn, err := net.Dial("tcp", server.Addr)
	if err != nil {
		return
	}
	client := resp.NewClient(conn, harness.Patience)
	defer client.Close()
	for !c.stopped.Load() {
		if _, err := client.Do("INCR", "counter"); err != nil {
			return
		}
		c.acknowledged.Add(1)
	}
}

func (c *counter) stop() {
	c.stopped.Store(true)
	c.writers.Wait()
}

func (c *counter) awaitProgress(t *testing.T) {
	target := c.acknowledged.Load() + 500
	harness.Eventually(t, "writes", func() bool { return c.acknowledged.Load() > target })
}

func (c *counter) expectAllOn(t *testing.T, master *harness.Server) {
	c.stop()
	if stored, _ := strconv.ParseInt(master.Do("GET", "counter").Text, 10, 64); stored < c.acknowledged.Load() {
		t.Fatalf("%d writes were acknowledged and %d survive", c.acknowledged.Load(), stored)
	}
}

func TestARequestedFailoverUnderLoadLosesNothing(t *testing.T) {
	t.Parallel()
	for title, redis := range map[string]bool{"our servers": false, "Redis's servers": true} {
		t.Run(title, func(t *testing.T) {
			t.Parallel()
			g := startGroup(t, layout{redisServers: redis})
			load, master := startCounter(t, g.servers), g.servers[0]
			for i := range 3 {
				load.awaitProgress(t)
				g.awaitAcquaintance()
				forceFailover(t, g.sentinels[i])
				master = g.awaitSuccessor(master)
				g.sentinels[i].WaitForLog("+handover-caught-up")
			}
			load.awaitProgress(t)
			load.expectAllOn(t, master)
		})
	}
}

func TestSIGTERMHandsOverWithoutLoss(t *testing.T) {
	t.Parallel()
	g := startGroup(t, layout{})
	old := g.servers[0]
	harness.Eventually(t, "the sentinels to listen for a handover", func() bool {
		return old.Do("PUBSUB", "NUMSUB", "__sentinel__:handover").Items[1].Int == 3
	})
	load := startCounter(t, g.servers)
	load.awaitProgress(t)
	old.Signal(syscall.SIGTERM)
	if status := old.Wait(); status != 0 {
		t.Fatalf("the master exited with status %d", status)
	}
	master := g.awaitSuccessor(old)
	if !slices.ContainsFunc(g.sentinels, func(s *harness.Server) bool { return strings.Contains(s.Log(), "it is shutting down") }) {
		t.Fatal("no sentinel heard the request")
	}
	load.awaitProgress(t)
	load.expectAllOn(t, master)
}
