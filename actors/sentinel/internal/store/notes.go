package store

import (
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/understudy-db/understudy/actors/sentinel/internal/terms"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// Configured returns the part of a topology that sentinel.conf holds. The rest are its notes.
func Configured(topology *pb.SentinelTopology) *pb.SentinelTopology {
	part := &pb.SentinelTopology{Master: topology.Master, ConfigEpoch: topology.ConfigEpoch, Peers: topology.Peers}
	for _, replica := range topology.Replicas {
		part.Replicas = append(part.Replicas, &pb.SentinelKnown{Address: replica.Address})
	}
	return part
}

// notesOf is nil for a group of which nothing has been learnt yet.
func notesOf(topology *pb.SentinelTopology) *pb.SentinelTopology {
	if topology.Lineage == "" && topology.Position == "" {
		return nil
	}
	notes := proto.CloneOf(topology)
	notes.Peers, notes.ConfigEpoch, notes.CurrentEpoch = nil, 0, 0
	return notes
}

// annotate adds a group's notes to the topology that sentinel.conf gave. If that names a master which
// the notes do not know, an operator has pointed the sentinel elsewhere, and they no longer apply.
func annotate(topology, notes *pb.SentinelTopology) {
	noted := append(slices.Clone(notes.Replicas), &pb.SentinelKnown{Address: notes.Master, Node: notes.MasterNode})
	find := func(address *pb.SentinelAddress) *pb.SentinelKnown {
		for _, known := range noted {
			if terms.Same(known.Address, address) {
				return known
			}
		}
		return nil
	}
	master := find(topology.Master)
	if master == nil {
		return
	}
	topology.Lineage, topology.Position, topology.HighestDataEpoch = notes.Lineage, notes.Position, notes.HighestDataEpoch
	topology.Durability, topology.MasterSeenAt, topology.MasterNode = notes.Durability, notes.MasterSeenAt, master.Node
	for _, replica := range topology.Replicas {
		known := find(replica.Address)
		replica.Node, replica.LinkedAt, replica.Volatile = known.GetNode(), known.GetLinkedAt(), known.GetVolatile()
	}
}
