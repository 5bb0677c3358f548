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
			c.promote(target, order.AcceptLoss)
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
		if current {
			c.adopt(target, order)
		}
	case pb.SentinelOrder_ACTION_REPOINT:
		if order.Epoch == c.configEpoch && target != c.master {
			c.obeyRepoint(target, order.AcceptLoss)
		}
	}
}

// promote tells the server how far the group has come first, so that its new epoch is above that.
func (c *Core) promote(target *instance, acceptLoss bool) {
	if acceptLoss && target.info.GetQuorumState() != "" {
		// A server with durability quorum leads only by election, or as the first of a new group.
		c.command(target, forQuorum, "QUORUM", "RECOVER", "ACCEPT-DATA-LOSS")
	} else {
		c.tellEpoch(target, c.highestEpoch)
		if acceptLoss && target.report.Halted {
			c.command(target, forNothing, "REPLCONF", "accept-loss", "yes")
		}
		c.command(target, forReplicaOf, "SLAVEOF", "NO", "ONE")
	}
	c.finishReassigning(target)
}

// tellEpoch is refused by earlier releases and by an ACL without +replconf, which changes nothing.
func (c *Core) tellEpoch(target *instance, epoch uint64) {
	if target.info.GetNodeId() != "" {
		c.command(target, forNothing, "REPLCONF", "epoch-above", strconv.FormatUint(epoch, 10))
	}
}

func (c *Core) adopt(target *instance, order *pb.SentinelOrder) {
	if target != c.master {
		c.switchMaster(target.address, order.Epoch, true)
	} else {
		// A quorum group has elected its master again, or an operator has confirmed it.
		c.enterConfig(order.Epoch)
	}
	if order.AcceptLoss && target.placed {
		c.acceptLoss()
	}
}

// enterConfig gives servers and peers one round of hellos to catch up, before the master's data is
// judged by what they say.
func (c *Core) enterConfig(epoch int64) {
	c.configEpoch, c.unsaved = epoch, true
	c.judgeFrom, c.unledSince = c.now+c.watch.Periods.Publish, 0
	c.announceNow()
}

func (c *Core) obeyRepoint(target *instance, acceptLoss bool) {
	switch {
	case !c.mayTouch(target) || target.info.GetLoading():
	case c.isSuspect(target):
		c.dismissClients(target) // ours then ask for the master, and another group's come back
	case acceptLoss || !c.isEarlier(c.master.report):
		c.repoint(target, acceptLoss || c.wasGivenUp(target.report))
	}
}

// pauseAnswered asks for the offset only now, so that it covers every write made before the pause.
func (c *Core) pauseAnswered(member *instance, sent call, reply *pb.SentinelLinkEvent) {
	// A master that is shutting down has stopped its writes by itself.
	if reply.Kind == pb.SentinelLinkEvent_KIND_ERROR_REPLY && c.unfit != shuttingDown {
		c.toFailover(&pb.SentinelPaused{Epoch: sent.epoch, Error: reply.Text})
		return
	}
	c.send(member, commandLink, call{purpose: forPausedInfo, epoch: sent.epoch}, "INFO")
}

func (c *Core) repoint(replica *instance, acceptLoss bool) {
	replica.correctedAt = c.now
	if acceptLoss && replica.info.GetNodeId() != "" {
		c.command(replica, forNothing, "REPLCONF", "accept-loss", "yes")
	}
	master := c.master.address
	c.command(replica, forReplicaOf, "SLAVEOF", terms.Shown(c.watch.Globals, master), strconv.FormatInt(master.Port, 10))
	c.finishReassigning(replica)
}

// finishReassigning makes a server's clients look for the master again. The commands are not in a
// transaction, so that one which is disabled does not take the others with it.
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
	c.master, c.masterRun = next, masterRun{}
	c.odownSince, c.doubtSince, c.unfit = 0, 0, ""
	old.deposed, next.deposed, next.hiddenSince = true, false, 0
	old.linkedAt, next.follows = c.masterSeenAt, false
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
	c.enterConfig(epoch)
	c.observePosition(next)
}
