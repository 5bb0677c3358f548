package simulation

import (
	"fmt"
	"os"
	"slices"
	"testing"

	"github.com/understudy-db/understudy/actors/internal/quorum"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// TestScale reports what the protocol costs at the default node timeout: with a replica for each
// master, and with quorum shards of three.
func TestScale(t *testing.T) {
	sizes := []int{10}
	if os.Getenv("UNDERSTUDY_LONG") != "" {
		sizes = []int{10, 100, 1000}
	}
	for _, size := range sizes {
		t.Run(fmt.Sprint(size), func(t *testing.T) { measure(t, size, 2) })
		t.Run(fmt.Sprint(size, " with quorum"), func(t *testing.T) { measure(t, size, quorum.MinVoters) })
	}
}

func measure(t *testing.T, size, shardSize int) {
	w, masters := newWorld(t, 1), size/shardSize
	w.large, w.config.TimeoutMs = true, 15_000
	w.restoreCluster(size, masters, shardSize == quorum.MinVoters)
	serving := func() (count int) {
		for _, n := range w.nodes {
			if n.serves() {
				count++
			}
		}
		return count
	}
	timed := func(what string, condition func() bool) {
		started, messages := w.Now(), w.messages
		if !w.RunUntil(60_000, 5, condition) {
			w.fail("no %s", what)
		}
		t.Logf("%s: %d ms, %d messages a node", what, w.Now()-started, (w.messages-messages)/int64(size))
	}
	timed("agreement after all start within a second", func() bool {
		return w.Now() > w.startedBy && w.agreed() && serving() == masters
	})

	const idleSeconds = 15
	w.Run(3000)
	messages, bytes := w.messages, w.bytes
	w.Run(idleSeconds * 1000)
	each := float64(size * idleSeconds)
	t.Logf("idle: %.1f messages and %.0f bytes a node and second", float64(w.messages-messages)/each, float64(w.bytes-bytes)/each)

	newcomer := w.add()
	newcomer.boot()
	newcomer.meet(w.nodes[0])
	timed("agreement after a node is met", w.agreed)

	dead := w.nodes[slices.IndexFunc(w.nodes, (*node).serves)]
	dead.Crash()
	timed("agreement after a master dies", func() bool { return w.agreed() && serving() == masters })
	dead.revive(false)
	timed("agreement after it returns", func() bool { return !dead.isMaster() && w.agreed() })
}

// restoreCluster starts nodes from the files that a formed cluster would have left.
func (w *world) restoreCluster(size, masters int, withQuorum bool) {
	var records []*pb.ClusterNode
	for i := range size {
		record := &pb.ClusterNode{Id: fmt.Sprintf("%040x", i), Version: 2, Ip: w.add().ip, Port: 6379, BusPort: 16379}
		if i < masters {
			record.ShardId, record.ConfigEpoch, record.Slots = record.Id, uint64(i+1), share(i, masters)
		} else {
			record.ShardId, record.MasterId = records[i%masters].Id, records[i%masters].Id
		}
		records = append(records, record)
	}
	if withQuorum {
		w.restoreVoters(records, masters)
	}
	const spreadMs = 1000
	for i, n := range w.nodes {
		n.file, n.offset = &pb.ClusterState{Myself: records[i].Id, Nodes: records}, 1
		w.After(w.Between(0, spreadMs), n.boot)
	}
	w.startedBy = w.Now() + spreadMs
}

func (w *world) restoreVoters(records []*pb.ClusterNode, masters int) {
	name := func(i int) string { return fmt.Sprintf("%016x", i+1) }
	for i, n := range w.nodes {
		entry := quorum.Entry{Group: name(len(records) + i%masters), Epoch: 1}
		for member := i % masters; member < len(records); member += masters {
			entry.Voters = append(entry.Voters, name(member))
		}
		n.voter = &voter{n: n, log: entry, promise: quorum.Promise{ID: name(i), Group: entry.Group, Epoch: 1}}
		records[i].Voter = &pb.ShardVoter{Id: name(i), Group: entry.Group, Formed: true}
		if i < masters {
			records[i].Voter.Epoch = 1
		}
	}
}
