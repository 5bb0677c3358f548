package cluster_test

import (
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/understudy-db/understudy/integration/internal/harness"
)

const benchRounds = 5

// startPair starts two masters, of which the first has all slots.
func startPair(t *testing.T, peer harness.Peer) cluster {
	c := startNodes(t, 2, harness.Options{Peer: peer, Config: []string{"cluster-allow-replica-migration no"}})
	c[0].Do("CLUSTER", "ADDSLOTSRANGE", "0", "16383")
	c[0].Do("CLUSTER", "MEET", "127.0.0.1", strconv.Itoa(c[1].Port))
	c.settle(t)
	harness.Eventually(t, "the handshake", func() bool { return line(c[0], id(c[1])) != nil })
	return c
}

// timeMove moves slots one way in even rounds and back in odd ones. The time ends when both sides
// report success and the source has deleted its keys.
func (c cluster) timeMove(t *testing.T, round int, first, last string) time.Duration {
	from, to := c[round%2], c[1-round%2]
	clients, target := []*harness.Client{from.Client(), to.Client()}, id(to)
	began := time.Now()
	clients[0].Must("CLUSTER", "MIGRATESLOTS", "SLOTSRANGE", first, last, "NODE", target)
	for _, client := range clients {
		for done := false; !done; time.Sleep(2 * time.Millisecond) {
			move := harness.Show(client.Must("CLUSTER", "GETSLOTMIGRATIONS").Items[0])
			if strings.Contains(move, "state failed") {
				t.Fatal(move)
			}
			done = strings.Contains(move, "state success") && client.Info("cluster")["slot_hidden_keys"] == ""
		}
	}
	took := time.Since(began)
	c.settle(t)
	return took
}

func median(times []time.Duration) time.Duration {
	return slices.Sorted(slices.Values(times))[len(times)/2]
}

func TestTimeAThirdOfAMillionKeys(t *testing.T) {
	long(t, "cluster-moves")
	pairs := []cluster{startPair(t, ""), startPair(t, harness.Valkey)}
	var times [2][]time.Duration
	for _, c := range pairs {
		c[0].Do("DEBUG", "POPULATE", "1000000", "key", "64")
	}
	for round := range benchRounds {
		for i, c := range pairs {
			times[i] = append(times[i], c.timeMove(t, round, "0", "5460").Round(time.Millisecond))
			if c.keyCount() != 1_000_000 {
				t.Fatalf("%d keys are left", c.keyCount())
			}
		}
	}
	ours, theirs := median(times[0]), median(times[1])
	t.Logf("Understudy %v %v, Valkey %v %v: %.2f of its time", ours, times[0], theirs, times[1], ours.Seconds()/theirs.Seconds())
}

func TestTimeRepliesWhileAHugeHashMoves(t *testing.T) {
	long(t, "cluster-moves")
	const fields, writers = 1_000_000, 4
	for name, peer := range map[string]harness.Peer{"Understudy": "", "Valkey": harness.Valkey} {
		t.Run(name, func(t *testing.T) {
			c := startPair(t, peer)
			client := c[0].Client()
			for first := 0; first < fields; first += 1000 {
				client.Must("EVAL", "for i = ARGV[1], ARGV[1] + 999 do redis.call('HSET', KEYS[1], 'field' .. i, i) end", "1", firstKey, strconv.Itoa(first))
			}
			var took, slowest []time.Duration
			var writes atomic.Int64
			for round := range benchRounds {
				var stop atomic.Bool
				var group sync.WaitGroup
				worst := make([]time.Duration, writers)
				for w := range worst {
					clients := []*harness.Client{c[round%2].Client(), c[1-round%2].Client()}
					group.Go(func() {
						for !stop.Load() {
							began, field := time.Now(), "field"+strconv.Itoa(rand.IntN(fields))
							reply, err := clients[0].Do("HSET", firstKey, field, "changed")
							for strings.HasPrefix(reply.Text, "MOVED") {
								slices.Reverse(clients)
								reply, err = clients[0].Do("HSET", firstKey, field, "changed")
							}
							if err != nil || reply.Text != "0" {
								t.Errorf("HSET gave %s: %v", reply.Text, err)
								return
							}
							worst[w] = max(worst[w], time.Since(began))
							writes.Add(1)
						}
					})
				}
				took = append(took, c.timeMove(t, round, firstSlot, firstSlot).Round(time.Millisecond))
				stop.Store(true)
				group.Wait()
				slowest = append(slowest, slices.Max(worst).Round(100*time.Microsecond))
			}
			t.Logf("moves %v; slowest reply of each, its redirect included, %v; %d writes", took, slowest, writes.Load())
		})
	}
}
