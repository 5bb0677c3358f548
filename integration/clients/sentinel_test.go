package clients_test

import (
	"fmt"
	"strconv"
	"testing"

	"github.com/redis/go-redis/v9"

	"github.com/understudy-db/understudy/integration/internal/harness"
)

// watchedPair starts a master, its replica, and a sentinel that is ready to swap them.
func watchedPair(t *testing.T) (master, replica, sentinel *harness.Server) {
	master = harness.Start(t)
	replica = harness.Start(t, fmt.Sprint("replicaof 127.0.0.1 ", master.Port))
	replica.WaitForInfo("master_link_status", "up")
	sentinel = harness.StartSentinel(t, fmt.Sprint("sentinel monitor orders 127.0.0.1 ", master.Port, " 1"))
	sentinel.WaitForLog("+slave ")
	return master, replica, sentinel
}

func TestClientsFollowAFailover(t *testing.T) {
	_, replica, sentinel := watchedPair(t)
	ctx := t.Context()
	first := redis.NewFailoverClient(&redis.FailoverOptions{
		MasterName: "orders", SentinelAddrs: []string{sentinel.Addr}, ReadTimeout: harness.Patience, DialTimeout: harness.Patience,
	})
	defer first.Close()
	options := rueidisOptions(sentinel)
	options.Sentinel.MasterSet = "orders"
	second := newRueidis(t, options)
	writers := map[string]func(value string) error{
		"go-redis": func(value string) error { return first.Append(ctx, "go-redis", value).Err() },
		"rueidis": func(value string) error {
			return second.Do(ctx, second.B().Append().Key("rueidis").Value(value).Build()).Error()
		},
	}
	for _, write := range writers {
		succeeds(t, write("before"))
	}
	harness.Eventually(t, "SENTINEL FAILOVER to be taken", func() bool {
		_, err := harness.Try(sentinel.Addr, "SENTINEL", "FAILOVER", "orders")
		return err == nil
	})
	sentinel.WaitForLog("+failover-end")
	for name, write := range writers {
		harness.Eventually(t, name+" to find the new master", func() bool { return write(" and after") == nil })
		replica.Client().Expect("before and after", "GET", name)
	}
	returns(t, "master")(replica.Info()["role"], nil)
}

func TestPythonRedisFollowsAFailover(t *testing.T) {
	script := pythonScript(t, "redis", "testdata/use_sentinel.py")
	_, replica, sentinel := watchedPair(t)
	runScript(t, script, strconv.Itoa(sentinel.Port), strconv.Itoa(replica.Port))
}
