package failover

import (
	"github.com/understudy-db/understudy/actors/sentinel/internal/terms"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const (
	unsent  = pb.SentinelRepointing_STAGE_UNSPECIFIED
	sent    = pb.SentinelRepointing_STAGE_SENT
	syncing = pb.SentinelRepointing_STAGE_SYNCING
	done    = pb.SentinelRepointing_STAGE_DONE

	syncPollMs = 100
)

// follower is a replica that must be pointed at the new master.
type follower struct {
	address *pb.SentinelAddress
	stage   pb.SentinelRepointing_Stage
	sentAt  int64
}

func (c *Core) beginPromotion() {
	if c.electsSuccessor() {
		// The handover has only spared the clients a disconnection, and the old master a full sync.
		c.enter(selecting)
		c.beginFencing(c.now)
		return
	}
	c.enter(promoting)
	c.notice("+failover-state-send-slaveof-noone", c.describeReplica(c.attempt.chosen))
}

func (c *Core) promote() {
	a := c.attempt
	if a.fencing != nil {
		c.promoteElected()
		return
	}
	deadline := a.phaseSince + c.watch.Options.FailoverTimeoutMs
	if a.forced && a.handover.final != nil {
		// Once the pause has lapsed, the replica is behind again.
		deadline = min(deadline, a.handover.pausedAt+pauseMs-2*repeatMs)
	}
	chosen := c.serverAt(a.chosen)
	info := chosen.GetInfo()
	if a.orderedAt == 0 {
		a.wasMaster = !info.GetReplica()
	}
	// The role of one that was a master already says nothing, so the INFO must have followed the order.
	promoted := a.orderedAt != 0 && !info.GetReplica() && info.GetAskedAt() >= a.phaseSince
	if a.wasMaster {
		promoted = promoted && info.AskedAt > a.orderedAt
	}
	switch {
	case c.alarm.Due(deadline):
		c.abort("-failover-abort-slave-timeout", c.backoffMs()-(c.now-a.phaseSince))
	case promoted:
		c.adopt()
	case chosen == nil || chosen.DownSince != 0 && chosen != c.view.Master:
		c.abort("-failover-abort-slave-timeout", 0) // another replica may do
	case a.wasMaster && a.orderedAt != 0 && !c.alarm.Due(a.orderedAt+repeatMs):
		c.pollPromoted()
	case chosen.Connected:
		first := a.orderedAt == 0
		if c.every(repeatMs) {
			c.order(pb.SentinelOrder_ACTION_PROMOTE, a.chosen)
		}
		if a.wasMaster {
			c.pollPromoted()
		}
		if first {
			c.notice("+failover-state-wait-promotion", c.describeReplica(a.chosen))
		}
	}
}

func (c *Core) pollPromoted() {
	a := c.attempt
	if c.alarm.Due(max(a.polledAt, a.orderedAt) + pollMs) {
		a.polledAt = c.now
		c.alarm.Due(c.now + pollMs)
		c.order(pb.SentinelOrder_ACTION_REFRESH, a.chosen)
	}
}

// adopt switches as soon as there is a master to switch to. Clients need not wait for the replicas.
func (c *Core) adopt() {
	a := c.attempt
	c.warn("+promoted-slave", c.describeReplica(a.chosen))
	c.out.Crash = c.watch.CrashAfterPromotion
	if c.out.Crash {
		return
	}
	c.warn("+failover-state-reconf-slaves", c.describeMaster())
	c.order(pb.SentinelOrder_ACTION_ADOPT, a.chosen)
	c.order(pb.SentinelOrder_ACTION_REPOINT, a.from)
	if a.handover.requested && terms.Same(a.chosen, a.from) {
		c.order(pb.SentinelOrder_ACTION_UNPAUSE, a.from)
	}
	for _, replica := range c.view.Replicas {
		if !terms.Same(replica.Address, a.chosen) {
			a.replicas = append(a.replicas, &follower{address: replica.Address})
		}
	}
	c.enter(repointing)
}

func (c *Core) repoint() {
	a := c.attempt
	overdue := c.alarm.Due(a.phaseSince + c.watch.Options.FailoverTimeoutMs)
	if c.view.ConfigEpoch < a.epoch && !overdue {
		return
	}
	var busy, left int64
	for _, replica := range a.replicas {
		c.track(replica)
		state := c.replicaAt(replica.address)
		if state != nil && state.DownSince == 0 && replica.stage != done {
			left++
			if replica.stage != unsent {
				busy++
			}
		}
	}
	poll := c.every(syncPollMs)
	for _, replica := range a.replicas {
		state := c.replicaAt(replica.address)
		switch {
		case replica.stage == done || !state.GetConnected() || state.DownSince != 0:
		case replica.stage == unsent && state.Info.GetLoading(): // it would refuse
		case replica.stage == unsent && overdue:
			c.order(pb.SentinelOrder_ACTION_REPOINT, replica.address)
			c.notice("+slave-reconf-sent-be", c.describeReplica(replica.address))
		// One that refuses its master serves nothing new, so there is no reason to pace it.
		case replica.stage == unsent && (busy < c.watch.Options.ParallelSyncs || a.acceptsLoss && state.Info.GetRefusesMaster()):
			busy++
			replica.stage, replica.sentAt = sent, c.now
			c.order(pb.SentinelOrder_ACTION_REPOINT, replica.address)
			c.notice("+slave-reconf-sent", c.describeReplica(replica.address))
		case replica.stage != unsent && poll:
			c.order(pb.SentinelOrder_ACTION_REFRESH, replica.address)
		}
	}
	// If the new master is down in its turn, the next failover matters more than this one's end.
	if left > 0 && !overdue && c.view.ObjectivelyDownSince == 0 {
		return
	}
	if left > 0 && overdue {
		c.warn("+failover-end-for-timeout", c.describeMaster())
	}
	c.warn("+failover-end", c.describeMaster())
	c.attempt = nil
	c.insist(a)
}

func (c *Core) track(replica *follower) {
	state := c.replicaAt(replica.address)
	if replica.stage == sent && state.GetFollowsMaster() {
		replica.stage = syncing
		c.notice("+slave-reconf-inprog", c.describeReplica(replica.address))
	}
	if replica.stage == sent && c.alarm.Due(replica.sentAt+c.watch.Periods.ReplicaReconfTimeout) {
		replica.stage = done
		c.notice("-slave-reconf-sent-timeout", c.describeReplica(replica.address))
	}
	if replica.stage == syncing && state.GetInfo().GetLinkUp() {
		replica.stage = done
		c.notice("+slave-reconf-done", c.describeReplica(replica.address))
	}
}
