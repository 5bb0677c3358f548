package monitor

import (
	"github.com/understudy-db/understudy/actors/internal/position"
	"github.com/understudy-db/understudy/actors/sentinel/internal/choice"
	"github.com/understudy-db/understudy/actors/sentinel/internal/terms"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// correctReplicas re-points servers that a failover missed, or that someone else has changed.
func (c *Core) correctReplicas() {
	for _, replica := range c.replicas {
		if !c.isAstray(replica) || !c.mayCorrect(replica) || !c.mayTouch(replica) {
			continue
		}
		// A refusal is not repeated faster than the INFO that shows it.
		if c.alarm.Due(replica.correctedAt+c.infoPeriodMs(replica)) && c.masterIsSound() {
			c.correct(replica)
		}
	}
}

func (c *Core) isAstray(replica *instance) bool {
	report, known := replica.position()
	// A server that is loading would refuse the order, and lose its clients for nothing.
	if !known || replica.info.Loading || replica.isDown() || replica.hiddenSince != 0 || replica.info.AskedAt < replica.correctedAt {
		return false
	}
	refusesInVain := replica.info.RefusesMaster && (c.mustYield(report) || c.blocksMaster(replica))
	return !replica.follows || refusesInVain
}

// blocksMaster reports whether a server would refuse the master for an epoch that no sentinel gave it.
func (c *Core) blocksMaster(server *instance) bool {
	later := position.Compare(c.master.report.Position, server.report.Position).Verdict == position.Later
	return later && c.durability != choice.Quorum && c.isUnsanctioned(server.report) && c.raisedOver < server.report.Epoch
}

func (c *Core) correct(replica *instance) {
	if c.blocksMaster(replica) {
		// Only a majority's master may overrule a later epoch. The replica's turn comes next.
		if c.configIsConfirmed() {
			replica.correctedAt = c.now
			c.raiseMaster()
		}
		return
	}
	if replica.info.Replica {
		c.notice("+fix-slave-config", c.describe(replica))
	} else {
		c.notice("+convert-to-slave", c.describe(replica))
	}
	c.repoint(replica, c.mustYield(replica.report))
}

// raiseMaster gives the master an epoch above all that have been seen, once for each.
func (c *Core) raiseMaster() {
	if c.raisedOver >= c.highestEpoch {
		return
	}
	c.raisedOver = c.highestEpoch
	c.notice("+raise-epoch", c.describe(c.master)+" #its data is confirmed as the group's")
	c.tellEpoch(c.master, c.highestEpoch)
	c.command(c.master, forReplicaOf, "SLAVEOF", "NO", "ONE")
	c.askInfo(c.master)
}

// supersede tells a server that claims to be a master of an epoch that has passed. It then refuses
// writes at once, long before it may be re-pointed.
func (c *Core) supersede(server *instance) {
	report := server.report
	// A server that has just been told to lead may not have shown its new epoch yet.
	settled := server.info.AskedAt >= c.judgeFrom
	if server.placed && settled && !report.Replica && report.Standing != position.Superseded && c.isEarlier(report) {
		c.tellEpoch(server, c.furthest.Epoch)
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
	if replica.follows || c.wasGivenUp(replica.report) {
		return true
	}
	if replica.reportsReplica {
		// The leader paces its replicas by parallel-syncs, and has until failover-timeout for it.
		return idle && c.alarm.Due(replica.upstreamSince+c.watch.Options.FailoverTimeoutMs)
	}
	// Every moment that an old master stays one, it takes writes that will be lost.
	wasMaster := replica.deposed || c.isEarlier(replica.report)
	if wasMaster && c.configIsConfirmed() && !c.isSuspect(replica) {
		return true
	}
	return c.alarm.Due(max(replica.roleSince, replica.recoveredAt) + 4*c.watch.Periods.Publish)
}

// configIsConfirmed reports whether a majority has lately announced this configuration.
func (c *Core) configIsConfirmed() bool {
	agreed := 1
	for _, member := range c.peers {
		recent := c.now-member.helloAt <= 3*c.watch.Periods.Publish/2
		if member.voter && member.configEpoch == c.configEpoch && member.dissent == nil && recent {
			agreed++
		}
	}
	return agreed >= terms.Majority(c.voters())
}

// masterIsSound wants the master's own word, and a recent one, that it still is the master.
func (c *Core) masterIsSound() bool {
	const recentMs = 250
	master := c.master
	if master.isDown() || !master.isCurrent() || master.reportsReplica || !c.holdsGroupData() {
		return false
	}
	if c.now-master.info.ReceivedAt <= recentMs {
		return true
	}
	if !master.links[commandLink].awaits(forInfo) && c.alarm.Due(master.infoAskedAt+recentMs) {
		c.askInfo(master)
	}
	return false
}
