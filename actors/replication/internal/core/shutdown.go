package core

import (
	"time"

	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const (
	handoverBound = 3 * time.Second
	// Time for the sentinel to have the new role written to the configuration file.
	handoverGrace = 300 * time.Millisecond
)

// shutdown holds a master's exit back until its replicas have every write, and after a signal until
// its sentinels have replaced it. The stream is held from then until the process ends.
type shutdown struct {
	notice   *pb.ShutdownNotice
	endsAtMs int64
	deadline *timer
	// offset is where the stream has stopped, once held.
	offset int64
	held   bool
	// handover is pending while the sentinels are given time.
	handover                *timer
	asked, demoted, cleared bool
}

func (c *Core) shutdownNoticed(notice *pb.ShutdownNotice) {
	waiting := c.shutdown
	if waiting != nil && waiting.notice.Id == notice.Id {
		waiting.notice = notice
		return
	}
	c.shutdownWithdrawn()
	limit := seconds(c.settings.Persistence.ShutdownTimeout)
	if limit == 0 || c.isReplica() || len(c.replicas) == 0 {
		c.host.Send(notice.Requester, &pb.ShutdownCleared{Id: notice.Id})
		return
	}
	s := &shutdown{notice: notice, endsAtMs: c.now.UnixMs + limit.Milliseconds(), deadline: c.after(limit, c.clearShutdown)}
	c.shutdown = s
	c.settle(func(done *pb.StreamSettled) {
		s.offset, s.held = done.Point.Offset, true
		if c.shutdown == s && c.countReplicas(s.lags) > 0 {
			c.appendToStream(getAckCommand)
			c.notice("The shutdown waits up to %v (shutdown-timeout) for the replicas to have every write.", limit)
		}
	})
}

func (c *Core) shutdownWithdrawn() {
	s := c.shutdown
	if s != nil {
		s.deadline.stop()
		s.handover.stop()
		c.shutdown = nil
	}
}

// lags is false for a replica that sent SYNC: it never reports, so there is nothing to wait for.
func (s *shutdown) lags(to *replica) bool { return !to.legacy && to.acked < s.offset }

func (c *Core) advanceShutdown() {
	switch s := c.shutdown; {
	case s == nil || !s.held || s.cleared:
	case c.isReplica() && !s.demoted:
		s.demoted = true
		s.handover.stop()
		s.handover = c.after(handoverGrace, c.clearShutdown)
	case c.handoverDue(s):
		c.askForHandover(s)
	case !s.handover.pending() && c.countReplicas(s.lags) == 0:
		c.clearShutdown()
	}
}

// handoverDue waits for a replica that has every write, unless the data is about to be lost anyway.
func (c *Core) handoverDue(s *shutdown) bool {
	if !s.notice.Signalled && !s.notice.Failover || s.asked || s.demoted {
		return false
	}
	lastChance := !s.notice.KeepsData && s.endsAtMs-c.now.UnixMs <= handoverBound.Milliseconds()
	return c.countReplicas(func(to *replica) bool { return to.stage == online && !to.legacy && (lastChance || !s.lags(to)) }) > 0
}

func (c *Core) askForHandover(s *shutdown) {
	s.asked = true
	s.handover = c.after(handoverBound, func() { c.warn("No replica has replaced this master within %v.", handoverBound) })
	c.once().AsksForHandover = true
	c.once().StepsDown = s.notice.Failover
	c.settle(func(done *pb.StreamSettled) {
		if done.HandoverHeard && c.settings.Cluster.Enabled {
			c.notice("A replica is asked to take over before the shutdown.")
		} else if done.HandoverHeard {
			c.notice("The sentinels are asked to hand over to a replica before the shutdown.")
		} else if !s.demoted {
			s.handover.stop()
		}
	})
}

func (c *Core) clearShutdown() {
	s := c.shutdown
	for _, to := range c.replicas {
		if s.lags(to) {
			c.warn("Replica %s lacks the last %d bytes of the stream at the shutdown; it was heard %v ago.",
				to.name(), s.offset-max(0, to.acked), c.since(to.heardAt).Round(time.Second))
		}
	}
	total := c.countReplicas(func(to *replica) bool { return !to.legacy })
	if total > 0 {
		c.notice("Replicas that have every write at the shutdown: %d of %d.", total-c.countReplicas(s.lags), total)
	}
	s.deadline.stop()
	s.handover.stop()
	s.cleared = true
	c.host.Send(s.notice.Requester, &pb.ShutdownCleared{Id: s.notice.Id})
}
