package core

import (
	"fmt"
	"slices"
	"time"

	"github.com/understudy-db/understudy/actors/internal/tree"
	"github.com/understudy-db/understudy/proto/rdb"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// fullSyncs takes one snapshot at a time, for all the replicas that can share it.
type fullSyncs struct {
	current *fullSync
	delay   *timer
	// fileLeft says that a file written for replicas is still there.
	fileLeft bool
}

type fullSync struct {
	request, snapshot uint64
	diskless          bool
	filter            filter
	dialect           pb.RdbDialect
	// token closes a streamed snapshot, and identifies a file.
	token string
	// Where the stream stood at the instant. The id is empty until then.
	id     string
	offset int64
}

func (s *fullSync) taken() bool { return s.id != "" }

func (s *fullSync) suits(to *replica) bool {
	return to.stage == awaitingSnapshot && to.filter == s.filter && to.dialect == s.dialect && (to.canEndMark || !s.diskless)
}

// dialectFor returns the format that a replica loads. For a tool, or one of ours, that is rdb-dialect's.
func (c *Core) dialectFor(to *replica) pb.RdbDialect {
	switch {
	case to.isValkey:
		return pb.RdbDialect_RDB_DIALECT_VALKEY
	case to.knowsPositions || to.snapshotOnly || to.legacy:
		return rdb.DialectNamed(c.settings.Persistence.RdbDialect)
	}
	return pb.RdbDialect_RDB_DIALECT_REDIS
}

// serves reports whether a replica has this snapshot, or will once it is taken.
func (s *fullSync) serves(to *replica) bool { return to.sync == s || !s.taken() && s.suits(to) }

func (c *Core) queueFullSync(to *replica) {
	c.counts.Full++
	to.stage = awaitingSnapshot
	to.dialect = c.dialectFor(to)
	c.ensureBacklog()
	s := c.syncs.current
	if s != nil && c.mayJoin(to, s) {
		c.notice("Replica %s shares the file that is being written for others.", to.name())
		c.attach(to, s)
	}
}

// mayJoin reports whether a latecomer can use a snapshot: it gets the file from its start, and the
// backlog still has what followed the instant.
func (c *Core) mayJoin(to *replica, s *fullSync) bool {
	return !s.diskless && s.suits(to) && s.id == c.stream.id && s.offset >= c.stream.backlog.First()
}

func (c *Core) scheduleFullSync() {
	c.cancelUnwantedSync()
	if c.syncs.current != nil {
		return
	}
	if c.syncs.fileLeft && c.countReplicas(func(to *replica) bool { return to.stage != online }) == 0 {
		c.syncs.fileLeft = false
		c.host.Send(tree.Snapshot, &pb.SyncFileUnneeded{})
	}
	index := slices.IndexFunc(c.replicas, func(to *replica) bool { return to.stage == awaitingSnapshot })
	if index < 0 {
		return
	}
	first := c.replicas[index]
	s := &fullSync{filter: first.filter, dialect: first.dialect}
	waiting := c.countReplicas(s.suits)
	s.diskless = c.own().ReplDisklessSync || s.filter != filter{}
	// One that cannot take a stream makes it a file for all.
	s.diskless = s.diskless && c.countReplicas(s.suits) == waiting

	c.syncs.delay.stop()
	wait := c.gatheringTime(first, waiting)
	if s.diskless && wait > 0 {
		// What follows any timer looks here again.
		c.syncs.delay = c.after(wait, func() {})
		return
	}
	c.requestSnapshot(s, waiting)
}

// gatheringTime returns how much longer a streamed snapshot waits for more replicas to share it.
func (c *Core) gatheringTime(first *replica, waiting int) time.Duration {
	own := c.own()
	enough := own.ReplDisklessSyncMaxReplicas > 0 && int64(waiting) >= own.ReplDisklessSyncMaxReplicas
	// A new quorum shard serves nothing until its replicas have synced, and its snapshot costs nothing.
	forming := c.voter != nil && c.settings.Cluster.Enabled && c.dataset.position.Empty
	if !own.ReplDisklessSync || enough || forming || first.reclaims {
		return 0
	}
	return seconds(own.ReplDisklessSyncDelay) - c.since(first.askedAt)
}

func (c *Core) requestSnapshot(s *fullSync, waiting int) {
	s.request, s.token = c.nextID(), c.host.NewID()
	request := &pb.SnapshotRequest{
		Requester: tree.Replication, Id: s.request, ForReplica: true, Dialect: s.dialect,
		Streamed: s.diskless, NoKeys: s.filter.noKeys, NoFunctions: s.filter.noFunctions,
	}
	way := "straight to their sockets"
	if !s.diskless {
		way = "by way of the RDB file"
		request.Aux = []*pb.AuxField{{Name: "sync-token", Value: s.token}}
	}
	c.notice("Taking a snapshot for replicas (%d waiting), %s.", waiting, way)
	c.syncs.current = s
	// The snapshot must find the stream recorded, and the request does not go by way of the keyspace.
	c.settle(func(*pb.StreamSettled) {
		if c.syncs.current == s {
			c.host.Send(tree.Snapshot, request)
		}
	})
}

// cancelUnwantedSync lets a save to disk finish if the save rules can use it.
func (c *Core) cancelUnwantedSync() {
	s := c.syncs.current
	if s == nil || c.countReplicas(s.serves) > 0 {
		return
	}
	if s.diskless || len(c.settings.Persistence.Save) == 0 {
		c.notice("No replica is left to take the snapshot, so it is abandoned.")
		c.withdrawSnapshot()
	}
}

func (c *Core) withdrawSnapshot() {
	c.host.Send(tree.Snapshot, &pb.SnapshotWithdrawn{Requester: tree.Replication, Id: c.syncs.current.request})
	c.syncs.current = nil
}

func (c *Core) currentSync(request uint64) *fullSync {
	s := c.syncs.current
	if s != nil && s.request == request {
		return s
	}
	return nil
}

func (c *Core) snapshotTaken(taken *pb.SnapshotTaken) {
	s := c.currentSync(taken.Id)
	if s == nil {
		return
	}
	if taken.Position.GetReplicationId() != c.stream.id {
		// The stream has been renamed or replaced since. Whoever still waits gets the next one.
		c.withdrawSnapshot()
		return
	}
	s.snapshot, s.id, s.offset = taken.SnapshotId, c.stream.id, taken.Position.Offset
	for _, to := range slices.Clone(c.replicas) {
		if s.suits(to) {
			c.attach(to, s)
		}
	}
}

func (c *Core) attach(to *replica, s *fullSync) {
	to.stage, to.sync = awaitingFile, s
	if !to.legacy {
		c.sayStatus(to, fmt.Sprintf("FULLRESYNC %s %d", s.id, s.offset))
	}
	open := &pb.FeedOpen{Offset: s.offset, Full: true, SnapshotOnly: to.snapshotOnly}
	if s.diskless {
		to.stage = transferring
		open.SnapshotId, open.EndMark = s.snapshot, s.token
		c.say(to, "$EOF:"+s.token+"\r\n")
	}
	c.openFeed(to, open)
}

// snapshotStrained keeps a slow replica from setting the pace of the master's writers.
func (c *Core) snapshotStrained(strained *pb.SnapshotStrained) {
	s := c.currentSync(strained.Id)
	if s != nil && s.diskless && c.own().ReplSyncSpillLimit > 0 {
		c.host.DirectFeeds(&pb.SnapshotHurry{SnapshotId: s.snapshot})
	}
}

func (c *Core) snapshotFinished(finished *pb.SnapshotFinished) {
	s := c.currentSync(finished.Id)
	if s == nil {
		return
	}
	c.syncs.current = nil
	for _, to := range slices.Clone(c.replicas) {
		switch {
		case !s.serves(to):
		case finished.Error != "":
			c.warn("Replica %s is disconnected, since its snapshot failed: %s", to.name(), finished.Error)
			c.disconnect(to)
		case !s.diskless:
			c.sendFile(to, finished.Path)
		}
	}
}

func (c *Core) sendFile(to *replica, path string) {
	to.stage = transferring
	c.syncs.fileLeft = true
	c.host.DirectFeeds(&pb.FeedFile{Connection: to.connection, Path: path, Token: to.sync.token})
	if to.legacy {
		c.release(to)
	}
}

func (c *Core) transferred(to *replica, size int64) {
	c.counts.SnapshotBytesOut += size
	c.notice("Replica %s has been sent its snapshot, of %d bytes.", to.name(), size)
	if to.snapshotOnly {
		c.host.Send(tree.Keyspace, &pb.CloseConnections{Connections: []uint64{to.connection}, AfterReply: true})
		return
	}
	c.putOnline(to)
}
