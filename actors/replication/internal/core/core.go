// Package core makes the decisions of replication: the role, the position of the data, full syncs,
// handovers, and what a master does after a restart. It has no socket, disk, clock or randomness of
// its own. A message goes in with the time, and messages for other actors come out.
//
// The keyspace does as the last pb.StreamOrder says. An order takes effect some time after it is
// sent, so a decision that needs the exact offset first stops the stream and waits for it to settle.
// All that the keyspace sends arrives in the order of the stream, so the backlog always ends at the
// offset that the message in hand speaks of.
package core

import (
	"fmt"
	"log/slog"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/understudy-db/understudy/actors/internal/position"
	"github.com/understudy-db/understudy/actors/internal/quorum"
	"github.com/understudy-db/understudy/actors/internal/tree"
	"github.com/understudy-db/understudy/actors/replication/internal/backlog"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// Host is the core's way out. None of its methods calls the core back.
type Host interface {
	Send(path string, message proto.Message)
	Log(level slog.Level, text string)
	// NewID returns random hexadecimal digits, as many as a replication id has.
	NewID() string
	// OpenFeed starts a feed at an offset that the backlog holds, and keeps it there.
	OpenFeed(open *pb.FeedOpen) error
	// DirectFeeds takes pb.FeedFile, FeedRelease, FeedClose and SnapshotHurry.
	DirectFeeds(message proto.Message)
}

// Time is when a message is handled.
type Time struct {
	// Elapsed is on a steady clock. It is never zero, which stands for "never".
	Elapsed time.Duration
	UnixMs  int64
}

// Core is the state of one server's replication.
type Core struct {
	host     Host
	settings *pb.Settings
	now      Time
	timers   []*timer
	lastID   uint64

	orders   orders
	dataset  dataset
	stream   stream
	peers    map[uint64]*replica
	replicas []*replica
	syncs    fullSyncs
	upstream upstream
	failover failover
	shutdown *shutdown
	memory   memory
	restart  restart
	seek     seek
	disk     diskHealth
	counts   *pb.SyncCounts
	// voter is nil unless durability is quorum.
	voter *voter
}

type diskHealth struct {
	state    *pb.DiskState
	badSince time.Duration
}

// New returns the core of a server that has yet to load its data. The backlog is the caller's, for
// the feeds to read, and known is the peers file, or nil.
func New(host Host, now Time, settings *pb.Settings, log *backlog.Backlog, known *pb.KnownPeers) *Core {
	c := &Core{host: host, now: now, settings: settings, peers: map[uint64]*replica{}, counts: &pb.SyncCounts{}}
	c.stream.backlog = log
	c.stream.id = host.NewID()
	c.dataset.stamp.Node = host.NewID()[:position.NodeLength]
	c.dataset.startedAtMs = now.UnixMs
	c.seek.startedAt = now.Elapsed
	c.recall(known)
	if quorum.Enabled(settings) {
		c.voter = &voter{}
	}
	own := c.own()
	if own.MasterHost != "" && !settings.Cluster.Enabled {
		c.upstream.aim(own.MasterHost, own.MasterPort, pb.Trust_TRUST_AUTOMATIC)
	}
	c.after(time.Second, c.everySecond)
	return c
}

// Handle takes one message. Those for the feeds' bytes are not for the core, but for Append.
func (c *Core) Handle(now Time, message proto.Message) {
	c.now = now
	ack, isAck := message.(*pb.ReplicaAck)
	if isAck && !c.acknowledged(ack) {
		// The usual report changes nothing that others need to hear of.
		return
	}
	c.dispatch(message)
	c.advance()
}

func (c *Core) dispatch(message proto.Message) {
	switch message := message.(type) {
	case *pb.Reconfigure:
		c.settings = message.Settings
	case *pb.DataFound:
		c.found(message.Position)
	case *pb.DataLoaded:
		c.loaded(message)
	case *pb.DiskState:
		c.diskChanged(message)

	case *pb.StreamSettled:
		c.settled(message)
	case *pb.Referral:
		c.referred(message)
	case *pb.RoleRequest:
		c.roleRequested(message)
	case *pb.ConnectionClosed:
		c.forget(message.Connection)
	case *pb.StreamHalted:
		c.halted(message)

	case *pb.FeedEvent:
		c.feedReported(message)
	case *pb.SnapshotTaken:
		c.snapshotTaken(message)
	case *pb.SnapshotStrained:
		c.snapshotStrained(message)
	case *pb.SnapshotFinished:
		c.snapshotFinished(message)

	case *pb.LinkEvent:
		c.linkReported(message)
	case *pb.LoadOpened:
		c.loadOpened(message)
	case *pb.LoadStaged:
		c.loadStaged(message)
	case *pb.RescueEnded:
		c.rescued(message)

	case *pb.ShutdownNotice:
		c.shutdownNoticed(message)
	case *pb.ShutdownWithdrawn:
		c.shutdownWithdrawn()

	case *pb.HelloHeard:
		c.helloHeard(message.Text)
	case *pb.PeerAnswer:
		c.peerAnswered(message)
		c.masterNamed(message)
	case *pb.PeersSaved:
		c.peersSaved(message)
	default:
		c.dispatchVoter(message)
	}
}

// advance takes whatever step the last message has made possible, and tells the keyspace.
func (c *Core) advance() {
	c.scheduleFullSync()
	c.advanceFailover()
	c.advanceShutdown()
	c.savePeers()
	c.sendOrder()
}

func (c *Core) everySecond() {
	c.after(time.Second, c.everySecond)
	if !c.dataset.loaded {
		return
	}
	c.ping()
	c.watchReplicas()
	c.expireBacklog()
	c.forgetAbsentPeers()
	c.seekMaster()
}

func (c *Core) own() *pb.ReplicationSettings { return c.settings.Replication }

func (c *Core) nextID() uint64 {
	c.lastID++
	return c.lastID
}

func (c *Core) notice(format string, args ...any) {
	c.host.Log(slog.LevelInfo, fmt.Sprintf(format, args...))
}

func (c *Core) warn(format string, args ...any) {
	c.host.Log(slog.LevelWarn, fmt.Sprintf(format, args...))
}

func (c *Core) diskChanged(state *pb.DiskState) {
	c.disk.state = state
	if c.settings.Cluster.Enabled {
		c.host.Send(tree.Cluster, proto.CloneOf(state))
	}
	switch {
	case state.Error == "":
		c.disk.badSince = 0
	case c.disk.badSince == 0:
		c.disk.badSince = c.now.Elapsed
	}
	// Redis would exit here.
	if c.upstream.stage == connected && c.refusesStream() {
		c.linkLost("this replica cannot write to its disk, and follows again once it can. Set replica-ignore-disk-write-errors to go on regardless")
	}
}

// diskFailing is what the sentinels go by, so a short hiccup must not count.
func (c *Core) diskFailing() bool {
	const after = 10 * time.Second
	return c.disk.badSince != 0 && c.since(c.disk.badSince) >= after
}

// refusesStream leaves out a stalled disk, which holds the stream back by itself.
func (c *Core) refusesStream() bool {
	fails := c.disk.state.GetError() != "" && !c.disk.state.Stalled
	return fails && !c.own().ReplicaIgnoreDiskWriteErrors && c.failover.stage == noFailover
}
