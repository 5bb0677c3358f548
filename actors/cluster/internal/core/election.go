package core

import (
	"slices"

	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const (
	// A replica waits this long, and up to as long again, for the verdict to reach the voters.
	standDelayMs = 250
	// rankDelayMs is the head start of each replica over the next.
	rankDelayMs   = 1000
	minElectionMs = 1000
	maxElectionMs = 3000
)

// election is a replica's attempt to replace its master.
type election struct {
	// startAt is before the delay for rank, which may change while the replica waits.
	startAt int64
	// epoch is zero until votes have been asked for.
	epoch        uint64
	askAt, endAt int64
	votes        map[*node]bool
	// lost counts the attempts before this one.
	lost int
	// obstacle is the last reason given for not standing, so that the log has it once.
	obstacle string
}

func (c *Core) stand() {
	e, master := &c.election, c.master()
	if master == nil || c.governed() || !master.needsHeir() || master.failedAt == 0 && !master.Yielding && !c.handover.ready {
		*e = election{}
		return
	}
	obstacle := c.obstacle(master)
	if obstacle != "" {
		if obstacle != e.obstacle {
			c.notice("This replica does not stand for election: %s. To promote it all the same, and lose what it lacks, send it CLUSTER FAILOVER FORCE.", obstacle)
		}
		*e = election{obstacle: obstacle}
		return
	}
	if e.epoch != 0 && c.due(e.endAt) {
		c.notice("The election of epoch %d ended with %d of the %d votes needed.", e.epoch, len(e.votes), c.quorum())
		*e = election{lost: e.lost + 1}
	}
	if e.startAt == 0 {
		e.startAt = c.now + standDelayMs + c.random.Int64N(standDelayMs) + c.backOffMs()
		c.exchangeOffsets()
	}
	if e.epoch == 0 {
		if !c.handover.hurried() && !c.due(e.startAt+int64(c.rank())*rankDelayMs) {
			return
		}
		c.raiseEpoch(c.currentEpoch + 1)
		e.epoch, e.votes, c.out.Save = c.currentEpoch, map[*node]bool{}, true
		e.endAt = c.now + min(max(c.config.TimeoutMs/2, minElectionMs), maxElectionMs)
		c.notice("Asking the masters for their votes in epoch %d, at offset %d, with %d replicas ahead of this one.", e.epoch, c.local.status.Offset, c.rank())
	}
	if c.due(e.askAt) {
		c.askForVotes(master)
	}
}

// backOffMs breaks a split vote. A voter stays with its candidate for two timeouts, so the replicas
// of worse rank must hold back for longer than that. Chance decides if they disagree on their ranks.
func (c *Core) backOffMs() int64 {
	const patientLosses = 3
	lost := c.election.lost
	if lost > 0 && c.rank() > 0 || lost >= patientLosses && c.random.IntN(patientLosses) == 0 {
		return 2*c.config.TimeoutMs + maxElectionMs
	}
	return 0
}

// obstacle says why this replica must not replace its master.
func (c *Core) obstacle(master *node) string {
	status, config := c.local.status, c.config
	limitMs := config.TimeoutMs + config.ReplicationPingMs + scaled(config.TimeoutMs, config.ValidityFactor)
	unfit := unpromotable(c.me, master)
	switch {
	case c.handover.ready:
	case config.NoFailover:
		return "cluster-replica-no-failover is set"
	case c.disk.failing():
		return "its disk is failing"
	case c.me.Stalled || status.Loading || c.local.adopting:
		return "it is not ready to serve its master's data"
	case unfit != "":
		return unfit
	case c.lacksMovedSlots(master):
		return "it lacks the keys of slots that have moved into its shard"
	case master.Yielding && !status.HasKeys:
		return "the master has restarted, and this replica has no data to offer"
	case master.Yielding || config.ValidityFactor == 0:
	case status.SilenceMs < 0 || status.SilenceMs > limitMs:
		return "it has not heard from its master within the time that cluster-replica-validity-factor allows"
	}
	return ""
}

func (c *Core) isSibling(n *node) bool { return n != c.me && n.MasterId == c.me.MasterId }

func (c *Core) exchangeOffsets() {
	for _, n := range c.list {
		if c.isSibling(n) {
			c.ping(n)
		}
	}
}

// rank counts the replicas that should go first: those whose data wins, or is as good with a lower id.
func (c *Core) rank() (rank int) {
	master := c.master()
	for _, n := range c.list {
		mayStand := c.isSibling(n) && !n.failing() && !n.NoFailover && !n.Loading && !n.DiskFailing && unpromotable(n, master) == ""
		if mayStand && c.precedes(n) {
			rank++
		}
	}
	return rank
}

func (c *Core) askForVotes(master *node) {
	e := &c.election
	e.askAt = c.now + 2*beatMs
	c.wake(e.askAt)
	request := c.message(pb.ClusterKind_CLUSTER_KIND_VOTE_REQUEST, c.ownRecords()...)
	request.Epoch, request.Subject, request.Forced, request.Slots = e.epoch, master.Id, c.handover.ready, c.inheritance()
	for _, n := range c.list {
		if n.isVoter() && !e.votes[n] {
			c.send(n, request)
		}
	}
}

// considerVote grants at most one vote in an epoch, and it is on disk before it leaves.
func (c *Core) considerVote(candidate *node, request *pb.ClusterMessage) {
	master := c.nodes[candidate.MasterId]
	if !c.me.isVoter() || master == nil || master.Id != request.Subject || len(request.Nodes) < 2 || !ranges(request.Slots).Valid() {
		return
	}
	repeated := request.Epoch == c.lastVoteEpoch && candidate.Id == c.lastVoteFor
	if !repeated {
		better := c.betterClaim(master, request)
		if better != nil {
			c.send(candidate, c.message(pb.ClusterKind_CLUSTER_KIND_UPDATE, better.ClusterNode))
			return
		}
		if !c.mayVote(candidate, master, request) {
			return
		}
		c.lastVoteEpoch, c.lastVoteFor, c.out.Save = request.Epoch, candidate.Id, true
		master.votedAt, master.votedFor = c.now, candidate.Id
		c.notice("Voted for %s in epoch %d.", candidate.label(), request.Epoch)
	}
	vote := c.message(pb.ClusterKind_CLUSTER_KIND_VOTE)
	vote.Epoch, vote.Forced = request.Epoch, request.Forced
	c.send(candidate, vote)
}

// betterClaim returns a node whose record the candidate must see first, because it would take a
// slot that has left its master.
func (c *Core) betterClaim(master *node, request *pb.ClusterMessage) *node {
	known := request.Nodes[1]
	differs := !slices.Equal(known.GetSlots(), master.Slots) || known.GetLedgerFloor() < master.LedgerFloor
	if known.GetVersion() < master.Version && differs {
		return master
	}
	for slot := range ranges(request.Slots).All() {
		owner := c.owners[slot]
		if owner != nil && owner.outranks(master) {
			return owner
		}
	}
	return nil
}

func (c *Core) mayVote(candidate, master *node, request *pb.ClusterMessage) bool {
	switch {
	case request.Epoch < c.currentEpoch || request.Epoch <= c.lastVoteEpoch || !master.needsHeir():
		return false
	case request.Forced:
		return true
	case master.failedAt == 0 && !master.Yielding:
		return false
	}
	// Another replica may have won already, with its claim still on its way.
	return master.votedFor == candidate.Id || c.now-master.votedAt >= 2*c.config.TimeoutMs
}

func (c *Core) countVote(voter *node, vote *pb.ClusterMessage) {
	// The reasons to stand may have gone with this very message.
	c.tendHandover()
	c.stand()
	e := &c.election
	if e.epoch == 0 || vote.Epoch != e.epoch || !voter.isVoter() {
		return
	}
	e.votes[voter] = true
	if len(e.votes) >= c.quorum() {
		c.notice("Elected in epoch %d: this node is now its shard's master.", e.epoch)
		c.promote(e.epoch)
	}
}
