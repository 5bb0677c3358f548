package moving_test

import (
	"fmt"
	"strconv"
	"strings"
	"testing"

	"github.com/understudy-db/understudy/integration/internal/harness"
)

// The slots of the tags {b}, {c} and {d}.
const slotB, slotC, slotD = "3300", "7365", "11298"

func addClusterReplica(t *testing.T, master *harness.Server) {
	replica := harness.StartPeer(t, harness.Valkey, "cluster-enabled yes")
	replica.Do("CLUSTER", "MEET", "127.0.0.1", strconv.Itoa(master.Port))
	id := master.Do("CLUSTER", "MYID").Text
	harness.Eventually(t, "the node to become a replica", func() bool {
		_, err := harness.Try(replica.Addr, "CLUSTER", "REPLICATE", id)
		return err == nil
	})
	replica.WaitForInfo("master_link_status", "up")
	harness.Eventually(t, "the two to know the whole cluster", func() bool {
		return len(master.Do("CLUSTER", "REPLICAS", id).Items) == 1 && strings.Contains(replica.Do("CLUSTER", "INFO").Text, "cluster_state:ok")
	})
}

func TestFollowingMastersWhoseSlotsMove(t *testing.T) {
	harness.EachPeer(t, func(t *testing.T, peer harness.Peer) {
		t.Parallel()
		source, target := harness.StartPeer(t, peer, "cluster-enabled yes"), harness.StartPeer(t, peer, "cluster-enabled yes")
		source.Do("CLUSTER", "ADDSLOTSRANGE", "0", "16000")
		target.Do("CLUSTER", "ADDSLOTSRANGE", "16001", "16383")
		source.Do("CLUSTER", "MEET", "127.0.0.1", strconv.Itoa(target.Port))
		var taps []*tap
		var replicas []*harness.Server
		for _, master := range []*harness.Server{source, target} {
			harness.Eventually(t, "the cluster to form", func() bool {
				return strings.Contains(master.Do("CLUSTER", "INFO").Text, "cluster_state:ok")
			})
		}
		if peer == harness.Valkey {
			// It propagates SETSLOT only if it has a replica in its cluster.
			addClusterReplica(t, source)
		}
		c := source.Client()
		for _, tag := range []string{"a", "b", "c", "d"} {
			run(t, c, strings.ReplaceAll("SET {?}text v\nHSETEX {?}hash EXAT 4102444800 FIELDS 1 f v\nXADD {?}stream 1-1 f v\nRPUSH {?}list x y", "?", tag))
		}
		for _, master := range []*harness.Server{source, target} {
			between, replica := newTap(t, master), harness.Start(t)
			follow(replica, between.port)
			replica.WaitForInfo("master_link_status", "up")
			taps, replicas = append(taps, between), append(replicas, replica)
		}

		sourceID, targetID := source.Do("CLUSTER", "MYID").Text, target.Do("CLUSTER", "MYID").Text
		sourceSends, targetSends := []string{"SYNCSLOTS", "TRIMSLOTS"}, []string{"SYNCSLOTS"}
		if peer == harness.Valkey {
			sourceSends, targetSends = []string{"SETSLOT", "FLUSHSLOT"}, []string{"SYNCSLOTS", "HSETEX"}
			c.Must("CLUSTER", "FLUSHSLOT", slotD)
			c.Must("CLUSTER", "MIGRATESLOTS", "SLOTSRANGE", slotB, slotB, "NODE", targetID)
		} else {
			target.Do("CLUSTER", "MIGRATION", "IMPORT", slotB, slotB)
		}
		harness.Eventually(t, "the slot to move", func() bool {
			_, err := harness.Try(target.Addr, "GET", "{b}text")
			return err == nil && source.Do("CLUSTER", "COUNTKEYSINSLOT", slotB).Int == 0 && len(source.Do("KEYS", "{b}*").Items) == 0
		})
		target.Do("CLUSTER", "SETSLOT", slotC, "IMPORTING", sourceID)
		run(t, c, fmt.Sprintf("CLUSTER SETSLOT %s MIGRATING %s\nMIGRATE 127.0.0.1 %d '' 0 60000 KEYS {c}text {c}hash {c}stream {c}list", slotC, targetID, target.Port))
		target.Do("CLUSTER", "SETSLOT", slotC, "NODE", targetID)
		c.Must("CLUSTER", "SETSLOT", slotC, "NODE", targetID)

		for i, master := range []*harness.Server{source, target} {
			catchUp(t, master, replicas[i])
			expectSame(t, master, replicas[i], "--one-node")
		}
		replicas[1].Client().Expect("8", "DBSIZE")
		taps[0].finish(t, string(peer)+"-source", replicas[0], sourceSends...)
		taps[1].finish(t, string(peer)+"-target", replicas[1], targetSends...)
	})
}
