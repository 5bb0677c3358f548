package core

import (
	"google.golang.org/protobuf/proto"

	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

var (
	linkNames = [...]string{
		disconnected: "connect", connecting: "connecting",
		shakingHands: "handshake", syncing: "sync", connected: "connected",
	}
	failoverNames = [...]string{noFailover: "no-failover", awaitingCatchUp: "waiting-for-sync", handingOver: "failover-in-progress"}
)

// view returns what INFO and ROLE show.
func (c *Core) view() *pb.ReplicationView {
	u := &c.upstream
	view := &pb.ReplicationView{
		LinkState:     linkNames[u.stage],
		LinkDownAtMs:  u.downAtMs,
		SyncRefused:   u.refusal.kind,
		HaltedAt:      u.haltedAt,
		SnapshotError: u.unloadable,
		FailoverState: failoverNames[c.failover.stage],
		ReplicationId: c.stream.id,
		SecondOffset:  -1,
		Recorded:      c.stream.recorded,
		DiskFailing:   c.diskFailing(),
		Counts:        proto.CloneOf(c.counts),
	}
	for _, to := range c.replicas {
		view.Replicas = append(view.Replicas, &pb.ReplicaView{Connection: to.connection, Host: to.host, Port: to.port, State: to.state()})
	}
	in := &u.incoming
	if u.stage == syncing {
		view.Sync = &pb.SyncProgress{Size: in.size, Received: in.received, HeardAtMs: in.heardAtMs}
	}
	if c.stream.previousID != "" {
		view.PreviousId, view.SecondOffset = c.stream.previousID, c.stream.previousEnd+1
	}
	if c.dataset.found {
		report := c.report()
		// The keyspace has these, so that the view need not change with each write.
		if c.stream.recorded && c.dataset.loaded {
			report.Offset, report.Written = 0, 0
		}
		// Nor with each millisecond.
		report.OrphanedMs = (report.OrphanedMs + 999) / 1000 * 1000
		view.Position = report.String()
	}
	if c.shutdown != nil {
		view.ShutdownEndsAtMs = c.shutdown.endsAtMs
	}
	switch {
	case c.givesWay():
		view.Refusal, view.WayOut = "it takes no writes: "+c.restart.reason, c.leadCommand()
	case c.isReplica():
		view.Refusal, view.WayOut = u.refusal.reason, u.refusal.wayOut
	}
	return view
}
