package persistence_test

import (
	"fmt"
	"math/rand/v2"
	"os"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/understudy-db/understudy/integration/internal/harness"
)

// counter is a client that counts up in two keys at once, and knows what was acknowledged.
type counter struct {
	key          string
	acknowledged int64
}

func (c *counter) countUntilKilled(client *harness.Client, total *atomic.Int64) {
	defer client.Close()
	const script = "redis.call('HSET', KEYS[2], ARGV[1] % 500, ARGV[2]) redis.call('INCR', KEYS[1]) return redis.call('HINCRBY', KEYS[2], 'count', 1)"
	for {
		padding := strings.Repeat("x", rand.IntN(1<<rand.IntN(14)))
		if _, err := client.Do("EVAL", script, "2", c.key, c.key+":hash", fmt.Sprint(c.acknowledged), padding); err != nil {
			return
		}
		c.acknowledged++
		total.Add(1)
	}
}

func (c *counter) verify(t *testing.T, client *harness.Client, kill int) {
	plain, _ := strconv.ParseInt(client.Must("GET", c.key).Text, 10, 64)
	inHash, _ := strconv.ParseInt(client.Must("HGET", c.key+":hash", "count").Text, 10, 64)
	if plain != inHash || plain < c.acknowledged || plain > c.acknowledged+1 {
		t.Fatalf("after kill %d, %s is at %d and %d, with %d acknowledged", kill, c.key, plain, inHash, c.acknowledged)
	}
	c.acknowledged = plain
}

// Rewrites follow one another without pause, so that kills land in all their steps.
func TestKillsLoseNoAcknowledgedWrite(t *testing.T) {
	t.Parallel()
	kills, err := strconv.Atoi(os.Getenv("UNDERSTUDY_KILLS"))
	if err != nil {
		kills = 12
	}
	s := harness.Start(t, "appendonly yes")
	counters := []*counter{{key: "a"}, {key: "b"}, {key: "c"}, {key: "d"}}
	var total atomic.Int64
	duringRewrite := 0
	for kill := range kills {
		var clients sync.WaitGroup
		for _, c := range counters {
			client := s.Client()
			clients.Go(func() { c.countUntilKilled(client, &total) })
		}
		control, rewriting := s.Client(), false
		for enough, deadline := total.Load()+1+rand.Int64N(150), time.Now().Add(harness.Patience); total.Load() < enough; {
			if time.Now().After(deadline) {
				t.Fatal("the writers have stopped")
			}
			_, err := control.Do("BGREWRITEAOF")
			rewriting = err != nil
			time.Sleep(time.Duration(rand.IntN(3000)) * time.Microsecond)
		}
		s.Kill()
		clients.Wait()
		if _ = control.Close(); rewriting {
			duringRewrite++
		}
		s.Restart("--appendfsync", []string{"always", "everysec", "no"}[kill%3], "--aof-use-rdb-preamble", []string{"yes", "no"}[kill%2])
		checker := s.Client()
		for _, c := range counters {
			c.verify(t, checker, kill)
		}
		_ = checker.Close()
	}
	t.Logf("%d kills, %d just after a rewrite was seen running; %d acknowledged writes", kills, duringRewrite, total.Load())
}
