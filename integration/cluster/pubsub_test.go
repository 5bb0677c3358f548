package cluster_test

import (
	"strconv"
	"strings"
	"testing"
)

func TestPubSub(t *testing.T) {
	t.Parallel()
	c := form(t, 2, 1)

	t.Run("EveryNodeGetsEveryMessageInOrder", func(t *testing.T) {
		messages := make([]string, 3000)
		for i := range messages {
			messages[i] = strconv.Itoa(i)
		}
		messages[1500] = strings.Repeat("large", 600_000)
		var check []func()
		for _, node := range c {
			listener := node.Client()
			listener.Must("SUBSCRIBE", "news")
			check = append(check, func() {
				for _, message := range messages {
					expectNext(t, listener, "[message news "+message+"]")
				}
			})
		}
		publisher := c[2].Client()
		for _, message := range messages {
			publisher.Must("PUBLISH", "news", message)
		}
		for _, listener := range check {
			listener()
		}
	})

	t.Run("AShardChannelFollowsItsSlot", func(t *testing.T) {
		onMaster, onReplica, blocked := c[0].Client(), c[2].Client(), c[0].Client()
		onMaster.Must("SSUBSCRIBE", firstKey)
		onReplica.Must("SSUBSCRIBE", firstKey)
		c[1].Client().Expect("-MOVED "+firstSlot+" "+c[0].Addr, "SSUBSCRIBE", firstKey)
		c[0].Client().Expect("1", "SPUBLISH", firstKey, "hello")
		expectNext(t, onMaster, "[smessage bar hello]")
		expectNext(t, onReplica, "[smessage bar hello]")

		if err := blocked.Send("BLPOP", firstKey, "0"); err != nil {
			t.Fatal(err)
		}
		c[0].WaitForInfo("blocked_clients", "1")
		writeReplicated(c[0], "{bar}stray", "x")
		c[1].Do("CLUSTER", "SETSLOT", firstSlot, "NODE", id(c[1]))
		expectNext(t, onMaster, "[sunsubscribe bar 0]")
		expectNext(t, onReplica, "[sunsubscribe bar 0]")
		expectNext(t, blocked, "-MOVED "+firstSlot+" "+c[1].Addr)
		// The keys of a slot that was taken go, on the replica too.
		c[2].WaitForInfo("db0", "")
	})
}
