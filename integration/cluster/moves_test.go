package cluster_test

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/understudy-db/understudy/integration/internal/harness"
	"github.com/understudy-db/understudy/proto/resp"
)

// latestMove returns the newest entry of CLUSTER GETSLOTMIGRATIONS.
func latestMove(node *harness.Server) harness.Info {
	move, moves := harness.Info{}, node.Do("CLUSTER", "GETSLOTMIGRATIONS").Items
	for i := 0; len(moves) > 0 && i < len(moves[0].Items); i += 2 {
		move[moves[0].Items[i].Text] = moves[0].Items[i+1].Text
	}
	return move
}

func startMove(from, to *harness.Server, first, last string) {
	from.Do("CLUSTER", "MIGRATESLOTS", "SLOTSRANGE", first, last, "NODE", id(to))
}

// awaitMove waits for a node's latest move to reach a state, and returns its message.
func awaitMove(t *testing.T, node *harness.Server, want string) string {
	t.Helper()
	var move harness.Info
	harness.Eventually(t, "the move to be "+want, func() bool {
		move = latestMove(node)
		state := move["state"]
		if state != want && (state == "success" || state == "failed" || state == "cancelled") {
			t.Fatalf("the move is %s: %s", state, move["message"])
		}
		return state == want
	})
	return move["message"]
}

// stall keeps moves of a master from being handed over, for as long as its replica is frozen.
func stall(t *testing.T, source, target, replica *harness.Server) {
	t.Helper()
	replica.Freeze()
	startMove(source, target, firstSlot, firstSlot)
	awaitMove(t, target, "replicating")
}

func tagged(name string) string { return "{" + firstKey + "}" + name }

func fillSlot(client *harness.Client) {
	client.Must("SET", tagged("string"), "text", "PXAT", "4102444800000")
	client.Must("XADD", tagged("stream"), "1-1", "a", "b")
	client.Must("XGROUP", "CREATE", tagged("stream"), "group", "0")
	client.Must("XREADGROUP", "GROUP", "group", "reader", "STREAMS", tagged("stream"), ">")
	client.Must("EVAL", `for i = 1, 20000 do
		redis.call('HSET', KEYS[1], i, i) redis.call('RPUSH', KEYS[2], i) redis.call('ZADD', KEYS[3], i / 7, i) redis.call('SADD', KEYS[4], 'm' .. i)
	end`, "4", tagged("hash"), tagged("list"), tagged("zset"), tagged("set"))
	client.Must("HPEXPIREAT", tagged("hash"), "4102444800000", "FIELDS", "1", "5")
}

func TestSlotsMoveWithAllThatIsInThem(t *testing.T) {
	t.Parallel()
	c := form(t, 2, 1, "requirepass secret", "masterauth secret", "appendonly yes")
	client := c[0].Client()
	fillSlot(client)
	client.Must("FUNCTION", "LOAD", "#!lua name=library\nredis.register_function('one', function() return 1 end)")
	digest := c[0].Do("DEBUG", "DIGEST").Text
	blocked, subscriber, watcher := c[0].Client(), c[0].Client(), c[0].Client()
	subscriber.Must("SSUBSCRIBE", firstKey)
	watcher.Must("WATCH", tagged("string"))
	if blocked.Send("BLPOP", tagged("empty"), "0") != nil {
		t.Fatal("could not send")
	}
	c[0].WaitForInfo("blocked_clients", "1")

	move := c[1].Do("CLUSTER", "MIGRATION", "IMPORT", "5000", "5100").Text
	awaitMove(t, c[1], "success")
	mustContain(t, harness.Show(c[0].Do("CLUSTER", "MIGRATION", "STATUS", "ID", move)), "slots 5000-5100 source "+id(c[0])+" dest "+id(c[1])+" operation migrate state completed")
	moved := "-MOVED " + firstSlot + " " + c[1].Addr
	client.Expect(moved, "GET", tagged("string"))
	client.Expect("0", "DBSIZE")
	expectNext(t, blocked, moved)
	expectNext(t, subscriber, "[sunsubscribe "+firstKey+" 0]")
	harness.Eventually(t, "the keys to be deleted", func() bool { return strings.Contains(c[2].Info("replication")["position"], "empty") })
	watcher.Must("MULTI")
	watcher.Expect("nil", "EXEC")

	c[3].Stop()
	c[1].Stop()
	c[1].Restart()
	c[3].Restart()
	c.settle(t)
	for _, node := range []*harness.Server{c[1], c[3]} {
		node.Client().Expect(digest, "DEBUG", "DIGEST")
	}
	client = c[1].Client()
	client.Expect("1", "FCALL", "one", "0")
	client.Expect("[4102444800000]", "HPEXPIRETIME", tagged("hash"), "FIELDS", "1", "5")
	client.Expect("[1 1-1 1-1 [[reader 1]]]", "XPENDING", tagged("stream"), "group")
}

func TestWritersSeeOnlyMovedWhileSlotsGoToAndFro(t *testing.T) {
	t.Parallel()
	c := form(t, 2, 0, "save 3600 1")
	fillSlot(c[0].Client())
	var stop atomic.Bool
	var writers sync.WaitGroup
	var counts [4]int
	for w := range counts {
		clients := []*harness.Client{c[0].Client(), c[1].Client()}
		writers.Go(func() {
			for at := 0; !stop.Load(); {
				reply, err := clients[at].Do("EVAL", "redis.call('RPUSH', KEYS[2], 'x') return redis.call('HINCRBY', KEYS[1], ARGV[1], 1)",
					"2", tagged("hash"), tagged("list"), "writer"+strconv.Itoa(w))
				refusal, _ := errors.AsType[resp.ServerError](err)
				switch {
				case strings.HasPrefix(string(refusal), "MOVED"):
					at = 1 - at
				case err != nil || reply.Text != strconv.Itoa(counts[w]+1):
					t.Errorf("after %d writes: %s, %v", counts[w], reply.Text, err)
					return
				default:
					counts[w]++
				}
			}
		})
	}
	for round := range 6 {
		from, to := c[round%2], c[1-round%2]
		_, _ = harness.Try(from.Addr, "BGSAVE", "SCHEDULE")
		startMove(from, to, "5000", "5100")
		awaitMove(t, from, "success")
	}
	stop.Store(true)
	writers.Wait()
	c[0].Client().Expect(strconv.Itoa(20000+counts[0]+counts[1]+counts[2]+counts[3]), "LLEN", tagged("list"))
}

func TestArrivingKeysAreHiddenAndGoWithACancelledMove(t *testing.T) {
	t.Parallel()
	c := form(t, 2, 1)
	source, target := c[0].Client(), c[1].Client()
	source.Must("SET", firstKey, "1")
	stall(t, c[0], c[1], c[2])
	target.Expect("0", "DBSIZE")
	target.Expect("[]", "KEYS", "*")
	target.Expect("[0 []]", "SCAN", "0")
	target.Expect("nil", "RANDOMKEY")
	target.Expect("[]", "CLUSTER", "GETKEYSINSLOT", firstSlot, "1")
	target.Must("ASKING")
	target.Expect("-MOVED "+firstSlot+" "+c[0].Addr, "GET", firstKey)
	_, err := source.Do("CLUSTER", "SETSLOT", firstSlot, "MIGRATING", id(c[1]))
	mustContain(t, fmt.Sprint(err), "is in an atomic move")

	source.Expect("OK", "CLUSTER", "CANCELSLOTMIGRATIONS")
	awaitMove(t, c[1], "cancelled")
	source.Expect("-ERR No migrations ongoing", "CLUSTER", "CANCELSLOTMIGRATIONS")
	source.Expect("1", "DEL", firstKey)
	c[2].Thaw()
	startMove(c[0], c[1], firstSlot, firstSlot)
	awaitMove(t, c[0], "success")
	target.Expect("nil", "GET", firstKey)
}

func TestAFlushOnEitherSideEndsAMove(t *testing.T) {
	t.Parallel()
	c := form(t, 2, 1)
	source := c[0].Client()
	source.Must("SET", firstKey, "1")
	stall(t, c[0], c[1], c[2])
	c[1].Do("FLUSHALL")
	mustContain(t, awaitMove(t, c[0], "failed"), "flushed")
	source.Expect("1", "GET", firstKey)

	startMove(c[0], c[1], firstSlot, firstSlot)
	harness.Eventually(t, "the second move", func() bool { return latestMove(c[1])["state"] == "replicating" })
	source.Must("FLUSHALL")
	mustContain(t, awaitMove(t, c[1], "failed"), "flushed")
	source.Expect("nil", "GET", firstKey)
}

func TestAMoveEndsByItselfWhenASideRestarts(t *testing.T) {
	t.Parallel()
	for side, name := range []string{"source", "target"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			c := form(t, 2, 1, "appendonly yes", "aof-use-rdb-preamble "+[]string{"yes", "no"}[side], "repl-restart-wait 0")
			c[0].Do("SET", firstKey, "1")
			stall(t, c[0], c[1], c[2])
			c[side].Do("BGREWRITEAOF")
			c[side].WaitForInfo("aof_rewrites", "1")
			c[side].WaitForInfo("aof_rewrite_in_progress", "0")
			c[side].Restart()
			c[2].Thaw()
			awaitMove(t, c[0], "failed")
			awaitMove(t, c[1], "failed")
			c.settle(t)
			awaitValue(t, c[0], firstKey, "1")
			c[1].Client().Expect("0", "DBSIZE")
			startMove(c[0], c[1], firstSlot, firstSlot)
			awaitMove(t, c[0], "success")
			awaitValue(t, c[1], firstKey, "1")
		})
	}
}

func TestAMoveThatCannotWorkNamesTheWayOut(t *testing.T) {
	t.Parallel()
	c := form(t, 2, 0, "gossip-key shared")
	source := c[0].Client()
	source.Must("SET", firstKey, strings.Repeat("x", 1<<20))
	source.Expect("-ERR Slots are not served by this node.", "CLUSTER", "MIGRATESLOTS", "SLOTSRANGE", lastSlot, lastSlot, "NODE", id(c[1]))
	source.Expect("-ERR Slot range 2-3 overlaps with previous range 1-2.", "CLUSTER", "MIGRATESLOTS", "SLOTSRANGE", "1", "2", "2", "3", "NODE", id(c[1]))
	source.Expect("-ERR this node is already the owner of the slot range", "CLUSTER", "MIGRATION", "IMPORT", "1", "2")
	source.Expect("-ERR the slot 1 is served by this node", "TRIMSLOTS", "RANGES", "1", "1", "2")
	_, err := source.Do("CLUSTER", "SYNCSLOTS", id(c[1]), "DATA", "*1\r\n$8\r\nFLUSHALL\r\n")
	mustContain(t, fmt.Sprint(err), "no such move")

	c[1].Do("CONFIG", "SET", "maxmemory", "1")
	startMove(c[0], c[1], firstSlot, firstSlot)
	mustContain(t, awaitMove(t, c[0], "failed"), "Raise the target's maxmemory")
	target := id(c[1])
	c[1].Do("CONFIG", "SET", "maxmemory", "0", "requirepass", "secret")
	source.Must("CLUSTER", "MIGRATESLOTS", "SLOTSRANGE", firstSlot, firstSlot, "NODE", target)
	mustContain(t, awaitMove(t, c[0], "failed"), "Set masterauth")

	source.Expect("OK", "CLUSTER", "FLUSHSLOT", firstSlot)
	source.Expect("0", "DBSIZE")
}
