package failover

import (
	"slices"

	"github.com/understudy-db/understudy/actors/sentinel/internal/choice"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const (
	// refreshMs is how long the choice waits for a replica that is slow to give its offset.
	refreshMs = 1000
	// deferenceMs is how long the last leader has to itself, once there is a replica to promote again.
	deferenceMs = 3000
)

func (c *Core) survey(freshFrom int64) choice.Survey { return choice.Of(c.view, c.watch, freshFrom) }

// choose waits for offsets taken after the election, since older ones may rank replicas wrongly.
func (c *Core) choose() {
	a := c.attempt
	if a.fencing != nil {
		c.fence()
		return
	}
	if c.masterIsBack() {
		c.abort("-failover-abort-master-is-back", 0)
		return
	}
	unheard := slices.ContainsFunc(c.view.Replicas, func(replica *pb.SentinelInstance) bool {
		reachable := replica.Connected || c.now-replica.WaitingSince < refreshMs
		return replica.DownSince == 0 && reachable && replica.Info.GetAskedAt() < a.phaseSince
	})
	if unheard && !c.alarm.Due(a.phaseSince+refreshMs) {
		return
	}
	survey := c.survey(a.phaseSince)
	best := survey.Best()
	if c.isQuorumGroup() && !c.canHandOverInQuorum(best) {
		c.beginFencing(a.phaseSince)
		c.fence()
		return
	}
	// Loading is only a matter of time, and on a busy machine so is an answer.
	worthWaiting := best == nil && unheard || !c.view.CanHandOver && survey.Awaited(best) != nil
	if worthWaiting && !c.alarm.Due(a.phaseSince+c.watch.Options.FailoverTimeoutMs) {
		return
	}
	if best == nil {
		c.explainRejections(survey)
		c.abort("-failover-abort-no-good-slave", c.backoffMs())
		c.lackedReplica = true
		return
	}
	c.proceedWith(best)
}

// masterIsBack reports whether the reason for an elected leader's failover has gone. Until it has
// promoted a replica, it can leave things as they are.
func (c *Core) masterIsBack() bool { return !c.attempt.forced && c.view.Master.DownSince == 0 }

func (c *Core) canHandOverInQuorum(successor *pb.SentinelInstance) bool {
	return successor.GetFollowsMaster() && c.view.CanHandOver && c.view.Master.Info.GetQuorumState() == "serving"
}

func (c *Core) proceedWith(successor *pb.SentinelInstance) {
	c.attempt.chosen = successor.Address
	if !c.electsSuccessor() {
		c.warn("+selected-slave", c.describeReplica(successor.Address))
	}
	switch {
	case c.view.CanHandOver && successor.FollowsMaster:
		c.beginHandover()
	case c.mustLoseNothing():
		c.abort("-failover-abort-no-good-slave", refreshMs)
	default:
		c.beginPromotion()
	}
}

// watchForReplica cuts the wait for the next attempt short when a replica becomes fit to promote.
func (c *Core) watchForReplica() {
	if c.view.Master.DownSince == 0 || c.isQuorumGroup() {
		c.hadReplica, c.lackedReplica = true, false
		return
	}
	has := c.survey(0).Best() != nil
	switch {
	case !has || c.attempt != nil:
	case c.lackedReplica && !c.hadReplica:
		// Servers often boot together, and the master may be a moment behind.
		c.notBefore, c.lackedReplica = min(c.notBefore, c.now+refreshMs), false
	case !c.hadReplica:
		c.notBefore = min(c.notBefore, c.now+deferenceMs)
	}
	c.hadReplica = has
}

func (c *Core) explainRejections(survey choice.Survey) {
	if len(c.view.Replicas) == 0 {
		c.notice("-slave-not-eligible", c.describeMaster()+" #no replica is known")
	}
	for _, replica := range c.view.Replicas {
		c.notice("-slave-not-eligible", c.describeReplica(replica.Address)+" #"+survey.Rejection(replica))
	}
}
