package cluster_test

import (
	"fmt"
	"maps"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/understudy-db/understudy/integration/internal/harness"
)

const statsScript = `SET bar 1; SET foo 22; SET {foo}x 1
CLUSTER SLOT-STATS SLOTSRANGE 5061 5062; CLUSTER SLOT-STATS ORDERBY key-count LIMIT 3; CLUSTER SLOT-STATS ORDERBY KEY-COUNT ASC
CLUSTER SLOT-STATS ORDERBY cpu-usec; CLUSTER SLOT-STATS; CLUSTER SLOT-STATS SLOTSRANGE 1; CLUSTER SLOT-STATS SLOTSRANGE 2 1
CLUSTER SLOT-STATS SLOTSRANGE 1 16384; CLUSTER SLOT-STATS SLOTSRANGE x 1; CLUSTER SLOT-STATS SLOTSRANGE 1 2 3; CLUSTER SLOT-STATS x y
CLUSTER SLOT-STATS ORDERBY key-count LIMIT; CLUSTER SLOT-STATS ORDERBY key-count LIMIT 0; CLUSTER SLOT-STATS ORDERBY key-count LIMIT x
CLUSTER SLOT-STATS ORDERBY key-count LIMIT 1 LIMIT 2; CLUSTER SLOT-STATS ORDERBY key-count ASC DESC; CLUSTER SLOT-STATS ORDERBY key-count x
CONFIG SET cluster-slot-stats-enabled <on>; SET bar 1; GET bar; SPUBLISH a hi; CLUSTER SLOT-STATS SLOTSRANGE 5061 5061
CLUSTER SLOT-STATS ORDERBY network-bytes-in LIMIT 3; CONFIG RESETSTAT; CLUSTER SLOT-STATS SLOTSRANGE 5061 5061
CLUSTER DELSLOTS 5062; CLUSTER SLOT-STATS SLOTSRANGE 5061 5063; CLUSTER ADDSLOTS 5062`

const scanScript = `CLUSTERSCAN 0; CLUSTERSCAN 0 SLOT 5061; CLUSTERSCAN 0 MATCH {foo}*; CLUSTERSCAN 0 MATCH {foo}* SLOT 1; CLUSTERSCAN 0 MATCH *{foo}
CLUSTERSCAN 0-{bar}-0 SLOT 5061; CLUSTERSCAN other-{bar}-77 MATCH bar; CLUSTERSCAN 0-{bar}-0 MATCH foo; CLUSTERSCAN 0-{foo}-0 MATCH bar
CLUSTERSCAN 0-{foo}-0 MATCH {foo}?; CLUSTERSCAN 0-{foo}-0 SLOT 12182 TYPE list; CLUSTERSCAN 0-{bar}-0 SLOT 1; CLUSTERSCAN 1; CLUSTERSCAN 0-{bar}-x
CLUSTERSCAN; CLUSTERSCAN 0 SLOT; CLUSTERSCAN 0 SLOT 16384; CLUSTERSCAN 0 SLOT 1 SLOT 1; CLUSTERSCAN 0 COUNT 0; CLUSTERSCAN 0 NOVALUES`

var (
	timeSpent = regexp.MustCompile(`cpu-usec \d+`)
	cursorTag = regexp.MustCompile(`\{\w+\}-0`)
)

func TestSlotStatsAndClusterScanMatchThePeers(t *testing.T) {
	t.Parallel()
	harness.EachPeer(t, func(t *testing.T, peer harness.Peer) {
		theirs := startNodes(t, 1, harness.Options{Peer: peer})
		theirs.form(t, 0)
		clients := []*harness.Client{theirs[0].Client(), form(t, 1, 0)[0].Client()}
		// Redis counts memory too under yes.
		steps, on := statsScript, "cpu net"
		if peer == harness.Valkey {
			steps, on = statsScript+";"+scanScript, "yes"
		}
		for _, step := range strings.FieldsFunc(steps, func(char rune) bool { return char == ';' || char == '\n' }) {
			words := strings.Fields(step)
			if words[len(words)-1] == "<on>" {
				words[len(words)-1] = on
			}
			var replies []string
			for _, client := range clients {
				reply, _ := client.Do(words...)
				text := timeSpent.ReplaceAllString(harness.Show(reply), "cpu-usec")
				replies = append(replies, cursorTag.ReplaceAllStringFunc(text, func(tag string) string { return client.Must("CLUSTER", "KEYSLOT", tag).Text }))
			}
			if replies[0] != replies[1] {
				t.Errorf("%s:\n got %.300s\nwant %.300s", step, replies[1], replies[0])
			}
		}
	})
}

func TestSlotStatsCountEachCommandOnce(t *testing.T) {
	t.Parallel()
	client := form(t, 1, 0, "cluster-slot-stats-enabled net")[0].Client()
	for _, command := range []string{"MULTI", "SET bar 1", "EXEC", "EVAL return(redis.call('get',KEYS[1])) 1 foo", "BLPOP b 0.01"} {
		client.Must(strings.Fields(command)...)
	}
	client.Expect("[[12182 [key-count 0 network-bytes-in 70 network-bytes-out 5]] [3300 [key-count 0 network-bytes-in 32 network-bytes-out 5]] "+
		"[5061 [key-count 1 network-bytes-in 29 network-bytes-out 5]]]", "CLUSTER", "SLOT-STATS", "ORDERBY", "network-bytes-in", "LIMIT", "3")
	client.Must("CONFIG", "SET", "cluster-slot-stats-enabled", "cpu")
	client.Must("EVAL", "for i = 1, 100000 do end", "1", "a")
	mustContain(t, harness.Show(client.Must("CLUSTER", "SLOT-STATS", "ORDERBY", "cpu-usec", "LIMIT", "1")), "[[15495 [key-count 0 cpu-usec")
}

func TestClusterScanFindsEveryKeyAcrossAFailover(t *testing.T) {
	t.Parallel()
	c := form(t, 2, 1)
	want := map[string]bool{}
	for i := range 300 {
		key := []string{"{bar}", "{foo}", ""}[i%3] + strconv.Itoa(i)
		want[key] = true
		for _, master := range c[:2] {
			_, _ = harness.Try(master.Addr, "SET", key, "1") // one of them has its slot
		}
	}
	mustContain(t, fmt.Sprint(harness.Try(c[2].Addr, "CLUSTERSCAN", "0-{bar}-0")), "MOVED "+firstSlot)
	found, addr, failedOver := map[string]bool{}, c[3].Addr, false
	for cursor, calls := "0", 0; calls == 0 || cursor != "0"; {
		reply, err := harness.Try(addr, "CLUSTERSCAN", cursor, "COUNT", "7")
		if strings.HasPrefix(reply.Text, "MOVED") {
			addr = strings.Fields(reply.Text)[2]
			continue
		}
		if err != nil {
			t.Fatal(err)
		}
		cursor, calls = reply.Items[0].Text, calls+1
		for _, key := range reply.Items[1].Items {
			found[key.Text] = true
		}
		// The new master has the slot's keys in another order.
		if found["{bar}0"] && !failedOver {
			failedOver = true
			c[2].Do("CLUSTER", "FAILOVER")
			c[0].WaitForInfo("role", "slave")
			c.settle(t)
		}
	}
	if !maps.Equal(found, want) {
		t.Errorf("%d of %d keys were found", len(found), len(want))
	}
}
