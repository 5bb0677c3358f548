package cluster_test

import (
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/understudy-db/understudy/integration/internal/harness"
)

// Each step starts with the node that it goes to: A and B are masters, and R is A's replica.
const script = `
A SET bar 1; A GET foo; B MSET foo 1 bar 2; A MGET bar {bar}x; A WAIT 1 0
R GET bar; R READONLY; R GET bar; R SET bar 2; R GET foo; R EVAL_RO return(redis.call('get',KEYS[1])) 1 bar; R READWRITE; R GET bar
A MULTI; A SET bar 2; A GET foo; A EXEC
A MULTI; A SET bar 2; A GET b; A EXEC; A EXEC; A WATCH foo
A EVAL return(1) 2 bar b; A EVAL return(1) 1 foo; A EVAL return(redis.pcall('get','foo')) 0; A SPUBLISH foo x; A SPUBLISH bar x
A SELECT 1; A SELECT 0; A SWAPDB 0 1; A MOVE bar 1; A REPLICAOF NO ONE
A CLUSTER KEYSLOT {a}b; A CLUSTER COUNTKEYSINSLOT 5061; A CLUSTER COUNTKEYSINSLOT 16384; A CLUSTER COUNTKEYSINSLOT x
A CLUSTER GETKEYSINSLOT 5061 10; A CLUSTER GETKEYSINSLOT 5061 0; A CLUSTER GETKEYSINSLOT 1 -1
A CLUSTER ADDSLOTS 1; A CLUSTER ADDSLOTS -1; A CLUSTER DELSLOTS 1 1; A CLUSTER ADDSLOTSRANGE 2 1; A CLUSTER ADDSLOTSRANGE 1 2 3
A CLUSTER FLUSHSLOTS; A CLUSTER RESET; A CLUSTER RESET x; A CLUSTER SET-CONFIG-EPOCH 5; A CLUSTER SET-CONFIG-EPOCH -1
A CLUSTER FAILOVER; R CLUSTER FAILOVER x; A CLUSTER FORGET x; A CLUSTER FORGET <A>; R CLUSTER FORGET <A>
A CLUSTER REPLICATE x; A CLUSTER REPLICATE <A>; A CLUSTER REPLICATE <B>; B CLUSTER REPLICATE <R>
A CLUSTER REPLICAS <R>; A CLUSTER REPLICAS <B>; A CLUSTER REPLICAS x; A CLUSTER COUNT-FAILURE-REPORTS <B>
A CLUSTER MEET nowhere 1; A CLUSTER MEET 127.0.0.1 99999; A CLUSTER SAVECONFIG; A CLUSTER NOTHING; A CLUSTER MYID
A CLUSTER SETSLOT 5061 IMPORTING <B>; B CLUSTER SETSLOT 5061 MIGRATING <A>; A CLUSTER SETSLOT 5061 MIGRATING x
A CLUSTER SETSLOT 5061 MIGRATING <R>; R CLUSTER SETSLOT 5061 STABLE; A CLUSTER SETSLOT 5061 NODE x; A CLUSTER SETSLOT 5061 AWAY
A CLUSTER SLOTS; R CLUSTER NODES; B CLUSTER SHARDS; B CLUSTER INFO
B CLUSTER SETSLOT 5061 IMPORTING <A>; A CLUSTER SETSLOT 5061 MIGRATING <B>; A CLUSTER NODES; B CLUSTER NODES
A GET bar; A GET {bar}new; A MGET bar {bar}new; A MGET {bar}new {bar}newer; A MULTI; A GET bar; A SET {bar}new 1; A EXEC
B GET bar; B ASKING; B SET {bar}new 1; B GET {bar}new; B ASKING; B MGET bar {bar}new; B ASKING; B MULTI; B GET {bar}new; B GET {bar}new; B EXEC
A CLUSTER SETSLOT 5061 NODE <B>; A MIGRATE 127.0.0.1 <port-B> bar 0 60000; A GET bar; B CLUSTER SETSLOT 5061 NODE <B>; A CLUSTER SETSLOT 5061 NODE <B>
A GET bar; B MGET bar {bar}new; B CLUSTER BUMPEPOCH; A CLUSTER SLOTS
B CLUSTER DELSLOTS 12182; B GET foo`

// What differs between any two runs: times, offsets and counts of messages.
var varying = regexp.MustCompile(`\b\d{13}\b|replication-offset \d+|cluster_stats_messages\S+\r\n`)

func transcript(t *testing.T, oracle bool) (replies []string) {
	c := startNodes(t, 3, harness.Options{Oracle: oracle, Config: []string{"repl-ping-replica-period 1"}})
	c[0].Do("CLUSTER", "ADDSLOTSRANGE", "0", "8191")
	c[1].Do("CLUSTER", "ADDSLOTSRANGE", "8192", "16383")
	clients := map[string]*harness.Client{}
	var toReal, toNames []string
	for i, name := range []string{"A", "B", "R"} {
		c[i].Do("CLUSTER", "SET-CONFIG-EPOCH", strconv.Itoa(i+1))
		c[i].Do("CONFIG", "SET", "cluster-node-timeout", "5000")
		clients[name] = c[i].Client()
		toReal = append(toReal, "<"+name+">", id(c[i]), "<port-"+name+">", strconv.Itoa(c[i].Port))
		toNames = append(toNames, id(c[i]), "<"+name+">", "@"+strconv.Itoa(c[i].Port+10000), "@bus")
		for _, before := range []string{":", "port ", ".1 "} {
			toNames = append(toNames, before+strconv.Itoa(c[i].Port), before+name)
		}
	}
	for _, node := range c[1:] {
		node.Do("CLUSTER", "MEET", "127.0.0.1", strconv.Itoa(c[0].Port))
	}
	c.settle(t)
	c[2].Do("CLUSTER", "REPLICATE", id(c[0]))
	harness.Eventually(t, "the replica to be listed", func() bool { return len(c[0].Do("CLUSTER", "SLOTS").Items[0].Items) == 4 })
	harness.Eventually(t, "every node to be online", func() bool {
		return strings.Count(harness.Show(c[1].Do("CLUSTER", "SHARDS")), "online") == 3 &&
			!slices.ContainsFunc(c, func(node *harness.Server) bool {
				return strings.Contains(node.Do("CLUSTER", "NODES").Text, "disconnected")
			})
	})
	c.settle(t)
	for _, step := range strings.FieldsFunc(script, func(char rune) bool { return char == ';' || char == '\n' }) {
		words := strings.Fields(strings.NewReplacer(toReal...).Replace(step))
		reply, _ := clients[words[0]].Do(words[1:]...)
		text := varying.ReplaceAllString(harness.Show(reply), "")
		text = strings.NewReplacer(toNames...).Replace(text)
		// Nodes and shards come in no particular order.
		parts := strings.Split(text, "\n")
		if strings.HasSuffix(step, "NODES") {
			for i, part := range parts {
				if fields := strings.Split(part, " "); len(fields) > 6 {
					parts[i] = strings.Join(slices.Delete(fields, 4, 6), " ")
				}
			}
			slices.Sort(parts)
		} else if strings.HasSuffix(step, "SHARDS") {
			parts = strings.Split(strings.TrimSuffix(text, "]")[1:]+" ", "[slots")
			slices.Sort(parts)
		}
		replies = append(replies, step+" => "+strings.Join(parts, "\n"))
	}
	return replies
}

func TestRepliesMatchARedisCluster(t *testing.T) {
	t.Parallel()
	want := transcript(t, true)
	for i, got := range transcript(t, false) {
		if got != want[i] {
			t.Errorf("\n got: %s\nwant: %s", got, want[i])
		}
	}
}

func TestOutsideClusterModeTheCommandsAreRefusedAsInRedis(t *testing.T) {
	t.Parallel()
	oracle, ours := harness.StartOracle(t).Client(), harness.Start(t).Client()
	for _, command := range []string{"CLUSTER INFO", "CLUSTER HELP", "CLUSTER KEYSLOT a", "CLUSTER", "CLUSTER NOTHING", "CLUSTER MEET", "ASKING", "READONLY", "READWRITE"} {
		reply, _ := oracle.Do(strings.Fields(command)...)
		ours.Expect(harness.Show(reply), strings.Fields(command)...)
	}
}

func TestAStoppedRedisClusterStartsAsOurs(t *testing.T) {
	t.Parallel()
	old := startNodes(t, 3, harness.Options{Oracle: true, Config: []string{"appendonly yes"}})
	old.form(t, 0)
	old[2].Do("SET", lastKey, "from Redis")
	before := harness.Show(old[0].Do("CLUSTER", "SLOTS"))
	var c cluster
	for _, node := range old {
		node.Stop()
	}
	for _, node := range old {
		c = append(c, startNodes(t, 1, harness.Options{Dir: node.Dir, Port: node.Port, Config: []string{"appendonly yes"}})...)
	}
	c.settle(t)
	c[0].Client().Expect(before, "CLUSTER", "SLOTS")
	awaitValue(t, c[2], lastKey, "from Redis")
}
