package failover

import (
	"slices"

	"github.com/understudy-db/understudy/actors/sentinel/internal/choice"
	"github.com/understudy-db/understudy/actors/sentinel/internal/terms"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const overrideRetries = 2

// beginOverride makes a server the master on an operator's word. It needs no election, no stored
// vote and no eligible replica, and takes the place of any attempt that is under way. It still
// hands over if it can, so that no more is lost than must be.
func (c *Core) beginOverride(address *pb.SentinelAddress) (failure string) {
	target := c.serverAt(address)
	if target == nil {
		return "ERR That server has just been dropped from the group; try again"
	}
	if c.attempt != nil {
		c.abort("-failover-abort-overridden", 0)
	}
	c.stand(true)
	a := c.attempt
	serves := c.view.Master.Info.GetQuorumState() == "serving" && c.view.CanHandOver
	a.acceptsLoss, a.named, a.retries = true, address, overrideRetries
	a.byElection = c.isQuorumGroup() && choice.IsVoter(target.Info) && (serves || c.survey(0).VotersCanElect(target))
	c.warn("+override", c.describeReplica(address)+" #an operator has chosen it, and accepts the loss of what it lacks")
	c.claim()
	switch {
	case a.byElection && serves && terms.Same(address, a.from):
		a.chosen = address
		c.adopt() // it leads a majority already
	case a.byElection && serves || !c.isQuorumGroup() && target.Info.GetLinkUp():
		c.proceedWith(target)
	default:
		a.chosen = address
		c.beginPromotion()
	}
	return ""
}

// insist follows an attempt that has ended. If that elected another than the named server, which has
// caught up since, it hands over to that one.
func (c *Core) insist(ended *attempt) {
	target := c.replicaAt(ended.named)
	caughtUp := target.GetFollowsMaster() && target.Info.LinkUp && choice.IsVoter(target.Info)
	if ended.retries > 0 && caughtUp && c.survey(0).VotersCanElect(target) {
		c.beginOverride(ended.named)
		c.attempt.retries = ended.retries - 1
	}
}

// electsSuccessor reports whether the servers' own election decides who leads.
func (c *Core) electsSuccessor() bool {
	return c.isQuorumGroup() && (!c.attempt.acceptsLoss || c.attempt.byElection)
}

// turnsMs is how long an override's election may take to fence the voters in turn.
func (c *Core) turnsMs() int64 {
	if !c.attempt.byElection {
		return 0
	}
	return min(catchUpMs, c.watch.Options.FailoverTimeoutMs/2)
}

// nextInTurn returns the voters to fence now. A paused master's stream still carries its questions, so
// the named server is sure to have the most only if the other replicas stop first, and it stops last.
func (c *Core) nextInTurn(unfenced []voter) []voter {
	a := c.attempt
	if !a.byElection || c.alarm.Due(a.fencing.openedAt+c.turnsMs()) {
		return unfenced
	}
	if slices.ContainsFunc(c.servers(), c.isUnheard) {
		return nil
	}
	isNamed := func(v voter) bool { return terms.Same(v.Address, a.named) }
	isMaster := func(v voter) bool { return terms.Same(v.Address, a.from) }
	rest := slices.DeleteFunc(slices.Clone(unfenced), isNamed)
	replicas := slices.DeleteFunc(slices.Clone(rest), isMaster)
	switch {
	case len(replicas) > 0:
		return replicas
	case len(rest) > 0:
		return rest
	}
	return slices.DeleteFunc(unfenced, func(v voter) bool { return v.Info.LinkUp })
}

func (c *Core) serverAt(address *pb.SentinelAddress) *pb.SentinelInstance {
	if terms.Same(c.view.GetMaster().GetAddress(), address) {
		return c.view.Master
	}
	return c.replicaAt(address)
}
