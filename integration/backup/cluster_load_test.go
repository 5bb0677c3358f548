package backup_test

import (
	"context"
	"fmt"
	"maps"
	"math/rand/v2"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
)

// One client writes in turn, so a restore must hold all that it was told of by then, and at most one write more.
func TestARestoreAmidMovesAndWritesHoldsExactlyTheWritesSoFar(t *testing.T) {
	t.Parallel()
	c := formCluster(t, 2, 0, t.TempDir(), logged)
	key := func(n int) string { return fmt.Sprint([]string{firstTag, lastTag, "key"}[n%3], n%60) }
	client := redis.NewClusterClient(&redis.ClusterOptions{Addrs: []string{c.nodes[0].Addr}, MaxRedirects: 100, ReadTimeout: -1})
	defer client.Close()
	var acknowledged []time.Time
	var writing sync.WaitGroup
	ctx, stop := context.WithCancel(context.Background())
	defer writing.Wait()
	defer stop()
	writing.Go(func() {
		for n := 0; ctx.Err() == nil; n++ {
			err := client.RPush(context.Background(), key(n), n).Err()
			if err != nil {
				t.Error(err)
				return
			}
			acknowledged = append(acknowledged, time.Now())
		}
	})
	for round := range 4 {
		from, to := c.nodes[round%2], c.nodes[1-round%2]
		beginMove(from, to)
		c.moveAtomically(to, from, "10000", "13000")
		if round == 2 {
			run(t, 0, words("cluster", "backup", from.Addr))
		}
		finishMove(from, to)
	}
	stop()
	writing.Wait()
	c.stop()

	listsAfter := func(writes int) map[string]string {
		elements, lists := map[string][]string{}, map[string]string{}
		for n := range writes {
			elements[key(n)] = append(elements[key(n)], fmt.Sprint(n))
		}
		for name, list := range elements {
			lists[name] = "[" + strings.Join(list, " ") + "]"
		}
		return lists
	}
	target := formCluster(t, 3, 0, "")
	for range 12 {
		last := rand.IntN(len(acknowledged))
		at := acknowledged[last].UnixMicro()
		to := fmt.Sprintf("%d.%06d", at/1e6, at%1e6)
		output := run(t, 0, target.restoring("--backup-dir", c.backups, "--replace", "--to", to))
		got := target.lists()
		if !maps.Equal(got, listsAfter(last+1)) && !maps.Equal(got, listsAfter(last+2)) {
			t.Fatalf("at %s, after write %d:\n%s\n%.2000v", to, last, output, got)
		}
	}
}
