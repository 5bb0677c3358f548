// Package clusterview reads the view that the cluster actor sends: who owns a slot, and what
// CLUSTER NODES, SLOTS, SHARDS and their kin say. It also parses the CLUSTER subcommands that
// change the cluster into the actor's messages.
//
// It decides nothing and has no effects. The keyspace answers from it because the cluster actor
// may be waiting for its disk, and because clients must see the same layout that routes them.
package clusterview

import (
	"cmp"
	"fmt"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/internal/slots"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// Layout is a view, indexed. The zero value has no view yet.
type Layout struct {
	View *pb.ClusterView
	// Master is nil unless this node is a replica.
	Me, Master *pb.ClusterMember
	// owners has one more than each slot's owner's index among the members, or zero.
	owners []uint16
}

// Update takes a newer view, and reports whether slots or members have changed.
func (l *Layout) Update(view *pb.ClusterView) (moved bool) {
	moved = l.View == nil || view.Layout != l.View.Layout
	l.View = view
	l.Me = l.Member(view.Myself)
	l.Master = l.Member(l.Me.Node.MasterId)
	if moved {
		l.index()
	}
	return moved
}

func (l *Layout) index() {
	l.owners = make([]uint16, slots.Count)
	for index, member := range l.View.Members {
		for first, last := range slots.Ranges(member.Slots).Spans() {
			for slot := first; slot <= last; slot++ {
				l.owners[slot] = uint16(index + 1)
			}
		}
	}
}

// Owner returns the master of a slot, or nil.
func (l *Layout) Owner(slot int) *pb.ClusterMember {
	if l.owners == nil || l.owners[slot] == 0 {
		return nil
	}
	return l.View.Members[l.owners[slot]-1]
}

// Member finds a node that has finished its handshake, or returns nil.
func (l *Layout) Member(id string) *pb.ClusterMember {
	for _, member := range l.View.Members {
		if member.Node.Id == id && !member.Handshake {
			return member
		}
	}
	return nil
}

func (l *Layout) replicasOf(master *pb.ClusterMember) (replicas []*pb.ClusterMember) {
	for _, member := range l.View.Members {
		if member.Node.MasterId == master.Node.Id {
			replicas = append(replicas, member)
		}
	}
	return replicas
}

// InShard reports whether a slot belongs to this node or to its master.
func (l *Layout) InShard(slot int) bool {
	owner := l.Owner(slot)
	return owner != nil && (owner == l.Me || owner == l.Master)
}

// Port returns a node's TLS port or its plain one, or else the one that it has.
func Port(node *pb.ClusterNode, overTLS bool) int64 {
	if overTLS {
		return cmp.Or(node.TlsPort, node.Port)
	}
	return cmp.Or(node.Port, node.TlsPort)
}

// Report is a layout as one client is told of it.
type Report struct {
	*Layout
	// EndpointType is cluster-preferred-endpoint-type.
	EndpointType string
	// OverTLS gives the client the kind of port that it is connected to.
	OverTLS bool
	// What the keyspace knows better than the view: this node's replication offset, and how many
	// publications it has dropped.
	Offset, Overflows int64
}

func (r Report) endpoint(node *pb.ClusterNode) string {
	switch r.EndpointType {
	case "hostname":
		return cmp.Or(node.Hostname, "?")
	case "unknown-endpoint":
		return ""
	}
	return node.Ip
}

// Redirect returns the MOVED or ASK error that sends the client to another node.
func (r Report) Redirect(code string, slot int, to *pb.ClusterMember) error {
	return redis.Error(fmt.Sprintf("%s %d %s:%d", code, slot, r.endpoint(to.Node), Port(to.Node, r.OverTLS)))
}

// ShardSlots returns the slots of this node or of its master.
func (l *Layout) ShardSlots() slots.Ranges {
	if l.Master != nil {
		return l.Master.Slots
	}
	return l.Me.GetSlots()
}
