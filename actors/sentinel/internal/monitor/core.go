// Package monitor watches one master, its replicas and the other sentinels that watch it.
//
// Core is the logic, with no socket, disk or clock. It decides SDOWN and ODOWN, keeps the set of
// voters, spreads and adopts configurations, and carries out the failover coordinator's orders.
//
// A group is its lineage and a server is its id; an address only says where to try. The monitor
// keeps the furthest position that it or a peer has seen (furthest.go), and measures every server
// against it by the position package's rule. Its invariants:
//
//   - What a server has said counts only while the connection that it came over is open.
//   - The furthest position moves back only by an override, or when no known server may hold it.
//   - A server of another group is never re-pointed, and no hello passes through it.
//   - Whatever it will not do unasked is in the view as a refusal, with the command that ends it.
package monitor

import (
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/understudy-db/understudy/actors/sentinel/internal/terms"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// maxInstances bounds a group's replicas, and its peers, whatever the network announces.
const maxInstances = 256

// Outputs is what one step sends, by receiver. It is valid until the next step.
type Outputs struct {
	// Sentinel is sent first, so that a change is on its way to disk before it is announced.
	Sentinel []proto.Message
	Failover []proto.Message
	Peers    []*pb.SentinelMessage // by gossip
	Links    []*pb.SentinelLinkOrder
	Lookups  []*pb.SentinelResolve
}

// Core is the state of one monitor.
type Core struct {
	watch *pb.SentinelWatch
	alarm terms.Alarm
	now   int64
	out   Outputs

	master   *instance
	replicas []*instance
	peers    []*instance
	lastLink uint64
	names    map[string]*name

	configEpoch  int64
	currentEpoch int64
	unfit        string // why the master is down though it answers
	odownSince   int64
	tiltSince    int64
	progress     *pb.SentinelProgress
	gossipedAt   int64
	proposal     *proposal
	forgotten    []string
	override     *override
	groupData
	masterRun
	refusals

	unsaved bool // the topology has changed in this step
	unnoted bool // only a part of it that sentinel.conf does not hold has
	changed bool // the view has changed in this step
}

// New returns a monitor that starts from a stored topology.
func New(now int64, watch *pb.SentinelWatch, stored *pb.SentinelTopology) *Core {
	c := &Core{
		watch: watch, now: now, names: map[string]*name{}, progress: &pb.SentinelProgress{}, changed: true,
		configEpoch: stored.ConfigEpoch, currentEpoch: stored.CurrentEpoch, groupData: storedData(stored),
	}
	c.alarm.Next = now
	c.master = c.newInstance(stored.Master)
	c.master.reportsReplica, c.master.node = false, stored.MasterNode
	for _, known := range stored.Replicas {
		replica := c.newInstance(known.Address)
		replica.node, replica.linkedAt, replica.volatile = known.Node, known.LinkedAt, known.Volatile
		c.replicas = append(c.replicas, replica)
	}
	for _, known := range stored.Peers {
		c.peers = append(c.peers, c.newPeer(known.Id, known.Address))
		c.peers[len(c.peers)-1].voter = true
	}
	return c
}

// Deadline is when Step must next be called, if no message comes first.
func (c *Core) Deadline() int64 { return c.alarm.Next }

// Step takes a message, or nil when only time has passed.
func (c *Core) Step(now int64, message proto.Message) *Outputs {
	c.out = Outputs{c.out.Sentinel[:0], c.out.Failover[:0], c.out.Peers[:0], c.out.Links[:0], c.out.Lookups[:0]}
	lateMs := now - c.alarm.Next
	c.now = now
	c.alarm.Start(now)
	c.allowForStall(lateMs)
	c.receive(message)
	c.advance()
	if c.unsaved || c.unnoted {
		c.notedAt, c.notedWritten, c.changed = now, c.furthest.Written, true
		save := &pb.SentinelSave{Watch: c.watch.Watch, Topology: c.topology(), NotesOnly: !c.unsaved}
		c.out.Sentinel = slices.Insert(c.out.Sentinel, 0, proto.Message(save))
	}
	if c.changed {
		// Ahead of the events, so that a client who hears one and asks gets the new answer.
		view := c.view()
		c.announceRefusal(view)
		c.out.Sentinel = slices.Insert(c.out.Sentinel, 0, proto.Message(view))
		c.out.Failover = slices.Insert(c.out.Failover, 0, proto.Message(view))
	}
	c.unsaved, c.unnoted, c.changed = false, false, false
	return &c.out
}

func (c *Core) receive(message proto.Message) {
	switch message := message.(type) {
	case *pb.SentinelLinkEvent:
		c.linkEvent(message)
	case *pb.GossipReceived:
		decoded := terms.Decode(message)
		if decoded != nil {
			c.peerMessage(decoded)
		}
	case *pb.SentinelMessage:
		c.peerMessage(message)
	case *pb.SentinelOrder:
		c.obey(message)
	case *pb.SentinelProgress:
		c.followProgress(message)
	case *pb.SentinelResolved:
		c.resolved(message)
	case *pb.SentinelWatch:
		c.reconfigure(message)
	case *pb.SentinelRequest:
		c.request(message)
	}
}

// advance does whatever has become due. Every step runs it, so nothing waits for a tick.
func (c *Core) advance() {
	c.endTilt()
	c.dropUnseen()
	c.reconcileMaster()
	for member := range c.everyone {
		c.judge(member)
	}
	c.noteMasterSeen()
	c.noteProgress()
	c.askPeers()
	c.judgeObjectively()
	c.correctReplicas()
	c.pursueProposal()
	c.pursueOverride()
	c.timeRefusals()
	for member := range c.everyone {
		c.keepLinks(member)
		c.probe(member)
	}
	c.gossipHello()
}

func (c *Core) everyone(yield func(*instance) bool) {
	if !yield(c.master) {
		return
	}
	for _, group := range [...][]*instance{c.replicas, c.peers} {
		for _, member := range group {
			if !yield(member) {
				return
			}
		}
	}
}

func (c *Core) servers(yield func(*instance) bool) {
	for member := range c.everyone {
		if member.isPeer() || !yield(member) {
			return
		}
	}
}

func (c *Core) followProgress(progress *pb.SentinelProgress) {
	c.progress, c.changed = progress, true
	c.raiseEpoch(progress.Epoch)
	for _, member := range c.peers {
		member.vote = progress.Votes[member.id]
	}
}

func (c *Core) reconfigure(watch *pb.SentinelWatch) {
	old := c.watch
	c.watch, c.changed = watch, true
	serverLogin := old.Options.AuthUser != watch.Options.AuthUser || old.Options.AuthPass != watch.Options.AuthPass
	peerLogin := !slices.Equal(old.PeerCredentials, watch.PeerCredentials)
	for member := range c.everyone {
		if member.isPeer() && peerLogin || !member.isPeer() && serverLogin {
			c.hangUpAll(member)
		}
	}
	if slices.ContainsFunc(watch.Members, func(id string) bool { return !slices.Contains(old.Members, id) }) {
		c.gossipedAt = 0
	}
}

func (c *Core) request(request *pb.SentinelRequest) {
	switch request.Action {
	case pb.SentinelRequest_ACTION_VIEW:
		c.toSentinel(&pb.SentinelAnswer{Request: request.Request, View: c.view()})
	case pb.SentinelRequest_ACTION_FORGET:
		c.requestForget(request)
	case pb.SentinelRequest_ACTION_MEET:
		c.toSentinel(&pb.SentinelAnswer{Request: request.Request, Error: c.meet(request.Target)})
	case pb.SentinelRequest_ACTION_RESET:
		c.reset()
		c.toSentinel(&pb.SentinelAnswer{Request: request.Request})
		c.toFailover(request)
	case pb.SentinelRequest_ACTION_FAILOVER:
		if request.Target != nil {
			c.requestOverride(request)
			return
		}
		// The coordinator is to answer from a view that is fresh.
		c.changed = true
		c.toFailover(request)
	}
}

func (c *Core) toSentinel(message proto.Message) { c.out.Sentinel = append(c.out.Sentinel, message) }
func (c *Core) toFailover(message proto.Message) { c.out.Failover = append(c.out.Failover, message) }

// toPeer sends by gossip, or to the RESP client whose request the message answers.
func (c *Core) toPeer(message *pb.SentinelMessage) {
	message.Master = c.watch.Name
	if message.Request != 0 {
		c.toSentinel(message)
	} else {
		c.out.Peers = append(c.out.Peers, message)
	}
}

func (c *Core) notice(kind, text string) {
	c.toSentinel(&pb.SentinelEvent{Watch: c.watch.Watch, Type: kind, Text: text})
}

func (c *Core) warn(kind, text string) {
	c.toSentinel(&pb.SentinelEvent{Watch: c.watch.Watch, Type: kind, Text: text, Warning: true})
}

func (c *Core) describe(member *instance) string {
	switch {
	case member == c.master:
		return terms.DescribeMaster(c.watch, member.address)
	case member.isPeer():
		return terms.DescribePeer(c.watch, member.id, member.address, c.master.address)
	}
	return terms.DescribeReplica(c.watch, member.address, c.master.address)
}
