package simulation

import (
	"fmt"
	"os"
	"testing"

	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// TestScale reports what the protocol costs at the default node timeout, with half of the nodes masters.
func TestScale(t *testing.T) {
	sizes := []int{10}
	if os.Getenv("UNDERSTUDY_LONG") != "" {
		sizes = []int{10, 100, 1000}
	}
	for _, size := range sizes {
		t.Run(fmt.Sprint(size), func(t *testing.T) { measure(t, size) })
	}
}

func measure(t *testing.T, size int) {
	w := newWorld(t, 1)
	w.large, w.config.TimeoutMs = true, 15_000
	w.restoreCluster(size)
	timed := func(what string, condition func() bool) {
		started, messages := w.Now(), w.messages
		if !w.RunUntil(60_000, 5, condition) {
			w.fail("no %s", what)
		}
		t.Logf("%s: %d ms, %d messages a node", what, w.Now()-started, (w.messages-messages)/int64(size))
	}
	timed("agreement after all start within a second", func() bool {
		return w.Now() > w.startedBy && w.agreed()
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

	dead, heir := w.nodes[1], w.nodes[1+size/2]
	dead.Crash()
	timed("agreement after a master dies", func() bool { return heir.serves() && w.agreed() })
	dead.revive(false)
	timed("agreement after it returns", func() bool { return dead.master() == heir && w.agreed() })
}

// restoreCluster starts nodes from the files that a formed cluster would have left.
func (w *world) restoreCluster(size int) {
	var records []*pb.ClusterNode
	for i := range size {
		record := &pb.ClusterNode{Id: fmt.Sprintf("%040x", i), Version: 2, Ip: w.add().ip, Port: 6379, BusPort: 16379}
		masters := size / 2
		if i < masters {
			record.ShardId, record.ConfigEpoch, record.Slots = record.Id, uint64(i+1), share(i, masters)
		} else {
			record.ShardId, record.MasterId = records[i-masters].Id, records[i-masters].Id
		}
		records = append(records, record)
	}
	const spreadMs = 1000
	for i, n := range w.nodes {
		n.file, n.offset = &pb.ClusterState{Myself: records[i].Id, Nodes: records}, 1
		w.After(w.Between(0, spreadMs), n.boot)
	}
	w.startedBy = w.Now() + spreadMs
}
