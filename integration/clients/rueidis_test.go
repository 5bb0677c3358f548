package clients_test

import (
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/redis/rueidis"
	"github.com/redis/rueidis/rueidislock"

	"github.com/understudy-db/understudy/integration/internal/harness"
)

func rueidisOptions(server *harness.Server) rueidis.ClientOption {
	return rueidis.ClientOption{InitAddress: []string{server.Addr}, ConnWriteTimeout: harness.Patience}
}

func newRueidis(t *testing.T, options rueidis.ClientOption) rueidis.Client {
	client, err := rueidis.NewClient(options)
	succeeds(t, err)
	t.Cleanup(client.Close)
	return client
}

func TestRueidisCachesUntilInvalidated(t *testing.T) {
	for name, tracking := range map[string][]string{"opt-in": nil, "broadcast": {"PREFIX", "pr", "BCAST"}} {
		t.Run(name, func(t *testing.T) {
			server := harness.Start(t)
			options := rueidisOptions(server)
			options.ClientTrackingOptions = tracking
			client := newRueidis(t, options)
			read := func() rueidis.RedisResult {
				return client.DoCache(t.Context(), client.B().Get().Key("price").Cache(), time.Hour)
			}
			for _, change := range []struct {
				command []string
				want    string
			}{
				{[]string{"SET", "price", "1"}, "1"},
				{[]string{"EVAL", "redis.call('INCR', 'price')", "0"}, "2"},
				{[]string{"FLUSHALL"}, ""},
			} {
				server.Do(change.command...)
				harness.Eventually(t, "the new value is served from the cache", func() bool {
					result := read()
					value, _ := result.ToString()
					return value == change.want && result.IsCacheHit()
				})
			}
		})
	}
}

func TestRueidisPipelinesManyGoroutines(t *testing.T) {
	client, ctx := newRueidis(t, rueidisOptions(harness.Start(t))), t.Context()
	push := rueidis.NewLuaScript("return redis.call('RPUSH', KEYS[1], ARGV[1])")
	var group sync.WaitGroup
	for worker := range 20 {
		group.Go(func() {
			key := strconv.Itoa(worker)
			for i := range int64(50) {
				returns(t, i+1)(client.Do(ctx, client.B().Incr().Key(key).Build()).AsInt64())
			}
			returns(t, int64(1))(push.Exec(ctx, client, []string{"queue" + key}, []string{"job"}).AsInt64())
			returns(t, []string{"queue" + key, "job"})(client.Do(ctx, client.B().Blpop().Key("queue"+key).Timeout(0).Build()).AsStrSlice())
		})
	}
	group.Wait()
}

// The lock is scripts, and hears of its loss through tracking.
func TestRueidisLock(t *testing.T) {
	server := harness.Start(t)
	locker, err := rueidislock.NewLocker(rueidislock.LockerOption{
		ClientOption: rueidisOptions(server), KeyMajority: 1, KeyValidity: time.Hour, TryNextAfter: harness.Patience,
	})
	succeeds(t, err)
	defer locker.Close()
	held, release, err := locker.WithContext(t.Context(), "report")
	succeeds(t, err)
	defer release()
	if _, _, err := locker.TryWithContext(t.Context(), "report"); err == nil {
		t.Error("the lock was taken twice")
	}
	server.Do("FLUSHALL")
	harness.Eventually(t, "the holder learns that its lock is gone", func() bool { return held.Err() != nil })
}
