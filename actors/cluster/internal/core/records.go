package core

import (
	"hash/fnv"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"google.golang.org/protobuf/proto"

	"github.com/understudy-db/understudy/actors/internal/nodetable"
	"github.com/understudy-db/understudy/actors/internal/position"
	"github.com/understudy-db/understudy/actors/internal/slots"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// maxSyncBytes keeps an answer within what gossip carries. The asker comes back for the rest.
const maxSyncBytes = 512 << 10

// node is a member's latest record, and what this node has seen of it.
type node struct {
	*pb.ClusterNode
	// term is the record's part of the digest.
	term uint64
	// address is where the record says that its bus is, and sighted is where gossip last saw it.
	address, sighted string
	// knownVersion is the version of our record that it has.
	knownVersion uint64

	owned slots.Ranges
	// freshClaim is set until the record's claims have been weighed once.
	freshClaim bool
	// beatenBy owns a slot that this node still claims.
	beatenBy *node

	liveness
	heard, hasData bool
	offset         int64
	// data is its position, which only the nodes of its shard are told.
	data      position.Report
	dataKnown bool
	word      word

	// The last vote given to one of its replicas.
	votedAt  int64
	votedFor string
	// deservesReplica is set once it has had a replica, or is expected to.
	deservesReplica bool
	orphanedAt      int64
}

func (n *node) isMaster() bool { return n.MasterId == "" }

// isVoter is true of the masters that own slots. Majorities are counted among all of them.
func (n *node) isVoter() bool { return len(n.owned) > 0 }

func (n *node) label() string {
	if n.Name != "" {
		return n.Id + " (" + n.Name + ")"
	}
	return n.Id
}

func (c *Core) add(record *pb.ClusterNode) *node {
	n := &node{ClusterNode: &pb.ClusterNode{Id: record.Id}}
	c.nodes[record.Id] = n
	at, _ := slices.BinarySearchFunc(c.list, record.Id, func(n *node, id string) int { return strings.Compare(n.Id, id) })
	c.list = slices.Insert(c.list, at, n)
	c.layout++
	c.replace(n, record)
	return n
}

func (c *Core) replace(n *node, record *pb.ClusterNode) {
	old := n.ClusterNode
	n.ClusterNode, c.digest = record, c.digest^n.term
	n.term = termOf(record)
	c.digest ^= n.term
	if old.ShardId != record.ShardId || old.Voter.GetGroup() != record.Voter.GetGroup() {
		c.shard.kinKnown = false
	}
	if old.Ip != record.Ip || old.BusPort != record.BusPort {
		n.address = busAddress(record.Ip, record.BusPort)
		n.connectedAt = 0
	}
	if old.MasterId != record.MasterId {
		n.votedAt, n.deservesReplica = 0, record.MasterId == ""
		// A master that returns empty must know whom to yield to.
		c.out.Save = c.out.Save || c.me != nil && record.MasterId == c.me.Id
	}
	if !slices.Equal(old.Slots, record.Slots) || old.ConfigEpoch != record.ConfigEpoch && len(record.Slots) > 0 ||
		old.MasterId != record.MasterId && n.isVoter() || old.Voter.GetEpoch() != record.Voter.GetEpoch() && c.hasRival(n) {
		n.freshClaim, c.unresolved = true, true
	}
	if old.DataLineage != record.DataLineage || old.DataEpoch != record.DataEpoch {
		// A replica that restarts while its master is dead must know whether it may replace it.
		c.out.Save = c.out.Save || c.me != nil && record.ShardId == c.me.ShardId
	}
	c.raiseEpoch(record.ConfigEpoch)
	c.saveSoon()
	c.changed()
}

// busAddress is empty for a host name, which gossip has to look up first.
func busAddress(ip string, port int64) string {
	_, err := netip.ParseAddr(ip)
	if err != nil {
		return ""
	}
	return net.JoinHostPort(ip, strconv.FormatInt(port, 10))
}

func termOf(record *pb.ClusterNode) uint64 {
	hash := fnv.New64a()
	_, _ = hash.Write(strconv.AppendUint([]byte(record.Id), record.Version, 16)) // never fails
	sum := hash.Sum64()
	return (sum ^ sum>>32) * 0x9e3779b97f4a7c15
}

func (c *Core) raiseEpoch(epoch uint64) {
	if epoch > c.currentEpoch {
		c.currentEpoch, c.out.Changed = epoch, true
		c.saveSoon()
	}
}

// edit changes the own record. Nobody hears of it before it is on disk.
func (c *Core) edit(change func(own *pb.ClusterNode)) {
	if c.editLightly(change) {
		c.out.Save = true
	}
}

// editLightly is edit for what does not outlive the process.
func (c *Core) editLightly(change func(own *pb.ClusterNode)) (changed bool) {
	own := proto.CloneOf(c.me.ClusterNode)
	change(own)
	if proto.Equal(own, c.me.ClusterNode) {
		return false
	}
	c.issue(own, own.Version)
	return true
}

func (c *Core) reissue(above uint64) { c.issue(proto.CloneOf(c.me.ClusterNode), above) }

// issue takes versions from the clock, so that they rise across a restart from an old file too.
func (c *Core) issue(own *pb.ClusterNode, above uint64) {
	own.Version = max(above&^1+2, 2*uint64(c.now))
	c.replace(c.me, own)
	c.unannounced = true
}

// outbid answers a version of the own record that an earlier life issued under a faster clock.
func (c *Core) outbid(version uint64) {
	if version > c.me.Version {
		c.reissue(version)
	}
}

// announce sends the own record to everybody. Pings make up for any that is lost.
func (c *Core) announce() {
	if !c.unannounced || !c.due(c.announceAt) {
		return
	}
	c.unannounced, c.announceAt = false, c.now+beatMs
	c.broadcast(c.message(pb.ClusterKind_CLUSTER_KIND_UPDATE, c.ownRecords()...))
}

// ownRecords has a replica's master too, so that its slots are never seen without an owner.
func (c *Core) ownRecords() []*pb.ClusterNode {
	master := c.master()
	if master != nil {
		return []*pb.ClusterNode{c.me.ClusterNode, master.ClusterNode}
	}
	return []*pb.ClusterNode{c.me.ClusterNode}
}

// absorb takes in what any message may carry.
func (c *Core) absorb(from *node, message *pb.ClusterMessage) {
	c.raiseEpoch(message.CurrentEpoch)
	for _, banned := range message.Bans {
		c.takeBan(banned)
	}
	for _, record := range message.Nodes {
		c.learn(record)
	}
	if !from.heard || from.hasData != message.HasData {
		c.stirred = true
	}
	from.heard, from.hasData, from.offset = true, message.HasData, message.Offset
	c.resolve()
	c.settleEpoch(from, message.Digest == c.digest)
	c.settleCollision(from, message.Digest == c.digest)
}

func (c *Core) learn(record *pb.ClusterNode) {
	n := c.nodes[record.GetId()]
	switch {
	case n == c.me:
		c.outbid(record.Version)
		return
	case n != nil && record.Version <= n.Version, !nodetable.Valid(record), c.isBanned(record):
		return
	case n == nil:
		n = c.add(record)
		// It has a timeout's grace to show that it can be reached.
		n.supportAt = c.now
		c.wake(c.now)
	default:
		c.replace(n, record)
	}
	c.eagerUntil = c.now + idleMs
	if record.Stalled {
		c.suspect(n)
	}
}

// compareNotes asks a node whose digest differs for the records that this one lacks.
func (c *Core) compareNotes(with *node, digest uint64) {
	if digest == c.digest || c.now < c.syncAt {
		return
	}
	c.syncAt = c.now + beatMs
	request := c.message(pb.ClusterKind_CLUSTER_KIND_SYNC)
	request.Have = make([]uint64, len(c.list))
	for i, n := range c.list {
		request.Have[i] = n.term
	}
	c.send(with, request)
}

func (c *Core) answerSync(from *node, request *pb.ClusterMessage) {
	have := make(map[uint64]bool, len(request.Have))
	for _, term := range request.Have {
		have[term] = true
	}
	answer, size := c.message(pb.ClusterKind_CLUSTER_KIND_UPDATE), 0
	answer.Bans = c.currentBans()
	start := c.random.IntN(len(c.list))
	for i := 0; i < len(c.list) && size < maxSyncBytes; i++ {
		n := c.list[(start+i)%len(c.list)]
		if !have[n.term] {
			answer.Nodes = append(answer.Nodes, n.ClusterNode)
			size += proto.Size(n.ClusterNode)
		}
	}
	if len(answer.Nodes)+len(answer.Bans) > 0 {
		c.send(from, answer)
	}
}
