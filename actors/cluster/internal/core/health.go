package core

import (
	"slices"

	"github.com/understudy-db/understudy/actors/internal/position"
	"github.com/understudy-db/understudy/actors/internal/slots"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// liveness is what pings have shown of a node. A time of zero means never, or not now.
type liveness struct {
	// waitingSince is the time of the oldest ping that is unanswered.
	waitingSince, pingedAt, pongAt, connectedAt int64
	// supportAt is the time of the last ping that it answered without holding this node to have failed.
	supportAt int64
	suspected bool
	failedAt  int64
	// reports has the voters that cannot reach it, and when each said so. accused is the reverse.
	reports map[*node]int64
	accused []*node
}

func (n *node) failing() bool { return n.suspected || n.failedAt != 0 }

// watches leaves out the pairs whose opinion of each other decides nothing.
func (c *Core) watches(n *node) bool {
	return c.me.isVoter() || n.isVoter() || n.connectedAt == 0 || n.failing() || len(n.reports) > 0 || n.ShardId == c.me.ShardId
}

func (c *Core) retryMs() int64 { return min(max(c.config.TimeoutMs/10, beatMs), idleMs) }

// probe pings whoever is due, and suspects whoever has not answered for a timeout.
func (c *Core) probe() {
	timeout := c.config.TimeoutMs
	for _, n := range c.list {
		if n == c.me {
			continue
		}
		if n.waitingSince != 0 && !n.suspected && c.due(n.waitingSince+timeout) {
			c.suspect(n)
		}
		period := timeout / 2
		switch {
		case n.waitingSince != 0 || n.connectedAt == 0 || n.failing():
			period = c.retryMs()
		case c.me.isVoter() && n.isVoter():
			// These answers are the right to take writes, so they need more slack.
			period = timeout / 3
		case n.Id == c.me.MasterId && n.hasLed():
			// Only its own voters notice that a quorum shard's master has gone.
			period = min(timeout/3, idleMs)
		case !c.watches(n):
			continue
		}
		// A ping goes a little early if that saves a tick of its own.
		if c.now >= n.pingedAt+period-period/5 {
			c.ping(n)
		}
		c.wake(n.pingedAt + period)
	}
	c.raiseAlarm()
	c.chat()
}

// chat pings a node at random, which spreads records by way of the digest.
func (c *Core) chat() {
	n := c.list[c.random.IntN(len(c.list))]
	if n != c.me && c.now >= c.chatAt && n.pingedAt != c.now {
		c.ping(n)
		c.chatAt = c.now + idleMs
	}
	if c.now < c.eagerUntil {
		c.chatAt = min(c.chatAt, c.now+2*beatMs)
		c.wake(c.chatAt)
	}
}

// excuseSilence follows a time in which this process did not run, and so could hear nobody.
func (c *Core) excuseSilence() {
	c.local.heardAt = c.now
	for _, n := range c.list {
		if n.waitingSince != 0 {
			n.waitingSince = c.now
		}
	}
}

func (c *Core) ping(n *node) {
	n.pingedAt = c.now
	if n.waitingSince == 0 {
		n.waitingSince = c.now
	}
	c.send(n, c.heartbeat(pb.ClusterKind_CLUSTER_KIND_PING, n, c.now))
}

func (c *Core) heartbeat(kind pb.ClusterKind, to *node, stamp int64) *pb.ClusterMessage {
	message := c.message(kind)
	message.Stamp, message.KnownVersion = stamp, to.Version
	if to.knownVersion != c.me.Version {
		message.Nodes = c.ownRecords()
	}
	if to.beatenBy != nil {
		// A master that has been replaced learns so from the same message that would let it serve.
		message.Nodes = append(message.Nodes, to.beatenBy.ClusterNode)
	}
	if to.ShardId == c.me.ShardId {
		message.Position = c.local.status.Position
	}
	if c.me.isVoter() {
		message.Suspects = c.suspects
	}
	return message
}

func (c *Core) takeHeartbeat(from *node, message *pb.ClusterMessage) {
	from.knownVersion = message.KnownVersion
	if from.ShardId == c.me.ShardId {
		from.data, from.dataKnown = dataOf(message.Position, message.HasData)
	}
	c.outbid(message.KnownVersion)
	if len(message.Suspects)+len(from.accused) > 0 {
		c.takeReports(from, message.Suspects)
	}
	c.compareNotes(from, message.Digest)
}

func (c *Core) answerPing(from *node, ping *pb.ClusterMessage) {
	c.takeHeartbeat(from, ping)
	pong := c.heartbeat(pb.ClusterKind_CLUSTER_KIND_PONG, from, ping.Stamp)
	pong.Doubted = from.failedAt != 0 && from.isVoter()
	c.send(from, pong)
	if (from.connectedAt == 0 || from.suspected) && c.now-from.pingedAt >= beatMs {
		c.ping(from)
	}
}

func (c *Core) takePong(from *node, pong *pb.ClusterMessage) {
	c.takeHeartbeat(from, pong)
	age := c.now - pong.Stamp
	if age < 0 || age > c.config.TimeoutMs {
		return
	}
	supported := c.supports(from)
	from.waitingSince, from.pongAt = 0, c.now
	if !pong.Doubted {
		from.supportAt = max(from.supportAt, pong.Stamp)
	} else if pong.Stamp >= from.supportAt {
		from.supportAt = 0
	}
	if from.connectedAt == 0 {
		from.connectedAt, c.out.Changed = c.now, true
	}
	if from.failing() && !from.Stalled {
		c.acquit(from)
	}
	if c.supports(from) != supported {
		c.stirred = true
	}
}

func (c *Core) suspect(n *node) {
	if n.suspected {
		return
	}
	n.suspected, n.connectedAt = true, 0
	c.listSuspects()
	c.changed()
	c.weighReports(n, true)
	if c.me.isVoter() && n.failedAt == 0 {
		c.alarmed = true
		c.wake(c.now)
	}
}

// raiseAlarm tells the other voters of new suspects, without waiting for their turn to be pinged.
func (c *Core) raiseAlarm() {
	if !c.alarmed || !c.due(c.alarmAt) {
		return
	}
	c.alarmed, c.alarmAt = false, c.now+c.retryMs()
	for _, n := range c.list {
		if n.isVoter() && n != c.me && n.pingedAt != c.now {
			c.ping(n)
		}
	}
}

// listSuspects makes a new list, since messages share the old one.
func (c *Core) listSuspects() {
	c.suspects = nil
	for _, n := range c.list {
		if n.suspected {
			c.suspects = append(c.suspects, n.Id)
		}
	}
}

// acquit follows an answer from a failing node. A master stays failed while a replica may be
// about to replace it.
func (c *Core) acquit(n *node) {
	if n.suspected {
		n.suspected = false
		c.listSuspects()
		c.changed()
	}
	timeout := c.config.TimeoutMs
	contested := n.isVoter() && !n.hasLed() && (c.now-n.votedAt < timeout || c.now-n.failedAt < 2*timeout && c.hasCandidate(n))
	if n.failedAt != 0 && !contested {
		n.failedAt = 0
		c.notice("Node %s answers again, and no longer counts as failed.", n.label())
		c.changed()
	}
	if !n.failing() && len(n.Slots) > 0 && !slices.Equal(n.owned, n.Slots) {
		c.unresolved = true
	}
}

func (c *Core) hasCandidate(master *node) bool {
	return slices.ContainsFunc(c.list, func(n *node) bool { return n.MasterId == master.Id && !n.failing() && !n.NoFailover })
}

// takeReports replaces all that a node has reported.
func (c *Core) takeReports(from *node, suspects []string) {
	for _, n := range from.accused {
		delete(n.reports, from)
	}
	from.accused = from.accused[:0]
	for _, id := range suspects {
		n := c.nodes[id]
		if n == nil || n == c.me || !from.isVoter() {
			continue
		}
		if n.reports == nil {
			n.reports = map[*node]int64{}
		}
		n.reports[from], from.accused = c.now, append(from.accused, n)
		c.weighReports(n, false)
	}
}

func (c *Core) countReports(n *node) (count int) {
	for voter, at := range n.reports {
		if voter.isVoter() && c.now-at <= 2*c.config.TimeoutMs {
			count++
		}
	}
	return count
}

// weighReports turns a suspicion that a majority of the voters shares into a failure.
func (c *Core) weighReports(n *node, ownWordDecides bool) {
	needed := c.quorum()
	if c.me.isVoter() {
		needed--
	}
	if !n.suspected || n.failedAt != 0 || len(n.reports) < needed || c.countReports(n) < needed {
		return
	}
	c.notice("Node %s has failed: a majority of the masters cannot reach it.", n.label())
	n.failedAt = c.now
	c.changed()
	// The report that makes the majority reaches all voters at once, and a few announcers are enough.
	const announcers = 8
	if !ownWordDecides && c.random.IntN(max(c.voters, 1)) >= announcers {
		return
	}
	verdict := c.message(pb.ClusterKind_CLUSTER_KIND_FAIL)
	verdict.Subject = n.Id
	c.broadcast(verdict)
}

func (c *Core) takeFailure(from *node, verdict *pb.ClusterMessage) {
	n := c.nodes[verdict.Subject]
	if n != nil && n != c.me && n.failedAt == 0 {
		c.notice("Node %s has failed, by the word of %s.", n.label(), from.label())
		n.failedAt = c.now
		c.changed()
	}
}

// supports reports whether a node counts towards the majority that this one needs to serve. For a
// voter, support runs out a timeout after the ping, which is before the others could replace it.
func (c *Core) supports(n *node) bool {
	return !n.failing() && n.supportAt != 0 && (!c.me.isVoter() || c.now < n.supportAt+c.config.TimeoutMs)
}

// judge works out cluster_state.
func (c *Core) judge() {
	covered, support := c.assigned == slots.Count, 0
	for _, n := range c.list {
		switch {
		case !n.isVoter():
		case n == c.me:
			support++
		case n.failedAt != 0:
			covered = false
		case c.supports(n):
			support++
			if c.me.isVoter() {
				c.wake(n.supportAt + c.config.TimeoutMs)
			}
		}
	}
	// A master that is still asking its replicas might answer reads from an old file.
	fit := !c.me.Yielding && !c.me.Stalled && c.me.data.Standing == position.Leading && !c.usurps()
	c.lasted(&c.supportedAt, support >= c.quorum(), 0)
	c.lasted(&c.unsupportedAt, support < c.quorum(), 0)
	ok := fit && support >= c.quorum() && (covered || !c.config.FullCoverage)
	if ok == c.ok {
		return
	}
	c.ok, c.out.Changed = ok, true
	if ok {
		c.notice("Cluster state changed: ok")
	} else {
		c.notice("Cluster state changed: fail")
	}
}
