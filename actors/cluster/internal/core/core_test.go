package core

import (
	"math/rand/v2"
	"strings"
	"testing"

	"google.golang.org/protobuf/proto"

	"github.com/understudy-db/understudy/actors/internal/nodetable"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// FuzzReceive checks that no message from a member makes a node panic, or write a file that it cannot read.
func FuzzReceive(f *testing.F) {
	own, peer, replica := strings.Repeat("a", 40), strings.Repeat("b", 40), strings.Repeat("c", 40)
	records := []*pb.ClusterNode{
		{Id: own, ShardId: own, Ip: "10.0.0.1", ConfigEpoch: 1, Slots: []uint32{0, 99}},
		{Id: peer, ShardId: peer, Ip: "10.0.0.2", ConfigEpoch: 2, Slots: []uint32{100, 16383}},
		{Id: replica, ShardId: peer, Ip: "10.0.0.3", MasterId: peer},
	}
	for kind := range pb.ClusterKind_name {
		for _, nodes := range [][]*pb.ClusterNode{nil, {records[2], records[1]}, {{Id: replica, Version: 8, ShardId: own, ConfigEpoch: 9, Slots: []uint32{0, 16383}}}} {
			seed, _ := proto.Marshal(&pb.ClusterMessage{
				Kind: pb.ClusterKind(kind), Sender: replica, Subject: peer, Epoch: 3, Forced: true, Nodes: nodes, Suspects: []string{peer},
				Slots: []uint32{100, 200}, Bans: []*pb.ClusterBan{{Id: own}},
			})
			f.Add(seed)
		}
	}
	f.Fuzz(func(t *testing.T, encoded []byte) {
		message := new(pb.ClusterMessage)
		if proto.Unmarshal(encoded, message) != nil {
			return
		}
		c := New(&pb.ClusterState{Myself: own, Nodes: records}, Config{AllowMigration: true}, rand.New(rand.NewPCG(1, 1)), 1000)
		c.Receive(1001, message)
		c.Flush()
		c.Tick(5000)
		c.Flush()
		c.View()
		_, err := nodetable.Decode(nodetable.Encode(c.State()))
		if err != nil {
			t.Fatal(err)
		}
	})
}
