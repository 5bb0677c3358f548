package core

import (
	"cmp"
	"fmt"
	"net"
	"strconv"
	"time"

	"github.com/understudy-db/understudy/actors/internal/position"
	"github.com/understudy-db/understudy/actors/internal/tree"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const (
	linkPath        = tree.Replication + "/link"
	firstRetryDelay = 50 * time.Millisecond
	lastRetryDelay  = time.Second
	// Each snapshot costs the master a save, so one that cannot be loaded is asked for ever more rarely.
	lastSnapshotRetryDelay = time.Minute
)

type linkStage uint8

const (
	disconnected linkStage = iota
	connecting
	shakingHands
	syncing
	connected
)

// upstream is a replica's view of its master.
type upstream struct {
	host  string
	port  int64
	trust pb.Trust
	// aims counts the times that it has been pointed somewhere, and promotions those under way.
	aims, promotions int
	// reclaims says that this server is a master, and the peer its replica. See reclaim.
	reclaims bool

	stage linkStage
	// session names an attempt in every message about it.
	session               uint64
	retry                 *timer
	retryDelay            time.Duration
	failedLoads           int
	localAddr, remoteAddr string
	// lastMaster is the node that the data was last synced from.
	lastMaster string
	downAtMs   int64
	// lastProblem keeps the log from repeating itself at each attempt.
	lastProblem string

	refusal refusal
	// haltedAt is the command at which the stream has stopped. It lasts until a link is up again.
	haltedAt string
	// unloadable is why its last snapshot could not be loaded. It lasts until a link is up, or the master changes.
	unloadable string
	// needsSnapshot says that resuming would only meet the same bytes.
	needsSnapshot bool
	// offer is the end of the handshake, and master what the master said in it.
	offer    *pb.LinkEvent
	master   position.Report
	incoming incoming
	// swapping holds the stream of a master while its data is replaced.
	swapping bool
}

// refusal is why a replica does not follow. It lasts until an attempt gets through.
type refusal struct{ kind, reason, wayOut string }

func (u *upstream) aim(host string, port int64, trust pb.Trust) {
	u.host, u.port, u.trust = host, port, trust
	u.aims++
	u.reclaims, u.needsSnapshot = false, false
	u.refusal, u.lastProblem = refusal{}, ""
	u.unloadable = ""
	u.retryDelay, u.failedLoads = 0, 0
	if host == "" {
		u.haltedAt = ""
	}
}

func (u *upstream) address() string { return net.JoinHostPort(u.host, strconv.FormatInt(u.port, 10)) }

func (c *Core) connectAfter(delay time.Duration) {
	c.upstream.retry.stop()
	c.upstream.retry = c.after(delay, c.connect)
}

// connect begins an attempt, once the keyspace has let go of the role or link that it had.
func (c *Core) connect() {
	u := &c.upstream
	switch {
	case u.host == "" || u.stage != disconnected || u.promotions > 0 || !c.dataset.loaded:
		return
	case c.refusesStream() && !u.reclaims:
		c.connectAfter(lastRetryDelay)
		return
	}
	u.stage, u.session = connecting, c.nextID()
	session := u.session
	c.settle(func(done *pb.StreamSettled) {
		switch {
		case !u.is(session):
		case c.voter != nil:
			c.host.Send(tree.Quorum, &pb.VoterConsult{Session: session, Point: done.Point})
		default:
			c.dial("")
		}
	})
}

func (u *upstream) is(session uint64) bool { return u.stage != disconnected && u.session == session }

func (c *Core) dial(quorumStatus string) {
	u := &c.upstream
	attempt := &pb.LinkConnect{
		Session: u.session, Host: u.host, Port: u.port, Trust: u.trust, LastMaster: u.lastMaster,
		OwnPosition: c.report().String(), Quorum: quorumStatus,
		Failover: c.failover.stage == handingOver, Reclaims: u.reclaims,
	}
	if !c.own().ReplLineageGuard || attempt.Failover {
		attempt.Trust = pb.Trust_TRUST_EXPLICIT
	}
	if c.stream.recorded && !u.needsSnapshot && !u.reclaims {
		attempt.ReplicationId, attempt.Offset = c.stream.id, c.stream.backlog.End()
	}
	c.host.Send(linkPath, attempt)
}

// hangUp ends the attempt or the link. The keyspace may apply more until it has the next order.
func (c *Core) hangUp() {
	u := &c.upstream
	u.retry.stop()
	if u.stage == disconnected {
		return
	}
	c.host.Send(linkPath, &pb.LinkClose{})
	if u.incoming.request != 0 {
		c.host.Send(tree.Snapshot, &pb.LoadWithdrawn{Requester: tree.Replication, Id: u.incoming.request})
	}
	if u.stage == connected {
		u.downAtMs = c.now.UnixMs
	}
	u.stage, u.offer, u.incoming = disconnected, nil, incoming{}
}

// linkLost ends the attempt, and plans the next. The problem, if any, is logged when it is new.
func (c *Core) linkLost(problem string) {
	u := &c.upstream
	if problem != "" && problem != u.lastProblem {
		c.warn("No link to %s: %s.", u.address(), problem)
	}
	u.lastProblem = problem
	c.hangUp()
	switch {
	case c.failover.stage == handingOver:
		c.abortFailover("the target did not take over", func() {})
	case u.reclaims:
		c.endReclaim()
	default:
		c.connectAfter(u.retryDelay)
		u.retryDelay = min(max(2*u.retryDelay, firstRetryDelay), lastRetryDelay)
	}
}

func (c *Core) linkReported(event *pb.LinkEvent) {
	u := &c.upstream
	if !u.is(cmp.Or(event.Session, u.session)) {
		return
	}
	switch event.Stage {
	case pb.LinkStage_LINK_STAGE_HANDSHAKE:
		u.stage, u.localAddr, u.remoteAddr = shakingHands, event.LocalAddress, event.RemoteAddress
	case pb.LinkStage_LINK_STAGE_CONTINUE, pb.LinkStage_LINK_STAGE_FULL, pb.LinkStage_LINK_STAGE_UNELECTED:
		c.offered(event)
	case pb.LinkStage_LINK_STAGE_REFUSED:
		c.refuseMaster(event)
	case pb.LinkStage_LINK_STAGE_TRANSFER:
		c.requestLoad(event.Size)
	case pb.LinkStage_LINK_STAGE_PROGRESS, pb.LinkStage_LINK_STAGE_RECEIVED:
		c.received(event.Offset)
	default:
		u.needsSnapshot = u.needsSnapshot || event.Garbled
		if u.incoming.request != 0 {
			c.warn("The snapshot from %s was cut short. The old data stays in place.", u.address())
			// The master was willing and able, so there is nothing to back off from.
			u.retryDelay = min(u.retryDelay, firstRetryDelay)
		}
		c.linkLost(event.Reason)
	}
}

func (c *Core) offered(offer *pb.LinkEvent) {
	u := &c.upstream
	u.offer = offer
	u.master, _ = position.Parse(offer.MasterPosition) // zero if the master could not be asked
	switch {
	case c.voter != nil:
		unelected := offer.Stage == pb.LinkStage_LINK_STAGE_UNELECTED
		c.host.Send(tree.Quorum, &pb.VoterVetMaster{Session: u.session, Address: u.address(), Status: offer.Quorum, Unelected: unelected})
	case u.reclaims && !c.worthReclaiming(u.master):
		c.linkLost("it no longer has the data to copy back")
	default:
		c.takeOffer()
	}
}

func (c *Core) takeOffer() {
	u := &c.upstream
	u.refusal = refusal{}
	c.finishFailover()
	if u.offer.Stage == pb.LinkStage_LINK_STAGE_FULL {
		u.stage = syncing
		u.incoming = incoming{size: -1, heardAtMs: c.now.UnixMs}
		c.host.Send(linkPath, &pb.LinkProceed{Session: u.session})
		return
	}
	if u.master.Lineage != "" {
		c.dataset.inherit(u.master.Lineage)
	}
	c.takeHistory(u.master, u.offer.ReplicationId)
	if u.offer.ReplicationId != c.stream.id {
		c.renameStream(u.offer.ReplicationId)
	}
	c.notice("Following %s, and resuming at offset %d.", u.address(), c.stream.backlog.End())
	c.linkUp()
}

func (c *Core) linkUp() {
	u := &c.upstream
	u.stage, u.trust, u.lastMaster = connected, pb.Trust_TRUST_AUTOMATIC, u.master.Node
	u.offer, u.incoming = nil, incoming{}
	u.refusal, u.lastProblem, u.haltedAt = refusal{}, "", ""
	u.unloadable = ""
	u.retryDelay, u.failedLoads, u.needsSnapshot = 0, 0, false
	if u.master.Node == c.dataset.stamp.Node && c.voter == nil {
		// This replica began as a copy of its master's files.
		c.dataset.stamp.Node = c.host.NewID()[:position.NodeLength]
	}
	c.rememberMaster(u.master, u.address())
}

func (c *Core) refuseMaster(event *pb.LinkEvent) {
	master, _ := position.Parse(event.MasterPosition) // the link wrote it
	kind := "lineage"
	switch position.Compare(c.position(), master.Position).Verdict {
	case position.Earlier:
		kind = "epoch"
	case position.Behind, position.Diverged:
		kind = "writes"
	}
	why := refusal{kind, event.Reason, c.followCommand()}
	if c.dataset.restored && !c.settings.Cluster.Enabled {
		why.reason += " (REPLICAOF NO ONE here makes the restored data the group's)"
	}
	c.counts.RefusedMasters++
	c.refuse(why)
	c.upstream.retryDelay = lastRetryDelay
	c.linkLost("")
}

func (c *Core) refuse(why refusal) {
	u := &c.upstream
	why.reason = fmt.Sprintf("it does not follow %s: %s", u.address(), why.reason)
	switch {
	case why == u.refusal:
	case why.wayOut == "":
		c.warn("This replica keeps its data, and %s.", why.reason)
	default:
		c.warn("This replica keeps its data, and %s. To follow it regardless, run this here: %s", why.reason, why.wayOut)
	}
	u.refusal = why
}

// halted stops following, since resuming would only meet the same write.
func (c *Core) halted(halt *pb.StreamHalted) {
	u := &c.upstream
	if halt.PartlyApplied {
		c.endBacklog()
	}
	if !u.is(halt.Session) {
		return
	}
	c.hangUp()
	u.haltedAt = halt.Command
	reason := fmt.Sprintf("its stream has stopped at offset %d, at a %s that cannot be applied here (%s)", c.stream.backlog.End(), halt.Command, halt.Error)
	c.refuse(refusal{reason: reason, wayOut: c.followCommand()})
}
