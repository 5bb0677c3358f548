package core

import (
	"cmp"
	"net"
	"slices"
	"strconv"
	"time"

	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

type replicaStage uint8

const (
	greeting replicaStage = iota
	awaitingSnapshot
	awaitingFile
	transferring
	online
)

// replica is a connection that has sent a command of replication, and is a replica once it has asked to sync.
type replica struct {
	connection uint64
	loop       string
	host       string
	port       int64
	node       string

	canEndMark, canRename, knowsPositions bool
	snapshotOnly, reclaims                bool
	filter                                filter
	// isValkey says that it has announced a version, as only Valkey does.
	isValkey bool
	// told is the data that it was told of, if it asked.
	told *description
	// legacy says that it sent SYNC, and so gets no status line and sends no acknowledgements.
	legacy bool
	// What a sentinel has said ahead of its next REPLICAOF.
	acceptsLoss, toldEpoch bool

	stage             replicaStage
	sync              *fullSync
	dialect           pb.RdbDialect
	hasFeed           bool
	released, resumed bool
	acked             int64
	askedAt, heardAt  time.Duration
}

// filter is what a snapshot leaves out.
type filter struct{ noKeys, noFunctions bool }

type description struct {
	lineage      string
	replacements int
}

func (c *Core) peer(caller *pb.Caller) *replica {
	known := c.peers[caller.Connection]
	if known == nil {
		known = &replica{connection: caller.Connection, loop: caller.Loop, acked: -1}
		known.host, _, _ = net.SplitHostPort(caller.Address) // a Unix socket has none
		c.peers[caller.Connection] = known
	}
	return known
}

// address is empty if the replica has not said where it listens.
func (to *replica) address() string {
	if to.port <= 0 || to.port > maxPort || to.host == "" {
		return ""
	}
	return net.JoinHostPort(to.host, strconv.FormatInt(to.port, 10))
}

func (to *replica) name() string { return cmp.Or(to.address(), to.host+" (port unknown)") }

// state follows Redis, where a replica waits for the BGSAVE for as long as one is streamed to it.
func (to *replica) state() string {
	switch {
	case to.stage == online:
		return "online"
	case to.stage == transferring && !to.sync.diskless:
		return "send_bulk"
	}
	return "wait_bgsave"
}

func (c *Core) countReplicas(matches func(*replica) bool) (count int) {
	for _, to := range c.replicas {
		if matches(to) {
			count++
		}
	}
	return count
}

func (c *Core) addReplica(to *replica) {
	to.askedAt, to.heardAt = c.now.Elapsed, c.now.Elapsed
	c.replicas = append(c.replicas, to)
	if !to.snapshotOnly {
		c.dataset.shared = true
		c.rememberServer(to.node, to.address())
	}
}

// forget lets go of a connection that has closed, or is about to.
func (c *Core) forget(connection uint64) {
	gone := c.peers[connection]
	delete(c.peers, connection)
	index := slices.Index(c.replicas, gone)
	if index < 0 {
		return
	}
	c.replicas = slices.Delete(c.replicas, index, index+1)
	if gone.hasFeed {
		c.host.DirectFeeds(&pb.FeedClose{Connection: connection})
	}
	if !gone.snapshotOnly {
		c.notice("Replica %s is no longer connected.", gone.name())
	}
	c.stream.unwantedSince = c.now.Elapsed
}

func (c *Core) disconnect(to *replica) { c.closeConnection(&pb.CloseConnections{}, to.connection) }

func (c *Core) disconnectReplicas() {
	for _, to := range slices.Clone(c.replicas) {
		c.disconnect(to)
	}
}

// say writes to a replica ahead of anything that its feed will.
func (c *Core) say(to *replica, text string) {
	c.host.Send(to.loop, &pb.Output{Replies: []*pb.Reply{{Connection: to.connection, Data: []byte(text), Outstanding: true}}})
}

func (c *Core) openFeed(to *replica, open *pb.FeedOpen) bool {
	open.Connection, open.Loop = to.connection, to.loop
	err := c.host.OpenFeed(open)
	if err != nil {
		c.warn("Replica %s is disconnected, since its feed cannot start: %v", to.name(), err)
		c.disconnect(to)
		return false
	}
	to.hasFeed = true
	return true
}

func (c *Core) feedReported(event *pb.FeedEvent) {
	to := c.peers[event.Connection]
	switch {
	case to == nil:
	case event.Stage == pb.FeedStage_FEED_STAGE_TRANSFERRED:
		c.transferred(to, event.Size)
	case event.OverLimit:
		c.warn("Replica %s is disconnected: it has fallen further behind than client-output-buffer-limit replica allows.", to.name())
		c.closeConnection(&pb.CloseConnections{OverLimit: true}, to.connection)
	default:
		if event.Reason != "" {
			c.warn("Replica %s is disconnected: %s.", to.name(), event.Reason)
		}
		c.disconnect(to)
	}
}

// release lets the feed send the stream.
func (c *Core) release(to *replica) {
	if !to.released {
		to.released = true
		c.host.DirectFeeds(&pb.FeedRelease{Connection: to.connection})
	}
}

func (c *Core) putOnline(to *replica) { to.stage, to.heardAt = online, c.now.Elapsed }

// acknowledged reports whether anything waits for replicas to catch up.
func (c *Core) acknowledged(ack *pb.ReplicaAck) (awaited bool) {
	to := c.peers[ack.Connection]
	if to == nil {
		return false
	}
	to.acked, to.heardAt = ack.Offset, c.now.Elapsed
	if to.stage >= transferring {
		c.release(to)
	}
	return c.failover.stage != noFailover || c.shutdown != nil
}

// watchReplicas keeps those that wait for a snapshot from timing out, and drops those that have
// gone silent. One that has never reported may still be loading, however long that takes.
func (c *Core) watchReplicas() {
	timeout := seconds(c.own().ReplTimeout) + time.Second
	for _, to := range slices.Clone(c.replicas) {
		reports := to.stage == online && !to.legacy && (to.acked >= 0 || to.resumed)
		switch {
		case to.stage == awaitingSnapshot || to.stage == awaitingFile:
			c.say(to, "\n")
		case c.keyspaceLags():
			// Its reports come by way of the keyspace.
			to.heardAt = c.now.Elapsed
		case reports && c.since(to.heardAt) >= timeout:
			c.warn("Replica %s is disconnected: it has not reported for %d s (repl-timeout).", to.name(), c.own().ReplTimeout)
			c.disconnect(to)
		}
	}
}
