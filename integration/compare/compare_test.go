// Package compare_test runs "understudy compare" and "understudy check-move" on real servers and files.
package compare_test

import (
	"encoding/json"
	"fmt"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/understudy-db/understudy/integration/internal/harness"
)

// tool runs the binary, and checks its exit status and that its output has some texts.
func tool(t *testing.T, arguments []string, wantStatus int, wants ...string) string {
	t.Helper()
	output, status := harness.Run(t, harness.Binary(t), arguments...)
	if status != wantStatus {
		t.Errorf("%v exited with %d, not %d:\n%s", arguments, status, wantStatus, output)
	}
	for _, want := range wants {
		if !strings.Contains(output, want) {
			t.Errorf("%v printed no %q:\n%s", arguments, want, output)
		}
	}
	return output
}

func compare(arguments ...string) []string {
	return append([]string{"compare", "--settle", "50ms"}, arguments...)
}

func run(client *harness.Client, commands ...string) {
	for _, command := range commands {
		client.Must(strings.Fields(command)...)
	}
}

const library = "#!lua name=lib\nredis.register_function('f', function() return %d end)"

// fill writes every type, small and in several pieces.
func fill(server *harness.Server) {
	client := server.Client()
	client.Must("EVAL", `for i = 1, 700 do
		redis.call('SET', 'key' .. i, i)
		redis.call('RPUSH', 'list', i)
		redis.call('SADD', 'set', 'm' .. i)
		redis.call('ZADD', 'zset', i / 10, i)
		redis.call('HSET', 'hash', i, i)
		redis.call('PFADD', 'hll', i)
		for _, name in ipairs{'entries', 'position', 'owner', 'consumers', 'last'} do
			redis.call('XADD', name, i .. '-1', 'f', i)
		end
	end`, "0")
	for _, name := range []string{"entries", "position", "owner", "consumers", "last"} {
		run(client, "XGROUP CREATE "+name+" g 0", "XREADGROUP GROUP g c COUNT 600 STREAMS "+name+" >")
	}
	client.Must("SET", "", "")
	client.Must("FUNCTION", "LOAD", fmt.Sprintf(library, 1))
	run(client, "SETRANGE long 200000 x", "SET timed v PXAT 4102444800000", "SET kind v", "SELECT 3", "SET other v")
}

func TestEveryKindOfDifferenceIsFound(t *testing.T) {
	t.Parallel()
	a, b := harness.StartOracle(t), harness.Start(t, "hll-sparse-max-bytes 0")
	fill(a)
	fill(b)
	a.Do("PFCOUNT", "hll")
	b.Do("PEXPIREAT", "timed", "4102444800400")
	before := b.Info()["rdb_changes_since_last_save"]
	tool(t, compare(a.Addr, b.Addr), 0, "No differences.", "keys: 715")
	if b.Info()["rdb_changes_since_last_save"] != before {
		t.Error("comparing wrote")
	}

	client := b.Client()
	client.Must("SET", "\xff\x1b[2J\n", "v")
	client.Must("FUNCTION", "LOAD", "REPLACE", fmt.Sprintf(library, 2))
	run(client, "DEL key7", "LSET list 650 x", "SREM set m1", "SADD set x", "ZINCRBY zset 1e-9 699", "HSET hash 3 x",
		"PFADD hll a b c d e f", "SETRANGE long 150000 y", "PERSIST timed", "DEL kind", "SADD kind v", "XDEL entries 690-1",
		"XGROUP SETID position g 5-1", "XCLAIM owner g d 0 590-1", "XGROUP CREATECONSUMER consumers g d", "XSETID last 900-0",
		"SELECT 9", "SET extra v")
	tool(t, compare(a.Addr, b.Addr), 1, "Differences: 17.",
		`db 0 "key7": only in A`, `db 9 "extra": only in B`, `db 0 "\xff\x1b[2J\n": only in B`,
		`"list": the list's`, `"set": the set's`, `"zset": the zset's`, `"hash": the hash's`, `"hll": the hyperloglog's`,
		`"long": the string's`, `"timed": expiry: 2100-01-01T00:00:00.000Z in A, none in B`, `"kind": type:`,
		`"entries": entries: 700 in A, 699 in B`, "groups' positions", "pending entries", "its consumers", "last-generated-id",
		`library "lib": the code differs`)
	tool(t, compare(a.Addr, b.Addr, "-n", "3"), 0)
	tool(t, compare(a.Addr, b.Addr, "--pattern", "key1*"), 0)

	var report struct {
		Different int
		Findings  []struct{ Reason string }
	}
	err := json.Unmarshal([]byte(tool(t, compare(a.Addr, b.Addr, "--json", "--limit", "2"), 1)), &report)
	if err != nil || report.Different != 17 || len(report.Findings) != 2 {
		t.Errorf("the JSON is %+v, %v", report, err)
	}
}

func TestFieldExpiryIsCompared(t *testing.T) {
	harness.EachPeer(t, func(t *testing.T, peer harness.Peer) {
		a, b := harness.StartPeer(t, peer), harness.StartOracle(t)
		c := harness.StartPeer(t, peer)
		for _, server := range []*harness.Server{a, b, c} {
			server.Do("HSET", "h", "f", "1", "g", "2")
		}
		a.Do("HPEXPIREAT", "h", "4102444800000", "FIELDS", "1", "f")
		c.Do("HPEXPIREAT", "h", "4102444800000", "FIELDS", "1", "g")
		tool(t, compare(a.Addr, b.Addr), 1, "fields that expire: 1 in A, 0 in B")
		tool(t, compare(a.Addr, c.Addr), 1, "the fields' expiry times differ")
	})
}

func TestAServerIsComparedWithACluster(t *testing.T) {
	t.Parallel()
	single := harness.Start(t)
	nodes := []*harness.Server{harness.Start(t, "cluster-enabled yes"), harness.Start(t, "cluster-enabled yes")}
	nodes[0].Do("CLUSTER", "ADDSLOTSRANGE", "0", "8191")
	nodes[1].Do("CLUSTER", "ADDSLOTSRANGE", "8192", "16383")
	nodes[0].Do("CLUSTER", "MEET", "127.0.0.1", strconv.Itoa(nodes[1].Port))
	for _, node := range nodes {
		harness.Eventually(t, "the cluster is up", func() bool { return strings.Contains(node.Do("CLUSTER", "INFO").Text, "cluster_state:ok") })
	}
	for i := range 40 {
		key := fmt.Sprintf([]string{"k%d", "{t}%d", "{}%d", "a{%d"}[i%4], i)
		single.Do("SET", key, "v")
		nodes[nodes[0].Do("CLUSTER", "KEYSLOT", key).Int/8192].Do("SET", key, "v")
	}
	tool(t, compare(single.Addr, nodes[1].Addr), 0, "keys: 40, on 2 masters")
	run(single.Client(), "DEL k0", "SELECT 1", "SET lost v")
	tool(t, compare(nodes[0].Addr, single.Addr), 1, `db 0 "k0": only in A`, `db 1 "lost": only in B`, "Differences: 2.")
	tool(t, compare(nodes[0].Addr, nodes[1].Addr), 2, "--one-node")
	tool(t, compare(nodes[0].Addr, nodes[1].Addr, "--one-node"), 1, "Differences: 40.")
}

func TestAKeyThatKeepsChangingIsNotCalledDifferent(t *testing.T) {
	t.Parallel()
	a, b := harness.Start(t), harness.Start(t)
	a.Do("SET", "hot", "1")
	b.Do("SET", "hot", "0")
	// Each read of the key is answered with a write, so the writer is as fast as it must be and no faster.
	monitor, writer := a.Client(), a.Client()
	monitor.Must("MONITOR")
	var group sync.WaitGroup
	group.Go(func() {
		for {
			line, err := monitor.Receive()
			if err != nil {
				return
			}
			if strings.Contains(line.Text, "GETRANGE") {
				_, _ = writer.Do("INCR", "hot")
			}
		}
	})
	tool(t, []string{"compare", a.Addr, b.Addr}, 3, `"hot": kept changing`, "The rest is the same.")
	monitor.Close()
	group.Wait()
}

func TestEachSideHasItsOwnLoginAndFailuresAreNotDifferences(t *testing.T) {
	t.Parallel()
	a := harness.Start(t, "requirepass first", "user reader on >r ~* +@read +@connection +info +function|list +cluster|slots")
	b := harness.Start(t, "requirepass second")
	fill(a)
	fill(b)
	tool(t, compare("redis://reader:r@"+a.Addr, b.Addr, "--pass-b", "second"), 0)
	tool(t, compare(a.Addr, b.Addr), 2, "REDISCLI_AUTH")
	a.Do("ACL", "SETUSER", "reader", "-function")
	tool(t, compare("redis://reader:r@"+a.Addr, b.Addr, "-a", "second"), 3, "--skip-functions")
	a.Do("ACL", "SETUSER", "reader", "resetkeys", "~key*")
	tool(t, compare("redis://reader:r@"+a.Addr, b.Addr, "-a", "second"), 2, "The user needs")
	tool(t, compare(b.Addr, b.Addr, "-a", "second"), 2, "the same server")
	tool(t, compare(a.Addr), 2, "two addresses")
	tool(t, compare("--nonsense"), 2, "unknown flag")
}
