package core

import (
	"cmp"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/understudy-db/understudy/actors/internal/position"
	"github.com/understudy-db/understudy/actors/internal/quorum"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// Under durability quorum a shard is a quorum group, and its voters alone choose its master. The
// core plays the part that sentinels do elsewhere: it starts elections, and points the replicas at
// the winner. The winner's record names the epoch that it leads, which is how all others learn of it.
//
// The promise rests on package quorum alone. A mistake here can keep a shard from serving, but
// cannot make a master commit that the voters have not elected.

// orderMs paces the orders that are repeated until they show in a report.
const orderMs = 1000

// shard is what the core knows of its own voter.
type shard struct {
	// report is nil without durability quorum, and until the data is loaded.
	report  *pb.ShardReport
	status  quorum.Status
	readyAt int64
	// retired is a voter id that this node has given up, with its place in that group.
	retired string
	orderAt int64
	// owesEpoch is set while an elected master has its predecessor's config epoch.
	owesEpoch bool
	// Since when the role has differed from the record's, and a voter has had no node.
	astrayAt, strayVoterAt int64

	kin      []*node
	kinKnown bool

	campaign campaign
}

// VoterReported takes the quorum actor's report.
func (c *Core) VoterReported(now int64, report *pb.ShardReport) {
	c.now = now
	s, before := &c.shard, c.shard.status
	stateChanged := s.report == nil || s.report.State != report.State
	s.report, s.readyAt = report, cmp.Or(s.readyAt, now)
	s.status, _ = quorum.ParseStatus(report.Status) // this process wrote it
	status := s.status
	if status.Promised != before.Promised && status.Promised.Token != "" {
		c.noteFenced()
	}
	if status.Stored && !before.Stored && status.Promised.Token != "" {
		s.campaign.quietUntil = max(s.campaign.quietUntil, now+firstCampaignMs)
	}
	if stateChanged || status.ID != before.ID || status.Promised != before.Promised || status.Stored != before.Stored ||
		status.Leading != before.Leading || status.Log.Epoch != before.Log.Epoch || len(status.Log.Voters) != len(before.Log.Voters) {
		c.stirred, s.campaign.noteAt, s.orderAt = true, 0, min(s.orderAt, now+beatMs)
	}
	c.confirmPause()
}

func (c *Core) order(order *pb.ShardOrder) { c.out.Orders = append(c.out.Orders, order) }

func (c *Core) orderSparingly(order *pb.ShardOrder) {
	if c.due(c.shard.orderAt) {
		c.shard.orderAt = c.now + orderMs
		c.order(order)
	}
}

// isKin reports whether another node is of this one's shard. The group tells if the cluster's file was lost.
func (c *Core) isKin(n *node) bool {
	group := c.me.Voter.GetGroup()
	return n != c.me && (n.ShardId == c.me.ShardId || group != "" && n.Voter.GetGroup() == group)
}

// kin lists the other nodes of this shard. The list is kept, since every review reads it.
func (c *Core) kin() []*node {
	s := &c.shard
	if !s.kinKnown {
		s.kin, s.kinKnown = nil, true
		for _, n := range c.list {
			if c.isKin(n) {
				s.kin = append(s.kin, n)
			}
		}
	}
	return slices.Clip(s.kin)
}

// hasRival reports whether a master's shard has another, so that its quorum epoch decides something.
func (c *Core) hasRival(master *node) bool {
	return slices.ContainsFunc(c.list, func(n *node) bool {
		return n != master && n.isMaster() && (n.ShardId == master.ShardId || n.Voter.GetGroup() == master.Voter.GetGroup())
	})
}

// governed reports whether voters choose the master of this node's shard.
func (c *Core) governed() bool {
	master := c.master()
	return c.me.Voter.GetFormed() || master != nil && master.Voter.GetGroup() != ""
}

// reignsOver orders the masters of a shard. Of two groups, a recovery or having served decides.
func reignsOver(a, b *pb.ShardVoter) bool {
	if a.GetGroup() == b.GetGroup() {
		return a.GetEpoch() > b.GetEpoch()
	}
	served := func(v *pb.ShardVoter) int {
		if v.GetFormed() {
			return 1
		}
		return 0
	}
	return cmp.Or(
		cmp.Compare(a.GetRecoveries(), b.GetRecoveries()), cmp.Compare(served(a), served(b)),
		cmp.Compare(a.GetEpoch(), b.GetEpoch()), cmp.Compare(a.GetGroup(), b.GetGroup()),
	) > 0
}

func (n *node) hasLed() bool { return n.isMaster() && n.Voter.GetEpoch() != 0 }

// deposes reports whether a node of the same shard was elected after another master was.
func (n *node) deposes(other *node) bool {
	return n.hasLed() && other.Voter != nil && reignsOver(n.Voter, other.Voter)
}

// leaders has the last elected master of each quorum shard, by the shard's id and by its group.
type leaders map[string]*node

func (c *Core) leaders() (all leaders) {
	for _, n := range c.list {
		if !n.hasLed() {
			continue
		}
		if all == nil {
			all = leaders{}
		}
		for _, name := range []string{n.ShardId, n.Voter.Group} {
			if all[name] == nil || n.deposes(all[name]) {
				all[name] = n
			}
		}
	}
	return all
}

// successorOf returns the master that has deposed a node, or nil.
func (all leaders) successorOf(n *node) *node {
	for _, leader := range []*node{all[n.ShardId], all[n.Voter.GetGroup()]} {
		if leader != nil && leader.deposes(n) {
			return leader
		}
	}
	return nil
}

// otherLeader returns the last elected among the other masters of this shard, or nil.
func (c *Core) otherLeader() (leader *node) {
	for _, n := range c.kin() {
		if n.hasLed() && (leader == nil || n.deposes(leader)) {
			leader = n
		}
	}
	return leader
}

func (c *Core) tendShard() {
	s := &c.shard
	if s.report == nil {
		c.followLeader()
		return
	}
	if s.status.ID == s.retired {
		c.orderSparingly(&pb.ShardOrder{Leave: s.retired})
		return
	}
	c.describeVoter()
	c.takeOffice()
	c.followLeader()
	c.holdElections()
	c.tendGroup()
}

// describeVoter keeps the own record's account of the voter current.
func (c *Core) describeVoter() {
	status, old := c.shard.status, c.me.Voter
	voter := &pb.ShardVoter{Id: status.ID, Group: status.Promised.Group, Formed: status.Log.Formed()}
	founded := status.Log.Master() == status.ID && (status.Log.Former != "" || c.shard.report.Recovered)
	isNew := voter.Group != old.GetGroup()
	if !isNew {
		voter.Recoveries, voter.Epoch = old.GetRecoveries(), old.GetEpoch()
	}
	for _, n := range append(c.kin(), c.me) {
		switch {
		case voter.Group == "":
		case n.Voter.GetGroup() == voter.Group:
			voter.Recoveries = max(voter.Recoveries, n.Voter.Recoveries)
		case isNew && founded:
			voter.Recoveries = max(voter.Recoveries, n.Voter.GetRecoveries()+1)
		}
	}
	if !c.me.isMaster() {
		voter.Epoch = 0
	}
	if !proto.Equal(voter, old) {
		c.edit(func(own *pb.ClusterNode) { own.Voter = voter })
	}
}

// takeOffice announces an election that this node has won. It keeps its predecessor's config epoch:
// the voters give it the shard, and no say against other shards, which it may not have heard from.
func (c *Core) takeOffice() {
	status := c.shard.status
	if !status.Leading || c.me.isMaster() && c.me.Voter.Epoch == status.Log.Epoch {
		return
	}
	voter, leader := proto.CloneOf(c.me.Voter), c.otherLeader()
	voter.Epoch = status.Log.Epoch
	if leader != nil && !reignsOver(voter, leader.Voter) {
		return
	}
	if voter.Epoch > 1 {
		c.notice("Elected in quorum epoch %d: this node is its shard's master.", voter.Epoch)
	}
	c.edit(func(own *pb.ClusterNode) { own.Voter, own.Yielding = voter, false })
	c.announceAt, c.handover = 0, handover{}
	master := c.master()
	if master == nil {
		return
	}
	epoch := c.me.ConfigEpoch
	for _, n := range c.kin() {
		epoch = max(epoch, n.ConfigEpoch)
	}
	if master.Voter == nil {
		// An asynchronous master gives way to nothing else.
		epoch = c.currentEpoch + 1
	}
	c.promote(epoch)
	c.shard.owesEpoch, c.shard.campaign.insistUntil = master.Voter != nil, 0
}

// settleEpoch gives an elected master the new config epoch that tools expect of a failover, once it
// knows all that another master does. That would revive its claim to a slot that is on its way out.
func (c *Core) settleEpoch(other *node, informed bool) {
	s := &c.shard
	hasSay := c.voters <= 1 || other.isVoter()
	if s.owesEpoch && informed && hasSay && c.ok && s.status.Leading && c.me.isMaster() && len(c.migrating) == 0 && !c.me.Moving {
		s.owesEpoch = false
		c.takeNewEpoch()
	}
}

// followLeader also serves an asynchronous replica of a quorum shard.
func (c *Core) followLeader() {
	head := cmp.Or(c.master(), c.me)
	if head.Voter == nil {
		return
	}
	leader := c.otherLeader()
	if leader != nil && (leader.deposes(head) || !head.isMaster()) {
		c.notice("The voters have made %s this shard's master, in quorum epoch %d.", leader.label(), leader.Voter.Epoch)
		c.follow(leader, false)
	}
}

// retire has this node leave its group, for good.
func (c *Core) retire() {
	s := &c.shard
	if c.me.Voter != nil {
		s.retired, s.orderAt, s.campaign = cmp.Or(s.status.ID, c.me.Voter.Id), 0, campaign{}
		c.edit(func(own *pb.ClusterNode) { own.Voter = &pb.ShardVoter{} })
		c.out.Save = true
	}
}

// tendGroup keeps the voter's role and the list of voters in line with the records.
func (c *Core) tendGroup() {
	s := &c.shard
	stray := c.strayVoter()
	astray := !c.me.isMaster() && !s.report.Replica
	switch {
	case c.lasted(&s.astrayAt, astray, orderMs):
		// It has won an election and lost office, both before the record could say so.
		s.astrayAt = 0
		c.follow(c.master(), false)
	case c.me.isMaster() && s.status.Promised.Group == "" && c.mayFound():
		c.orderSparingly(&pb.ShardOrder{Found: true})
	case !c.lasted(&s.strayVoterAt, stray != "", c.config.TimeoutMs):
	case len(s.status.Log.Voters) > quorum.MinVoters && s.status.Leading:
		c.orderSparingly(&pb.ShardOrder{Remove: stray})
	case !s.status.Log.Formed() && c.mayFound():
		// Two voters commit nothing without both.
		c.orderSparingly(&pb.ShardOrder{Found: true})
	}
}

// lasted reports whether a condition has held for some time, and keeps since when.
func (c *Core) lasted(since *int64, holds bool, ms int64) bool {
	if !holds {
		*since = 0
		return false
	}
	*since = cmp.Or(*since, c.now)
	return c.due(*since + ms)
}

// mayFound keeps a master that has lost its files from starting over while others may have the data.
func (c *Core) mayFound() bool {
	served := func(n *node) bool { return n.Voter.GetFormed() && n.Voter.Recoveries >= c.me.Voter.Recoveries }
	return c.local.loaded && !c.me.Yielding && c.me.data.Standing == position.Leading && !slices.ContainsFunc(c.kin(), served)
}

// strayVoter returns one of this master's voters that no node of the shard is any longer: it was
// forgotten, has moved to another shard, or has lost its files.
func (c *Core) strayVoter() string {
	if !c.me.isMaster() {
		return ""
	}
	for _, id := range c.shard.status.Log.Voters {
		if id != c.shard.status.ID && c.voterNode(id) == nil && !c.shard.report.Short {
			return id
		}
	}
	return ""
}

// voterNode returns the other node of this shard that has a voter's id, or nil.
func (c *Core) voterNode(id string) *node {
	for _, n := range c.kin() {
		if n.Voter.GetId() == id {
			return n
		}
	}
	return nil
}

// othersInReach counts the other voters that answer, and says how many make a majority.
func (c *Core) othersInReach() (others, majority int) {
	voters := c.shard.status.Log.Voters
	for _, id := range voters {
		n := c.voterNode(id)
		if n != nil && !n.suspected {
			others++
		}
	}
	return others, len(voters)/2 + 1
}

// checkMayLeave refuses to take from a shard the voter that its majority depends on.
func (c *Core) checkMayLeave(hasKeys bool) error {
	status := c.shard.status
	others, majority := c.othersInReach()
	if !hasKeys || !status.Log.Formed() || !status.Log.Has(status.ID) || others >= majority {
		return nil
	}
	return Refusal("Without this node its shard would have no majority of its voters. Bring the others back or add one first, " +
		"or run QUORUM LEAVE ACCEPT-DATA-LOSS here")
}

// checkMayReplace refuses a failover that the voters could not decide.
func (c *Core) checkMayReplace() error {
	status := c.shard.status
	others, majority := c.othersInReach()
	switch {
	case !c.config.Quorum:
		return Refusal("This shard has durability quorum and this replica does not: send CLUSTER FAILOVER to one of its voters")
	case c.shard.report.GetShort():
		return Refusal("This replica has lost writes that it had acknowledged: send CLUSTER FAILOVER to another voter")
	case !status.Log.Has(status.ID):
		return Refusal("This replica is not a voter yet: send CLUSTER FAILOVER to one. If they are gone for good, run QUORUM RECOVER ACCEPT-DATA-LOSS here")
	case others+1 < majority:
		return Refusal("Under durability quorum only a majority of the shard's voters makes a master, and none is within reach. " +
			"If they are gone for good, run QUORUM RECOVER ACCEPT-DATA-LOSS here")
	}
	return nil
}

// usurps reports whether this master was started without durability quorum in a shard that has it.
func (c *Core) usurps() bool {
	votes := func(n *node) bool { return n.Voter.GetFormed() && !n.failing() }
	return !c.config.Quorum && c.me.isMaster() && slices.ContainsFunc(c.kin(), votes)
}

// forming reports whether some shard with slots is about to serve for the first time: it has the
// replicas, and they are not voters yet.
func (c *Core) forming() bool {
	joining := map[string]int{}
	for _, n := range c.list {
		master := c.nodes[n.MasterId]
		if n.Voter != nil && !n.failing() && master != nil && master.isVoter() && master.Voter != nil && !master.Voter.Formed {
			joining[master.Id]++
			if joining[master.Id] == quorum.MinVoters-1 {
				return true
			}
		}
	}
	return false
}
