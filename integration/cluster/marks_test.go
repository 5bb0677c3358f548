package cluster_test

import (
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/understudy-db/understudy/integration/internal/harness"
	"github.com/understudy-db/understudy/proto/resp"
)

// follow runs a command as a cluster client would, from one node on.
func (c cluster) follow(t *testing.T, node *harness.Server, command ...string) (reply resp.Value) {
	t.Helper()
	asking := false
	harness.Eventually(t, strings.Join(command, " ")+" to be served", func() bool {
		client := node.Client()
		defer client.Close()
		if asking {
			client.Must("ASKING")
		}
		var err error
		reply, err = client.Do(command...)
		words := strings.Fields(reply.Text)
		asking = err != nil && len(words) == 3 && words[0] == "ASK"
		named := slices.IndexFunc(c, func(other *harness.Server) bool { return other.Running() && strings.HasSuffix(reply.Text, other.Addr) })
		if err != nil && named >= 0 {
			node = c[named]
		}
		return err == nil
	})
	return reply
}

func awaitRole(node *harness.Server, role string) { node.WaitForInfo("role", role) }

// replace has a replica take over from its master, in one of the ways that this happens.
func replace(t *testing.T, way string, master, replica *harness.Server) {
	t.Helper()
	harness.Eventually(t, "the replica to catch up", func() bool {
		return replica.Info("replication")["master_repl_offset"] == master.Info("replication")["master_repl_offset"]
	})
	if way == "kill" {
		master.Kill()
	} else {
		replica.Do("CLUSTER", "FAILOVER")
	}
	awaitRole(replica, "master")
}

func migrateSome(from, to *harness.Server, slot string, count int) {
	keys := from.Do("CLUSTER", "GETKEYSINSLOT", slot, strconv.Itoa(count)).Items
	command := []string{"MIGRATE", "127.0.0.1", strconv.Itoa(to.Port), "", "0", "60000", "KEYS"}
	for _, key := range keys {
		command = append(command, key.Text)
	}
	from.Do(command...)
}

func TestAMoveKeyByKeyOutlivesAFailoverOfEitherSide(t *testing.T) {
	t.Parallel()
	for _, way := range []string{"kill", "command"} {
		for side, name := range []string{"source", "target"} {
			t.Run(name+" by "+way, func(t *testing.T) {
				t.Parallel()
				c := form(t, 3, 1, quick)
				source, target := c[0], c[1]
				key := func(i int) string { return "{" + firstKey + "}" + strconv.Itoa(i) }
				client := source.Client()
				for i := range 100 {
					client.Must("SET", key(i), "7")
				}
				target.Do("CLUSTER", "SETSLOT", firstSlot, "IMPORTING", id(source))
				source.Do("CLUSTER", "SETSLOT", firstSlot, "MIGRATING", id(target))
				migrateSome(source, target, firstSlot, 50)

				replace(t, way, c[side], c[side+3])
				if side == 0 {
					source = c[3]
				} else {
					target = c[4]
				}
				for i := range 100 {
					reply := c.follow(t, source, "INCR", key(i))
					if reply.Text != "8" {
						t.Fatalf("INCR %s gave %s", key(i), reply.Text)
					}
				}
				harness.Eventually(t, "each side to name the other", func() bool {
					return slices.Contains(line(source, id(source)), "["+firstSlot+"->-"+id(target)+"]") &&
						slices.Contains(line(target, id(target)), "["+firstSlot+"-<-"+id(source)+"]")
				})
				migrateSome(source, target, firstSlot, 50)
				for _, node := range []*harness.Server{target, source} {
					node.Do("CLUSTER", "SETSLOT", firstSlot, "NODE", id(target))
				}
				target.Client().Expect("100", "CLUSTER", "COUNTKEYSINSLOT", firstSlot)
			})
		}
	}
}

func TestFixKeepsTheKeysOfAHalfMovedSlot(t *testing.T) {
	t.Parallel()
	// The tool makes the side with more keys the owner.
	for _, moved := range []int{20, 80} {
		t.Run(strconv.Itoa(moved), func(t *testing.T) {
			t.Parallel()
			c := form(t, 2, 0)
			client := c[0].Client()
			for i := range 100 {
				client.Must("SET", tagged(strconv.Itoa(i)), "7")
			}
			c[1].Do("CLUSTER", "SETSLOT", firstSlot, "IMPORTING", id(c[0]))
			c[0].Do("CLUSTER", "SETSLOT", firstSlot, "MIGRATING", id(c[1]))
			migrateSome(c[0], c[1], firstSlot, moved)
			manage(t, "fix", c[0].Addr)
			c.settle(t)
			for i := range 100 {
				reply := c.follow(t, c[0], "GET", tagged(strconv.Itoa(i)))
				if reply.Text != "7" {
					t.Fatalf("key %d holds %q", i, reply.Text)
				}
			}
		})
	}
}

func TestASourceKeepsTheKeysOfItsLastSlotIfThatIsTakenEarly(t *testing.T) {
	t.Parallel()
	c := startNodes(t, 2, harness.Options{})
	source, target := c[0], c[1]
	target.Do("CLUSTER", "ADDSLOTSRANGE", "0", "16383")
	target.Do("CLUSTER", "DELSLOTS", firstSlot)
	source.Do("CLUSTER", "ADDSLOTS", firstSlot)
	source.Do("CLUSTER", "MEET", "127.0.0.1", strconv.Itoa(target.Port))
	c.settle(t)
	source.Do("SET", firstKey, "kept")
	target.Do("CLUSTER", "SETSLOT", firstSlot, "IMPORTING", id(source))
	source.Do("CLUSTER", "SETSLOT", firstSlot, "MIGRATING", id(target))
	target.Do("CLUSTER", "SETSLOT", firstSlot, "NODE", id(target))
	harness.Eventually(t, "the source to mark the slot", func() bool {
		return slices.Contains(line(source, id(source)), "["+firstSlot+"-<-"+id(target)+"]")
	})
	source.Client().Expect("1", "CLUSTER", "COUNTKEYSINSLOT", firstSlot)

	migrateSome(source, target, firstSlot, 1)
	source.Do("CLUSTER", "SETSLOT", firstSlot, "STABLE")
	awaitRole(source, "slave")
	awaitValue(t, target, firstKey, "kept")
}

func TestAReplicaRedirectsReadsOfKeysThatHaveMoved(t *testing.T) {
	t.Parallel()
	c := form(t, 2, 1)
	writeReplicated(c[0], firstKey, "1")
	c[1].Do("CLUSTER", "SETSLOT", firstSlot, "IMPORTING", id(c[0]))
	c[0].Do("CLUSTER", "SETSLOT", firstSlot, "MIGRATING", id(c[1]))
	migrateSome(c[0], c[1], firstSlot, 1)
	c[2].WaitForInfo("db0", "")
	client := c[2].Client()
	client.Must("READONLY")
	client.Expect("-ASK "+firstSlot+" "+c[1].Addr, "GET", firstKey)
}

func TestAReplicaThatMissedAMoveDeletesTheOldKeysWhenItLeads(t *testing.T) {
	t.Parallel()
	c := form(t, 2, 1, "appendonly yes")
	writeReplicated(c[0], firstKey, "1")
	c[2].Stop()
	c[1].Do("CLUSTER", "SETSLOT", firstSlot, "IMPORTING", id(c[0]))
	c[0].Do("CLUSTER", "SETSLOT", firstSlot, "MIGRATING", id(c[1]))
	migrateSome(c[0], c[1], firstSlot, 1)
	c[1].Do("CLUSTER", "SETSLOT", firstSlot, "NODE", id(c[1]))
	c[0].Kill()
	c[2].Restart()
	harness.Eventually(t, "the replica to hear of the move", func() bool { return slices.Contains(line(c[2], id(c[1])), firstSlot) })
	c[2].Client().Expect("1", "DBSIZE")
	c[2].Do("CLUSTER", "FAILOVER", "TAKEOVER")
	c[2].WaitForInfo("db0", "")
	c[1].Client().Expect("1", "DBSIZE")
}
