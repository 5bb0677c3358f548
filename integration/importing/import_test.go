package importing_test

import (
	"fmt"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/understudy-db/understudy/integration/internal/harness"
)

const library = "#!lua name=%s\nredis.register_function('%[1]s', function() return %d end)"

// fillAllKinds writes small and large values of each type. The streams have a pending entry that is deleted.
func fillAllKinds(node *harness.Server, tag string) {
	const script = `local tag, size = KEYS[1], tonumber(ARGV[1])
		for i = 1, size do
			redis.call('rpush', tag..'list', i)
			redis.call('sadd', tag..'set', 'm'..i)
			redis.call('zadd', tag..'zset', i / 7, 'm'..i)
			redis.call('hset', tag..'hash', 'f'..i, i)
			redis.call('xadd', tag..'stream', i..'-1', 'f', i)
		end
		redis.call('pexpire', tag..'hash', 100000000)
		redis.call('set', tag..'string', string.rep('x', size * 200))
		redis.call('pfadd', tag..'hll', 'a')
		redis.call('xgroup', 'create', tag..'stream', 'g', '0')
		redis.call('xreadgroup', 'group', 'g', 'c', 'count', 2, 'streams', tag..'stream', '>')
		redis.call('xdel', tag..'stream', '1-1')`
	for _, size := range []string{"3", "8000"} {
		node.Do("EVAL", script, "1", "{"+tag+"}"+size, size)
	}
}

func TestAnImportSurvivesWhatHappensToRedis(t *testing.T) {
	t.Parallel()
	survivesTheSource(t, debian)
}

func TestAnImportSurvivesWhatHappensToAPeer(t *testing.T) {
	t.Parallel()
	harness.EachPeer(t, func(t *testing.T, peer harness.Peer) { survivesTheSource(t, harness.Options{Peer: peer}) })
}

func survivesTheSource(t *testing.T, kind harness.Options) {
	source, target := form(t, kind, 2, 1, "repl-backlog-size 16mb"), ours(t, 3, 0)
	source[1].Do("CONFIG", "SET", "repl-diskless-sync", "no")
	fillAllKinds(source[0], firstKey)
	fillAllKinds(source[1], lastKey)
	for _, master := range source[:2] {
		master.Do("FUNCTION", "LOAD", fmt.Sprintf(library, "early", 1))
	}
	if kind.Peer != "" {
		source[0].Do("HEXPIRE", "{bar}8000hash", "50000", "FIELDS", "1", "f7")
	}
	w := startWriter(t, source[0])
	i := startImport(t, source[0], target[0])
	target[0].Client().Expect("-"+readOnly, "SET", firstKey, "1")

	for _, master := range source[:2] {
		master.Do("FUNCTION", "LOAD", fmt.Sprintf(library, "late", 2))
	}
	source[0].Do("PFADD", "{bar}3hll", "b")
	source[0].Do("PFCOUNT", "{bar}3hll")
	source[0].Do("PUBLISH", "news", "none")
	source[0].Do("XREADGROUP", "GROUP", "g", "d", "COUNT", "1", "STREAMS", "{bar}3stream", ">")
	source[0].Do("XGROUP", "CREATE", "{bar}3stream", "other", "$")
	source[0].Do("BITOP", "NOT", "{bar}inverse", "{bar}3string")
	if kind.Peer != "" {
		source[0].Do("HSETEX", "{bar}3hash", "EX", "50000", "FIELDS", "1", "new", "1")
		source[0].Do("MSETEX", "2", "{bar}a", "1", "{bar}b", "2", "EX", "50000")
	}
	i.after(func() { source[0].Do("CLIENT", "KILL", "TYPE", "replica") }, "where the link broke.")
	source[2].WaitForInfo("master_link_status", "up")
	i.after(func() { promote(t, source[2]) }, "are now on "+source[2].Addr)
	w.goOn()
	i.awaitCaughtUp()
	i.expectNot("copied again")

	source[1].Do("FLUSHALL")
	w.goOn()
	i.after(func() { moveByKey(firstSlot, source[2], source[1]) }, "copied again")
	i.awaitCaughtUp()
	switch kind.Peer {
	case harness.Valkey:
		i.after(func() { source[1].Do("CLUSTER", "MIGRATESLOTS", "SLOTSRANGE", "12000", "13000", "NODE", id(source[2])) }, "copied again")
	case harness.Redis8:
		i.after(func() { source[2].Do("CLUSTER", "MIGRATION", "IMPORT", "12000", "13000") }, "copied again")
	}
	w.goOn()
	w.stop()
	i.finish()
	i.expectNot("Starting over")
	target[0].Client().Expect("OK", "SET", firstKey, "1")
	target[1].Client().Expect("2", "FCALL", "late", "0")
}

func TestASourceMasterThatCannotGoOnIsCopiedAgain(t *testing.T) {
	t.Parallel()
	source, target := form(t, debian, 2, 0), ours(t, 1, 0)
	// More than one step's worth is to be deleted from a shard that has other slots too.
	source[0].Do("DEBUG", "POPULATE", "40000", "{bar}")
	source[1].Do("SET", lastKey, "stays")
	i := startImport(t, source[1], target[0])
	i.after(func() { source[0].Restart() }, "copied again")
	harness.Eventually(t, "the source to serve", func() bool {
		_, err := harness.Try(source[0].Addr, "SET", firstKey, "new")
		return err == nil
	})
	i.finish()
	target[0].Client().Expect("2", "DBSIZE")
}

func TestAnImportSurvivesWhatHappensToTheTarget(t *testing.T) {
	t.Parallel()
	source, target := form(t, debian, 1, 0), ours(t, 2, 1, "gossip-key shared")
	w := startWriter(t, source[0])
	i := startImport(t, source[0], target[0])
	for range 3 {
		i.after(func() { target[1].Do("CLIENT", "KILL", "TYPE", "normal") }, "Going on with the target's")
		w.goOn()
	}

	// The replica is promoted without writes that its master has confirmed.
	target[2].Do("CONFIG", "SET", "masterauth", "wrong")
	target[2].Do("CLIENT", "KILL", "TYPE", "master")
	step := func(node *harness.Server) int64 { return node.Do("IMPORT", "STATUS").Items[5].Int }
	harness.Eventually(t, "the replica to fall behind", func() bool { return step(target[0]) > step(target[2])+20 })
	i.after(func() {
		target[0].Kill()
		promote(t, target[2], "TAKEOVER")
	}, "on "+target[2].Addr)
	i.target = target[1]
	w.goOn()
	w.stop()
	i.finish()
	i.expectNot("Starting over")

	// The replicas know that it is over.
	promote(t, target[3], "TAKEOVER")
	harness.Eventually(t, "the new master to take writes", func() bool {
		_, err := harness.Try(target[3].Addr, "SET", lastKey, "1")
		return err == nil
	})
}

func TestAnImportSurvivesAnElectionInAQuorumShard(t *testing.T) {
	t.Parallel()
	source, target := form(t, debian, 1, 0), ours(t, 1, 2, "appendonly yes", "durability quorum")
	w := startWriter(t, source[0])
	i := startImport(t, source[0], target[0])
	i.after(target[0].Kill, "Going on with the target's")
	i.target = target[1]
	w.goOn()
	w.stop()
	i.finish()
	i.expectNot("Starting over")
}

func TestAnImportStartsOverWhenTheTargetRestartsOrReshards(t *testing.T) {
	t.Parallel()
	source, target := form(t, debian, 1, 0), ours(t, 2, 0, "appendonly yes")
	w := startWriter(t, source[0])
	i := startImport(t, source[0], target[0])
	i.after(func() { target[1].Restart() }, "Starting over")
	i.awaitCaughtUp()
	i.after(func() { moveByKey(firstSlot, target[0], target[1]) }, "Starting over")
	i.awaitCaughtUp()
	i.after(func() { target[0].Do("CLUSTER", "MIGRATESLOTS", "SLOTSRANGE", "0", "4000", "NODE", id(target[1])) }, "Starting over")
	w.goOn()
	w.stop()
	i.finish()
}

func TestNothingExpiresAheadOfTheSource(t *testing.T) {
	t.Parallel()
	source, target := form(t, debian, 1, 0), ours(t, 1, 1)
	i := startImport(t, source[0], target[0])
	source[0].Do("DEBUG", "SET-ACTIVE-EXPIRE", "0")
	sees := func(node *harness.Server, key string) bool { return node.Do("EXISTS", key).Int == 1 }
	// The source extends a key in time, and the target hears of that too late.
	for extended := false; !extended; {
		soon := time.Now().Add(2 * time.Second)
		for _, key := range []string{"kept", "gone"} {
			source[0].Do("SET", key, "1", "PXAT", strconv.FormatInt(soon.UnixMilli(), 10))
		}
		harness.Eventually(t, "the keys to arrive", func() bool { return sees(target[0], "gone") || time.Now().After(soon) })
		i.Freeze()
		extended = source[0].Do("INCR", "kept").Int == 2 && source[0].Do("PERSIST", "kept").Int == 1
		if !extended {
			i.Thaw()
		}
	}
	harness.Eventually(t, "the keys to be hidden", func() bool { return !sees(target[0], "kept") && !sees(target[0], "gone") })
	i.Thaw()
	harness.Eventually(t, "the key to come back", func() bool { return target[0].Do("GET", "kept").Text == "2" })
	target[0].Client().Expect("2", "DBSIZE")
	i.finish()
	for _, node := range target {
		harness.Eventually(t, "expiry to go on", func() bool { return node.Do("DBSIZE").Int == 1 })
	}
}

func TestGivingUpLeavesTheTargetReadOnlyAndExpiryIsNoWrite(t *testing.T) {
	t.Parallel()
	source, target := form(t, debian, 1, 0), ours(t, 1, 0)
	source[0].Do("EVAL", "for i = 1, 2000 do redis.call('set', '{a}'..i, 1, 'px', 60 * i) end", "0")
	i := startImport(t, source[0], target[0], "--quiet-for", "1h")
	i.after(func() { i.Signal(syscall.SIGINT) }, "Finishing as soon as it is safe")
	i.Signal(syscall.SIGINT)
	i.expectFailure("stopped on request", "IMPORT CANCEL")
	i.expectNot("Safe to switch")
	target[0].Client().Expect("-"+readOnly, "SET", firstKey, "1")

	run(t, 0, importArguments(source[0], target[0], "--replace", "--finish", "--quiet-for", "1s"), "Safe to switch", "Finished")
	if !strings.Contains(source[0].Do("INFO", "keyspace").Text, "db0") {
		t.Error("it has waited for the last key to expire")
	}
}
