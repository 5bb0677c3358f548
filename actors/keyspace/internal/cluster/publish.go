package cluster

import (
	"slices"

	"github.com/understudy-db/understudy/actors/internal/session"
	"github.com/understudy-db/understudy/actors/internal/tree"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const (
	// maxUnreadBytes bounds the publications that wait for the cluster actor.
	maxUnreadBytes = 256 << 20
	// reportBytes is how much may pass either way before a status and its view renew the credit.
	reportBytes = 8 << 20
)

// traffic counts publications, in bytes.
type traffic struct {
	// unread were sent since the last view, and unreported passed since the last status.
	unread, unreported int
	overflows          int64
}

func (s *Cluster) published(kind session.Kind, channel, message []byte) {
	switch {
	case len(s.View.GetMembers()) < 2:
	case s.traffic.unread > maxUnreadBytes:
		s.traffic.overflows++
	default:
		publication := &pb.ClusterPublication{Shard: kind == session.Shard, Channel: slices.Clone(channel), Message: slices.Clone(message)}
		s.traffic.unread += s.count(publication)
		s.e.Send(tree.Cluster, publication)
	}
}

func (s *Cluster) deliver(publication *pb.ClusterPublication) {
	kind := session.Channel
	if publication.Shard {
		kind = session.Shard
	}
	s.hub.Publish(kind, publication.Channel, publication.Message)
	s.count(publication)
}

func (s *Cluster) count(publication *pb.ClusterPublication) (bytes int) {
	const overheadBytes = 128
	bytes = len(publication.Channel) + len(publication.Message) + overheadBytes
	s.traffic.unreported += bytes
	if s.traffic.unreported > reportBytes {
		s.report()
	}
	return bytes
}
