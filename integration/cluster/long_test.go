package cluster_test

import (
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/understudy-db/understudy/integration/internal/harness"
)

func long(t *testing.T, target string) {
	if os.Getenv("UNDERSTUDY_LONG") == "" {
		t.Skip("run by make " + target)
	}
}

func cpuSeconds(node *harness.Server) float64 {
	info := node.Info("cpu")
	user, _ := strconv.ParseFloat(info["used_cpu_user"], 64)
	system, _ := strconv.ParseFloat(info["used_cpu_sys"], 64)
	return user + system
}

func TestThirtyNodesIdle(t *testing.T) {
	long(t, "cluster-idle")
	const settling, window = 10 * time.Second, time.Minute
	c := form(t, 15, 1)
	all := append(slices.Clone(c), harness.Start(t))
	time.Sleep(settling)
	percent := make([]float64, len(all))
	for i, node := range all {
		percent[i] = cpuSeconds(node)
	}
	time.Sleep(window)
	for i, node := range all {
		percent[i] = (cpuSeconds(node) - percent[i]) / window.Seconds() * 100
	}
	c.settle(t)
	slices.Sort(percent[:len(c)])
	t.Logf("percent of a core, over %v: least %.2f, median %.2f, most %.2f; a server outside cluster mode %.2f",
		window, percent[0], percent[len(c)/2], percent[len(c)-1], percent[len(c)])
}

func TestAHugeKeyMovesWithoutAFailure(t *testing.T) {
	long(t, "cluster-huge-key")
	const timeout, members = 3 * time.Second, 5_000_000
	c := form(t, 3, 1)
	client := c[0].Client()
	client.Timeout = 10 * time.Minute
	for first := 0; first < members; first += 10_000 {
		command := []string{"ZADD", firstKey}
		for i := first; i < first+10_000; i++ {
			command = append(command, strconv.Itoa(i*7919%members), fmt.Sprint("member-", i))
		}
		client.Must(command...)
	}
	client.Expect("1", "WAIT", "1", "0")
	for _, node := range c {
		node.Do("CONFIG", "SET", "cluster-node-timeout", strconv.FormatInt(timeout.Milliseconds(), 10))
	}
	c[1].Do("CLUSTER", "SETSLOT", firstSlot, "IMPORTING", id(c[0]))
	client.Must("CLUSTER", "SETSLOT", firstSlot, "MIGRATING", id(c[1]))
	source, target := watchPings(t, c[0]), watchPings(t, c[1])
	started := time.Now()
	client.Expect("OK", "MIGRATE", "127.0.0.1", strconv.Itoa(c[1].Port), firstKey, "0", "600000")
	t.Logf("MIGRATE took %v, with a node timeout of %v", time.Since(started), timeout)
	t.Logf("the slowest PING took %v on the source and %v on the target", source(), target())
	c[1].Do("CLUSTER", "SETSLOT", firstSlot, "NODE", id(c[1]))
	c[1].Client().Expect(strconv.Itoa(members), "ZCARD", firstKey)
	writeReplicated(c[1], "{bar}after", "1")
	for _, node := range c {
		if log := node.Log(); strings.Contains(log, "as failing") || strings.Contains(log, "has not answered") {
			t.Errorf("%s took the move for a failure", node.Addr)
		}
	}
}

// watchPings pings a node until the returned function is called, which gives the slowest reply.
func watchPings(t *testing.T, node *harness.Server) func() time.Duration {
	client, stop, result := node.Client(), make(chan struct{}), make(chan time.Duration, 1)
	go func() {
		var slowest time.Duration
		for {
			began := time.Now()
			_, _ = client.Do("PING")
			slowest = max(slowest, time.Since(began))
			select {
			case <-time.After(time.Millisecond):
			case <-t.Context().Done():
				return
			case <-stop:
				result <- slowest
				return
			}
		}
	}()
	return func() time.Duration {
		close(stop)
		return <-result
	}
}
