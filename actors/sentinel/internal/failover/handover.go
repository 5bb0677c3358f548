package failover

import pb "github.com/understudy-db/understudy/proto/understudy/v1"

const (
	// catchUpMs is how long writes may be stopped for the replica to catch up.
	catchUpMs = 5000
	// pauseMs also covers the promotion. The pause ends by itself if this sentinel dies.
	pauseMs = 2 * catchUpMs
	// pollMs is how often a server is asked for the INFO that a paused or absent master waits on.
	pollMs = 10
	// repeatMs is how often an order without any effect is given again.
	repeatMs = 500
)

// handover stops a reachable master's writes until the chosen replica has them all.
type handover struct {
	requested bool
	pausedAt  int64                  // when the pause was first asked for
	final     *pb.SentinelServerInfo // the master's INFO once paused
	refusal   string
	lossless  bool // the master was only shutting down when it began
}

// mustLoseNothing reports whether the master is replaced only because it asked. It may be back with
// all its writes in a moment, and if not, it is replaced like any master that is down.
func (c *Core) mustLoseNothing() bool { return c.view.MasterLeaving && !c.attempt.acceptsLoss }

func (c *Core) beginHandover() {
	c.enter(handingOver)
	c.attempt.handover = handover{requested: true, pausedAt: c.now, lossless: c.mustLoseNothing()}
	c.notice("+failover-state-handover", c.describeReplica(c.attempt.chosen))
	c.claim()
}

func (c *Core) paused(result *pb.SentinelPaused) {
	if c.phase() == handingOver && result.Epoch == c.attempt.epoch {
		c.attempt.handover.final, c.attempt.handover.refusal = result.Info, result.Error
		c.attempt.orderedAt = 0
	}
}

func (c *Core) handOver() {
	a, h := c.attempt, &c.attempt.handover
	// An elected leader has a master that must go, so it waits less.
	limitMs := min(catchUpMs, c.watch.Options.FailoverTimeoutMs)
	if !a.forced {
		limitMs = min(limitMs, 2000)
	}
	overdue := c.alarm.Due(a.phaseSince + limitMs)
	switch info := c.replicaAt(a.chosen).GetInfo(); {
	case h.final != nil && info.GetReplicationId() == h.final.ReplicationId && info.GetOffset() >= h.final.Offset:
		c.notice("+handover-caught-up", c.describeReplica(a.chosen))
		c.beginPromotion()
	case c.masterIsBack():
		c.abort("-failover-abort-master-is-back", 0)
	case h.refusal != "":
		c.skipHandover("the master refused to pause: " + h.refusal)
	case !c.view.CanHandOver && (!a.forced || c.view.Master.DownSince != 0):
		c.skipHandover("the master has gone")
	case overdue && (!a.forced || a.acceptsLoss):
		c.skipHandover("the replica did not catch up in time")
	case overdue:
		c.abort("-failover-abort-handover-timeout", 0)
	case h.final == nil:
		if c.every(repeatMs) {
			c.order(pb.SentinelOrder_ACTION_PAUSE, a.from)
		}
	case c.every(pollMs):
		c.order(pb.SentinelOrder_ACTION_REFRESH, a.chosen)
	}
}

func (c *Core) skipHandover(reason string) {
	if c.attempt.handover.lossless && !c.isQuorumGroup() {
		c.notice("-handover", c.describeMaster()+" #"+reason+"; the master keeps its place")
		c.abort("-failover-abort-handover-timeout", refreshMs)
		return
	}
	if !c.isQuorumGroup() {
		reason += "; writes may be lost"
	}
	c.warn("-handover", c.describeMaster()+" #"+reason)
	c.attempt.handover.final = nil
	c.beginPromotion()
}
