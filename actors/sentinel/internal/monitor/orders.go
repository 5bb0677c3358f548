package monitor

import (
	"fmt"
	"slices"
	"strconv"

	"github.com/understudy-db/understudy/actors/sentinel/internal/terms"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

func (c *Core) obey(order *pb.SentinelOrder) {
	c.raiseEpoch(order.Epoch)
	target := c.serverAt(order.Address)
	if target == nil {
		if order.Action == pb.SentinelOrder_ACTION_REFRESH {
			c.refreshReplicas()
		}
		return
	}
	// An order can cross a newer configuration on its way here.
	current := order.Epoch > c.configEpoch
	switch order.Action {
	case pb.SentinelOrder_ACTION_REFRESH:
		if !target.links[commandLink].awaits(forInfo) {
			c.askInfo(target)
		}
	case pb.SentinelOrder_ACTION_PAUSE:
		if current {
			c.send(target, commandLink, call{purpose: forPause, epoch: order.Epoch}, "CLIENT", "PAUSE", strconv.FormatInt(order.PauseMs, 10), "WRITE")
		}
	case pb.SentinelOrder_ACTION_UNPAUSE:
		c.command(target, forNothing, "CLIENT", "UNPAUSE")
	case pb.SentinelOrder_ACTION_PROMOTE:
		if current {
			c.reassign(target, "NO", "ONE")
		}
	case pb.SentinelOrder_ACTION_FENCE:
		if current {
			c.command(target, forQuorum, append([]string{"QUORUM", "FENCE"}, order.Arguments...)...)
		}
	case pb.SentinelOrder_ACTION_LEAD:
		if current {
			c.command(target, forQuorum, append([]string{"QUORUM", "LEAD"}, order.Arguments...)...)
			c.finishReassigning(target)
		}
	case pb.SentinelOrder_ACTION_ADOPT:
		if current && target != c.master {
			c.switchMaster(target.address, order.Epoch, true)
		} else if current {
			// A quorum group has elected its master again.
			c.configEpoch, c.unsaved, c.unledSince = order.Epoch, true, 0
			c.announceNow()
		}
	case pb.SentinelOrder_ACTION_REPOINT:
		switch {
		case order.Epoch != c.configEpoch || target == c.master:
		case !c.isSuspect(target):
			c.repoint(target)
		case !c.belongsElsewhere(target):
			c.dismissClients(target) // ours then ask for the master, and another group's come back
		}
	}
}

// pauseAnswered asks for the offset only now, so that it covers every write made before the pause.
func (c *Core) pauseAnswered(member *instance, sent call, reply *pb.SentinelLinkEvent) {
	if reply.Kind == pb.SentinelLinkEvent_KIND_ERROR_REPLY {
		c.toFailover(&pb.SentinelPaused{Epoch: sent.epoch, Error: reply.Text})
		return
	}
	c.send(member, commandLink, call{purpose: forPausedInfo, epoch: sent.epoch}, "INFO")
}

func (c *Core) repoint(replica *instance) {
	replica.correctedAt = c.now
	c.reassign(replica, terms.Shown(c.watch.Globals, c.master.address), strconv.FormatInt(c.master.address.Port, 10))
}

// reassign changes a server's role and makes its clients look for the master again. The commands
// are not in a transaction, so that one which is disabled does not take the others with it.
func (c *Core) reassign(target *instance, host, port string) {
	c.command(target, forReplicaOf, "SLAVEOF", host, port)
	c.finishReassigning(target)
}

func (c *Core) finishReassigning(target *instance) {
	c.dismissClients(target)
	if target.deposed {
		c.command(target, forNothing, "CLIENT", "UNPAUSE")
	}
	c.command(target, forNothing, "CONFIG", "REWRITE")
	c.askInfo(target)
}

func (c *Core) dismissClients(target *instance) {
	c.command(target, forNothing, "CLIENT", "KILL", "TYPE", "normal")
	c.command(target, forNothing, "CLIENT", "KILL", "TYPE", "pubsub")
}

func (c *Core) switchMaster(address *pb.SentinelAddress, epoch int64, leader bool) {
	old, next := c.master, c.replicaAt(address)
	if next == nil {
		next = c.newInstance(address)
	}
	c.replicas = append(slices.DeleteFunc(slices.Clone(c.replicas), func(replica *instance) bool { return replica == next }), old)
	c.master, c.configEpoch, c.unsaved = next, epoch, true
	c.odownSince, c.rebootedAt, c.foreignSince, c.unledSince, c.leaving = 0, 0, 0, 0, false
	old.deposed, next.deposed, next.hiddenSince = true, false, 0
	old.downSince, next.downSince = 0, 0
	for member := range c.everyone {
		member.roleSince, member.upstreamSince, member.infoAskedAt = c.now, c.now, 0
		member.detached, member.seesDown = false, false
	}
	globals := c.watch.Globals
	c.warn("+switch-master", fmt.Sprintf("%s %s %s", c.watch.Name, terms.Spaced(globals, old.address), terms.Spaced(globals, next.address)))
	c.toSentinel(&pb.SentinelSwitched{Watch: c.watch.Watch, From: old.address, To: next.address, Leader: leader})
	for _, replica := range c.replicas {
		c.placeReplica(replica)
		if replica.hiddenSince == 0 {
			c.notice("+slave", c.describe(replica))
		}
	}
	c.announceNow()
}

// correctReplicas re-points servers that a failover missed, or that someone else has changed.
func (c *Core) correctReplicas() {
	for _, replica := range c.replicas {
		info := replica.info
		if info == nil || replica.follows || replica.isDown() || !replica.connected() || replica.hiddenSince != 0 ||
			info.AskedAt < max(replica.correctedAt, replica.links[commandLink].openedAt) {
			continue
		}
		// A refusal is not repeated faster than the INFO that shows it.
		if !c.mayCorrect(replica) || !c.alarm.Due(replica.correctedAt+c.infoPeriodMs(replica)) || c.belongsElsewhere(replica) {
			continue
		}
		if c.masterIsSound() {
			if info.Replica {
				c.notice("+fix-slave-config", c.describe(replica))
			} else {
				c.notice("+convert-to-slave", c.describe(replica))
			}
			c.repoint(replica)
		}
	}
}

// mayCorrect waits long enough to have heard of a newer configuration, if there is one.
func (c *Core) mayCorrect(replica *instance) bool {
	phase := c.progress.Phase
	idle := phase == pb.SentinelPhase_SENTINEL_PHASE_UNSPECIFIED
	if c.tiltSince != 0 || !idle && phase != pb.SentinelPhase_SENTINEL_PHASE_REPOINTING {
		return false
	}
	// Where hellos come only by gossip, a cut-off sentinel can see every server and still be behind.
	if c.watch.Trust == pb.SentinelTrust_SENTINEL_TRUST_KEY && !c.configIsConfirmed() {
		return false
	}
	if replica.reportsReplica {
		// The leader paces its replicas by parallel-syncs, and has until failover-timeout for it.
		return idle && c.alarm.Due(replica.upstreamSince+c.watch.Options.FailoverTimeoutMs)
	}
	// Every moment that an old master stays one, it takes writes that will be lost.
	if replica.deposed && c.configIsConfirmed() && !c.isSuspect(replica) {
		return true
	}
	return c.alarm.Due(max(replica.roleSince, replica.recoveredAt) + 4*c.watch.Periods.Publish)
}

// configIsConfirmed reports whether a majority has lately announced this configuration.
func (c *Core) configIsConfirmed() bool {
	agreed := 1
	for _, member := range c.peers {
		if member.voter && member.configEpoch == c.configEpoch && c.now-member.helloAt <= 3*c.watch.Periods.Publish/2 {
			agreed++
		}
	}
	return agreed >= terms.Majority(c.voters())
}

// masterIsSound wants the master's own word, and a recent one, that it still is the master.
func (c *Core) masterIsSound() bool {
	const recentMs = 250
	master := c.master
	if master.isDown() || !master.connected() || master.reportsReplica || c.isForeign(master) {
		return false
	}
	if c.now-master.info.GetReceivedAt() <= recentMs {
		return true
	}
	if !master.links[commandLink].awaits(forInfo) && c.alarm.Due(master.infoAskedAt+recentMs) {
		c.askInfo(master)
	}
	return false
}

// isSuspect marks a server that may belong to another group, whose members need time to show up.
func (c *Core) isSuspect(replica *instance) bool {
	return c.isForeign(replica) && replica.info.HasKeys || c.belongsElsewhere(replica)
}

// belongsElsewhere recognises a member of another group at an address that this group once had.
func (c *Core) belongsElsewhere(replica *instance) bool {
	info := replica.info
	unknown := func(address *pb.SentinelAddress) bool { return c.serverAt(c.locate(address)) == nil }
	elsewhere := c.isForeign(replica) && (slices.ContainsFunc(info.Replicas, unknown) ||
		info.LinkUp && unknown(&pb.SentinelAddress{Host: info.MasterHost, Port: info.MasterPort}))
	if elsewhere && !replica.stranger {
		c.warn("+foreign-server", c.describe(replica)+" #it belongs to another group, and is left alone")
	}
	replica.stranger = elsewhere
	return elsewhere
}
