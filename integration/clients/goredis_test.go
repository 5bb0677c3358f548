// Package clients_test points real client libraries and tools at the server.
package clients_test

import (
	"errors"
	"fmt"
	"reflect"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/understudy-db/understudy/integration/internal/harness"
)

// returns checks the two results of a client's call: returns(t, want)(call()).
func returns[T any](t *testing.T, want T) func(T, error) {
	return func(got T, err error) {
		t.Helper()
		if err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("got %#v and error %v, want %#v", got, err, want)
		}
	}
}

func succeeds(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestGoRedis(t *testing.T) {
	server := harness.Start(t, "user app on >secret ~* &* +@all")
	for _, protocol := range []int{2, 3} {
		client := redis.NewClient(&redis.Options{
			Addr: server.Addr, Protocol: protocol, DB: protocol, Username: "app", Password: "secret", ClientName: "orders",
			ReadTimeout: harness.Patience, DialTimeout: harness.Patience,
		})
		t.Cleanup(func() { client.Close() })
		for name, test := range map[string]func(*testing.T, *redis.Client){
			"types": goRedisTypes, "streams": goRedisStreams, "optimistic locking": goRedisWatch,
			"scripts": goRedisScripts, "messages": goRedisMessages, "introspection": goRedisIntrospection,
		} {
			t.Run(fmt.Sprintf("RESP%d/%s", protocol, name), func(t *testing.T) { test(t, client) })
		}
	}
}

func goRedisTypes(t *testing.T, client *redis.Client) {
	ctx := t.Context()
	returns(t, true)(client.SetNX(ctx, "lock", "mine", time.Hour).Result())
	returns(t, false)(client.SetNX(ctx, "lock", "yours", time.Hour).Result())
	returns(t, []any{"mine", nil})(client.MGet(ctx, "lock", "missing").Result())
	_, err := client.Pipelined(ctx, func(pipe redis.Pipeliner) error {
		pipe.HSet(ctx, "user", "name", "Ann", "age", 30)
		pipe.ZAdd(ctx, "scores", redis.Z{Score: 0.1, Member: "a"}, redis.Z{Score: 2, Member: "b"})
		pipe.RPush(ctx, "jobs", "one")
		pipe.GeoAdd(ctx, "places", &redis.GeoLocation{Name: "Palermo", Longitude: 13.361389, Latitude: 38.115556})
		return nil
	})
	succeeds(t, err)
	returns(t, map[string]string{"name": "Ann", "age": "30"})(client.HGetAll(ctx, "user").Result())
	returns(t, []redis.Z{{Score: 0.1, Member: "a"}, {Score: 2, Member: "b"}})(client.ZRangeWithScores(ctx, "scores", 0, -1).Result())
	returns(t, redis.RankScore{Rank: 1, Score: 2})(client.ZRankWithScore(ctx, "scores", "b").Result())
	returns(t, []string{"jobs", "one"})(client.BLPop(ctx, 0, "jobs").Result())
	returns(t, []string{"sqc8b49rny0"})(client.GeoHash(ctx, "places", "Palermo").Result())
	if err := client.Get(ctx, "missing").Err(); !errors.Is(err, redis.Nil) {
		t.Errorf("a missing key gave %v", err)
	}
	keys := client.Scan(ctx, 0, "pla*", 1).Iterator()
	found := slices.Collect(keys.Vals(ctx))
	returns(t, []string{"places"})(found, keys.Err())
}

func goRedisStreams(t *testing.T, client *redis.Client) {
	ctx := t.Context()
	succeeds(t, client.XGroupCreateMkStream(ctx, "events", "workers", "$").Err())
	id := client.XAdd(ctx, &redis.XAddArgs{Stream: "events", MaxLen: 100, Approx: true, Values: []string{"kind", "login"}}).Val()
	messages := []redis.XMessage{{ID: id, Values: map[string]any{"kind": "login"}}}
	returns(t, []redis.XStream{{Stream: "events", Messages: messages}})(
		client.XReadGroup(ctx, &redis.XReadGroupArgs{Group: "workers", Consumer: "ann", Streams: []string{"events", ">"}}).Result())
	claimed, _, err := client.XAutoClaim(ctx, &redis.XAutoClaimArgs{Stream: "events", Group: "workers", Consumer: "bob", Start: "0"}).Result()
	returns(t, messages)(claimed, err)
	full, err := client.XInfoStreamFull(ctx, "events", 10).Result()
	succeeds(t, err)
	returns(t, "bob")(full.Groups[0].Pending[0].Consumer, nil)
	consumers, err := client.XInfoConsumers(ctx, "events", "workers").Result()
	returns(t, 2)(len(consumers), err)
	returns(t, int64(1))(client.XAck(ctx, "events", "workers", id).Result())
}

func goRedisWatch(t *testing.T, client *redis.Client) {
	const workers, each = 4, 20
	ctx := t.Context()
	increment := func(tx *redis.Tx) error {
		n, _ := tx.Get(ctx, "total").Int()
		_, err := tx.TxPipelined(ctx, func(pipe redis.Pipeliner) error { return pipe.Set(ctx, "total", n+1, 0).Err() })
		return err
	}
	var group sync.WaitGroup
	for range workers {
		group.Go(func() {
			for done := 0; done < each; {
				if err := client.Watch(ctx, increment, "total"); err == nil {
					done++
				} else if !errors.Is(err, redis.TxFailedErr) {
					t.Error(err)
					return
				}
			}
		})
	}
	group.Wait()
	returns(t, workers*each)(client.Get(ctx, "total").Int())
}

func goRedisScripts(t *testing.T, client *redis.Client) {
	ctx := t.Context()
	succeeds(t, client.ScriptFlush(ctx).Err())
	// Run tries EVALSHA first, and knows NOSCRIPT.
	add := redis.NewScript("return redis.call('INCRBY', KEYS[1], ARGV[1])")
	returns(t, 2)(add.Run(ctx, client, []string{"sum"}, 2).Int())
	returns(t, 5)(add.Run(ctx, client, []string{"sum"}, 3).Int())
	returns(t, "lib")(client.FunctionLoadReplace(ctx, "#!lua name=lib\nredis.register_function('echo', function(_, args) return args[1] end)").Result())
	returns(t, "hello")(client.FCall(ctx, "echo", nil, "hello").Text())
	libraries, err := client.FunctionList(ctx, redis.FunctionListQuery{}).Result()
	succeeds(t, err)
	returns(t, "echo")(libraries[0].Functions[0].Name, nil)
}

func goRedisMessages(t *testing.T, client *redis.Client) {
	ctx := t.Context()
	subscription := client.PSubscribe(ctx, "news.*")
	defer subscription.Close()
	_, err := subscription.Receive(ctx)
	succeeds(t, err)
	succeeds(t, subscription.Ping(ctx))
	returns(t, int64(1))(client.Publish(ctx, "news.sport", "goal").Result())
	returns(t, &redis.Message{Channel: "news.sport", Pattern: "news.*", Payload: "goal"})(subscription.ReceiveMessage(ctx))
	succeeds(t, subscription.PUnsubscribe(ctx))
	_, err = subscription.Receive(ctx)
	succeeds(t, err)
}

func goRedisIntrospection(t *testing.T, client *redis.Client) {
	ctx := t.Context()
	self, err := client.ClientInfo(ctx).Result()
	succeeds(t, err)
	returns(t, []any{"orders", "app", client.Options().DB})([]any{self.Name, self.User, self.DB}, nil)
	commands, err := client.Command(ctx).Result()
	succeeds(t, err)
	returns(t, []any{true, int8(1)})([]any{commands["get"].ReadOnly, commands["get"].FirstKeyPos}, nil)
	returns(t, map[string]string{"maxmemory": "0"})(client.ConfigGet(ctx, "maxmemory").Result())
	info, err := client.InfoMap(ctx).Result()
	returns(t, "master")(info["Replication"]["role"], err)
	succeeds(t, client.SlowLogGet(ctx, 10).Err())
}
