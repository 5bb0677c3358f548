package cluster_test

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/understudy-db/understudy/integration/internal/harness"
)

// load is go-redis's cluster client, appending numbers to lists.
type load struct {
	t      *testing.T
	client *redis.ClusterClient
	keys   []string
	// acknowledged has, for each key, the numbers that were.
	acknowledged [][]string
	counts       []atomic.Int64
	failures     atomic.Int64
	stop         func()
}

func startLoad(t *testing.T, c cluster, keys []string) *load {
	l := &load{
		t: t, keys: keys, acknowledged: make([][]string, len(keys)), counts: make([]atomic.Int64, len(keys)),
		client: redis.NewClusterClient(&redis.ClusterOptions{
			Addrs: c.addrs(), ReadTimeout: harness.Patience, MaxRedirects: 16, ClusterStateReloadInterval: time.Second,
		}),
	}
	t.Cleanup(func() { l.client.Close() })
	var stopping atomic.Bool
	var writers sync.WaitGroup
	const writerCount = 3
	for first := range writerCount {
		writers.Go(func() {
			for number := 0; !stopping.Load(); number++ {
				for i := first; i < len(keys); i += writerCount {
					if l.client.RPush(context.Background(), keys[i], number).Err() != nil {
						l.failures.Add(1)
						continue
					}
					l.acknowledged[i] = append(l.acknowledged[i], strconv.Itoa(number))
					l.counts[i].Add(1)
				}
			}
		})
	}
	l.stop = func() { stopping.Store(true); writers.Wait() }
	t.Cleanup(l.stop)
	l.progress()
	return l
}

// progress waits until every key has taken more writes.
func (l *load) progress() {
	for i := range l.keys {
		before := l.counts[i].Load()
		harness.Eventually(l.t, "writes to "+l.keys[i], func() bool { return l.counts[i].Load() > before+1 })
	}
}

// finish returns the number of acknowledged writes, and how many of them are not there.
func (l *load) finish() (written, lost int) {
	l.progress()
	l.stop()
	for i, key := range l.keys {
		stored, err := l.client.LRange(context.Background(), key, 0, -1).Result()
		if err != nil {
			l.t.Fatal(err)
		}
		slices.Sort(stored)
		for _, number := range l.acknowledged[i] {
			if _, found := slices.BinarySearch(stored, number); !found {
				lost++
			}
		}
		written += len(l.acknowledged[i])
	}
	l.t.Logf("%d writes acknowledged, %d of them lost, %d failed", written, lost, l.failures.Load())
	return written, lost
}

func TestGoRedisLosesNothingInAReshard(t *testing.T) {
	t.Parallel()
	harness.RequireTool(t, "redis-cli")
	c := form(t, 3, 0)
	// The lowest slots are the ones that move.
	const moved = 20
	var keys []string
	for client, i := c[0].Client(), 0; len(keys) < 30; i += 1000 {
		for j := range 1000 {
			_ = client.Send("CLUSTER", "KEYSLOT", strconv.Itoa(i+j))
		}
		for j := range 1000 {
			reply, _ := client.Receive()
			if slot, _ := strconv.Atoi(reply.Text); slot < moved {
				keys = append(keys, fmt.Sprintf("{%d}a", i+j), fmt.Sprintf("{%d}b", i+j))
			}
		}
	}
	l := startLoad(t, c, keys)
	for _, move := range [][2]int{{0, 1}, {1, 2}, {2, 0}} {
		manage(t, "reshard", c[0].Addr, "--cluster-from", id(c[move[0]]), "--cluster-to", id(c[move[1]]),
			"--cluster-slots", strconv.Itoa(moved), "--cluster-pipeline", "1")
		c.settle(t)
		c[move[1]].Client().Expect(strconv.Itoa(len(keys)), "DBSIZE")
	}
	if _, lost := l.finish(); lost > 0 || l.failures.Load() > 0 {
		t.Error("writes were lost or refused")
	}
}

func TestGoRedisWritesThroughFailovers(t *testing.T) {
	t.Parallel()
	c := form(t, 3, 1, quick, "appendonly yes")
	keys := []string{firstKey, "c", lastKey}

	manual := startLoad(t, c, keys)
	c[3].Do("CLUSTER", "FAILOVER")
	c[0].WaitForInfo("master_link_status", "up")
	if _, lost := manual.finish(); lost > 0 {
		t.Error("a manual failover lost writes")
	}
	for _, key := range keys {
		manual.client.Del(t.Context(), key)
	}

	l := startLoad(t, c, keys)
	writeReplicated(c[3], "{bar}kept", "yes")
	c[3].Kill()
	c[0].WaitForInfo("role", "master")
	// Replication is asynchronous, so the last writes before the death may be gone.
	l.finish()
	awaitValue(t, c[0], "{bar}kept", "yes")

	c[3].Restart()
	c[3].WaitForInfo("master_link_status", "up")
	c.settle(t)
}
