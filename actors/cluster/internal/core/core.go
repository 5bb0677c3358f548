// Package core is one cluster node's side of the protocol, with no socket, disk or clock.
//
// Each node issues a versioned record of its own role, epoch and slots, and all pass records on.
// Everything else follows from the records: a slot belongs to the claim with the highest epoch, the
// masters that own slots are the voters, and a majority of them declares a failure and elects a
// replica. A voter gives one vote in an epoch, so no two elected claims share one.
//
// In a shard with durability quorum, the shard's own voters elect instead. See shard.go.
//
// The caller feeds it one event, then calls Flush and obeys the Output in order: save, then send.
// Times are in milliseconds, never zero, and never go back.
package core

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/understudy-db/understudy/actors/cluster/internal/moves"
	"github.com/understudy-db/understudy/actors/internal/slots"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const (
	// A shorter node timeout than this would only measure the scheduler.
	minTimeoutMs = 500
	maxTimeoutMs = 1 << 36
	// beatMs paces announcements, and requests that wait for an answer.
	beatMs = 100
	// idleMs is the longest time between ticks, and the longest that a save may be put off.
	idleMs = 1000
)

// Config is the settings that the protocol goes by.
type Config struct {
	TimeoutMs, ValidityFactor, ReplicationPingMs, MigrationBarrier int64
	AllowMigration, FullCoverage, NoFailover                       bool
	// BanMs is how long a forgotten node is kept out. Zero is the default.
	BanMs int64
	// Quorum is durability quorum, under which a replica with priority 0 is Reluctant.
	Quorum, Reluctant bool
	// IP is the announced address. Without it the node learns its own at its first meeting.
	IP                     string
	Port, TLSPort, BusPort int64
	Hostname, Name         string
}

// Send is a message for one node. Several may share a message.
type Send struct {
	// Node is empty for whoever is at the address.
	Node, Address string
	Message       *pb.ClusterMessage
}

// Output is what must follow an event.
type Output struct {
	// Save asks for State to be on disk before anything else here is acted on.
	Save bool
	// SaveLater asks for that too, but nothing waits for it.
	SaveLater bool
	Sends     []Send
	// Orders are for the quorum actor.
	Orders []*pb.ShardOrder
	// Changed says that View differs in more than its times and offsets.
	Changed bool
	Notices []string
}

// Core is the state machine.
type Core struct {
	config Config
	random *rand.Rand
	now    int64
	out    Output

	me    *node
	nodes map[string]*node
	// list is sorted by id, so that a run does not depend on the order of a map.
	list   []*node
	digest uint64

	currentEpoch, lastVoteEpoch uint64
	lastVoteFor                 string
	ok                          bool
	voters                      int
	suspects                    []string
	// Since when a majority of the masters has been within reach, or has not, and the shard has had no master.
	supportedAt, unsupportedAt, headlessAt int64

	ownership
	membership
	bookkeeping
	schedule
	local    local
	election election
	handover handover
	shard    shard
	disk     diskHealth
}

// schedule is when things are next due.
type schedule struct {
	tickAt, tickedAt int64
	// stirred asks Flush to look at everything that follows from the state.
	stirred bool
	// saveAt is zero while the file is current.
	saveAt int64
	// unannounced is set while the own record has changes that were not sent to everybody.
	unannounced                         bool
	announceAt, syncAt, chatAt, alarmAt int64
	// alarmed is set while there are suspects that the other voters have not been told of.
	alarmed bool
	// eagerUntil is the end of a time of quicker gossip, after learning something.
	eagerUntil int64
}

// New returns a node that goes on from a stored state, or a new node if there is none.
func New(stored *pb.ClusterState, config Config, random *rand.Rand, now int64) *Core {
	c := &Core{random: random, now: now, nodes: map[string]*node{}}
	c.bans, c.pins = map[string]ban{}, map[uint32]pin{}
	c.migrating, c.importing = map[uint32]string{}, map[uint32]string{}
	c.taken, c.book = map[uint32]string{}, moves.New(moveHost{c})
	c.tickAt, c.tickedAt, c.local.heardAt = now, now, now
	c.local.status = &pb.ClusterStatus{Loading: true, SilenceMs: -1}
	if stored == nil {
		c.me = c.add(&pb.ClusterNode{Id: c.newID(), ShardId: c.newID()})
		c.notice("This is a new cluster node, with the id %s.", c.me.Id)
	} else {
		c.restore(stored)
		c.notice("This is the cluster node %s, as its file says.", c.me.Id)
	}
	c.reissue(c.me.Version)
	c.Configure(now, config)
	c.out.Save = true
	return c
}

// Configure puts new settings in force.
func (c *Core) Configure(now int64, config Config) {
	c.now = now
	config.TimeoutMs = min(max(config.TimeoutMs, minTimeoutMs), maxTimeoutMs)
	if config == c.config {
		return
	}
	for _, n := range c.list {
		// Support that was good under a longer timeout must last until the next answer.
		if c.supports(n) {
			n.supportAt = max(n.supportAt, now-config.TimeoutMs/2)
		}
	}
	c.config, c.local.heardAt, c.tickAt = config, now, now
	c.edit(func(own *pb.ClusterNode) {
		if config.IP != "" {
			own.Ip = config.IP
		}
		own.Port, own.TlsPort, own.BusPort = config.Port, config.TLSPort, config.BusPort
		own.Hostname, own.Name, own.NoFailover = config.Hostname, config.Name, config.NoFailover
		own.KeepsLedger = true
		if config.Quorum != (own.Voter != nil) {
			own.Voter = nil
			if config.Quorum {
				own.Voter = &pb.ShardVoter{}
			}
		}
	})
	c.changed()
}

// Receive takes a message from another node.
func (c *Core) Receive(now int64, message *pb.ClusterMessage) {
	c.now = now
	if message.Subject != "" && (message.Kind == pb.ClusterKind_CLUSTER_KIND_MEET || message.Kind == pb.ClusterKind_CLUSTER_KIND_PONG) {
		c.shakeHands(message)
	}
	from := c.nodes[message.Sender]
	if from == nil || from == c.me {
		return
	}
	c.absorb(from, message)
	if message.Note != nil {
		c.takeNote(from, message.Note)
	}
	if message.Move != nil {
		c.hearOfMove(from, message.Move)
	}
	switch message.Kind {
	case pb.ClusterKind_CLUSTER_KIND_PING:
		c.answerPing(from, message)
	case pb.ClusterKind_CLUSTER_KIND_PONG:
		c.takePong(from, message)
	case pb.ClusterKind_CLUSTER_KIND_SYNC:
		c.answerSync(from, message)
	case pb.ClusterKind_CLUSTER_KIND_FAIL:
		c.takeFailure(from, message)
	case pb.ClusterKind_CLUSTER_KIND_VOTE_REQUEST:
		c.considerVote(from, message)
	case pb.ClusterKind_CLUSTER_KIND_VOTE:
		c.countVote(from, message)
	case pb.ClusterKind_CLUSTER_KIND_PAUSE_REQUEST:
		c.pauseFor(from, message)
	case pb.ClusterKind_CLUSTER_KIND_UPDATE:
		if message.StepsDown {
			c.succeed(from)
		}
	case pb.ClusterKind_CLUSTER_KIND_PAUSED:
		c.takePausedOffset(from, message)
	}
}

// NextTick returns when Tick is due. Ask again after every Flush.
func (c *Core) NextTick() int64 { return c.tickAt }

// Tick lets time pass.
func (c *Core) Tick(now int64) {
	c.now = now
	if now-c.tickAt > c.config.TimeoutMs/2 {
		c.excuseSilence()
	}
	c.tickAt, c.tickedAt, c.stirred = now+idleMs, now, true
	c.expirePins()
	c.tendMembership()
	c.probe()
}

// Flush draws the consequences of the last event, and returns what there is to do.
func (c *Core) Flush() Output {
	if c.stirred {
		c.review()
	}
	if c.saveAt != 0 && c.due(c.saveAt) || c.out.Save {
		c.out.SaveLater, c.saveAt = !c.out.Save, 0
	}
	out := c.out
	c.out = Output{}
	return out
}

func (c *Core) review() {
	c.resolve()
	c.tendHandover()
	c.tendShard()
	c.resolve()
	c.followChain()
	c.breakCircle()
	c.relieve()
	c.stand()
	c.tendLedger()
	c.reviewYield()
	c.describeKeyspace()
	c.describeDisk()
	c.nameData()
	c.judge()
	c.considerMigration()
	c.announce()
	c.stirred = false
}

// due reports whether a time has come, and otherwise arranges for a tick by then.
func (c *Core) due(at int64) bool {
	if at > c.now {
		c.wake(at)
	}
	return at <= c.now
}

// wake gathers deadlines that are close together into one tick.
func (c *Core) wake(at int64) { c.tickAt = min(c.tickAt, max(at, c.tickedAt+beatMs/2)) }

func (c *Core) changed() { c.out.Changed, c.stirred = true, true }

// saveSoon is for what other nodes would tell this one again.
func (c *Core) saveSoon() {
	if c.saveAt == 0 {
		c.saveAt = c.now + idleMs
	}
}

func (c *Core) notice(format string, args ...any) {
	c.out.Notices = append(c.out.Notices, fmt.Sprintf(format, args...))
}

func (c *Core) newID() string {
	return fmt.Sprintf("%016x%016x%08x", c.random.Uint64(), c.random.Uint64(), c.random.Uint32())
}

func (c *Core) message(kind pb.ClusterKind, records ...*pb.ClusterNode) *pb.ClusterMessage {
	return &pb.ClusterMessage{
		Kind: kind, Sender: c.me.Id, CurrentEpoch: c.currentEpoch, Digest: c.digest, Nodes: records,
		Offset: c.local.status.Offset, HasData: c.hasData(),
	}
}

func (c *Core) send(to *node, message *pb.ClusterMessage) {
	c.out.Sends = append(c.out.Sends, Send{to.Id, to.address, message})
	if to.sighted != "" && to.sighted != to.address && (to.connectedAt == 0 || to.suspected) {
		c.out.Sends = append(c.out.Sends, Send{to.Id, to.sighted, message})
	}
}

func (c *Core) broadcast(message *pb.ClusterMessage) {
	c.out.Sends = slices.Grow(c.out.Sends, len(c.list))
	for _, n := range c.list {
		if n != c.me {
			c.send(n, message)
		}
	}
}

func (c *Core) quorum() int { return c.voters/2 + 1 }

func (c *Core) master() *node { return c.nodes[c.me.MasterId] }

// ranges gives a protobuf field its methods.
func ranges(field []uint32) slots.Ranges { return field }

// scaled multiplies without overflowing.
func scaled(ms, factor int64) int64 { return int64(min(float64(ms)*float64(factor), math.MaxInt64/4)) }
