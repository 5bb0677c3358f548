package failover

import (
	"cmp"
	"fmt"
	"slices"

	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// refreshMs is how long the choice waits for a replica that is slow to give its offset.
const refreshMs = 1000

// choose waits for offsets taken after the election, since older ones may rank replicas wrongly.
func (c *Core) choose() {
	a := c.attempt
	if a.fencing != nil {
		c.fence()
		return
	}
	stale := func(replica *pb.SentinelInstance) bool {
		return replica.DownSince == 0 && replica.Info.GetAskedAt() < a.phaseSince &&
			(replica.Connected || c.now-replica.WaitingSince < refreshMs)
	}
	if slices.ContainsFunc(c.view.Replicas, stale) && !c.alarm.Due(a.phaseSince+refreshMs) {
		return
	}
	best := c.bestReplica(a.phaseSince)
	if c.isQuorumGroup() && (best == nil || !c.view.CanHandOver || !best.FollowsMaster || c.view.Master.Info.GetQuorumState() != "serving") {
		c.beginFencing(a.phaseSince)
		c.fence()
		return
	}
	if best == nil {
		// On a busy machine a late answer is better than another two failover-timeouts without a master.
		if slices.ContainsFunc(c.view.Replicas, stale) && !c.alarm.Due(a.phaseSince+c.watch.Options.FailoverTimeoutMs) {
			return
		}
		c.explainRejections(a.phaseSince)
		c.abort("-failover-abort-no-good-slave", c.backoffMs())
		return
	}
	a.chosen = best.Address
	if !c.isQuorumGroup() {
		c.warn("+selected-slave", c.describeReplica(a.chosen))
	}
	if c.view.CanHandOver && best.FollowsMaster {
		c.beginHandover()
	} else {
		c.beginPromotion()
	}
}

// rejection says why a replica cannot be promoted, given the time that its INFO must be from.
func (c *Core) rejection(replica *pb.SentinelInstance, freshFrom int64) string {
	info := replica.Info
	linkLimitMs := 10 * c.watch.Options.DownAfterMs
	if since := c.view.Master.DownSince; since != 0 {
		linkLimitMs += c.now - since
	}
	switch {
	case replica.DownSince != 0:
		return "it is down"
	case !replica.Connected:
		return "there is no connection to it"
	case info == nil || info.AskedAt < freshFrom:
		return "it has not answered INFO"
	case info.Priority == 0:
		return "its replica-priority is 0"
	case info.QuorumState != "" && !c.isQuorumGroup():
		return "it has durability quorum, and would not serve without voters"
	case info.DiskFailing:
		return "its disk keeps failing"
	case info.Lineage != "" && c.view.Lineage != "" && info.Lineage != c.view.Lineage:
		return "its data is of another lineage"
	case info.LinkDownMs > linkLimitMs && !info.RefusesMaster:
		return fmt.Sprintf("its link to the master has been down for %d ms, and the limit is %d", info.LinkDownMs, linkLimitMs)
	}
	return ""
}

func (c *Core) explainRejections(freshFrom int64) {
	if len(c.view.Replicas) == 0 {
		c.notice("-slave-not-eligible", c.describeMaster()+" #no replica is known")
	}
	for _, replica := range c.view.Replicas {
		c.notice("-slave-not-eligible", c.describeReplica(replica.Address)+" #"+c.rejection(replica, freshFrom))
	}
}

func (c *Core) bestReplica(freshFrom int64) *pb.SentinelInstance {
	var best *pb.SentinelInstance
	for _, replica := range c.view.Replicas {
		if c.rejection(replica, freshFrom) == "" && (best == nil || c.compare(replica, best) < 0) {
			best = replica
		}
	}
	return best
}

// compare puts the better replica first.
func (c *Core) compare(a, b *pb.SentinelInstance) int {
	return cmp.Or(
		cmp.Compare(c.doubt(a), c.doubt(b)),
		cmp.Compare(a.Info.Priority, b.Info.Priority),
		cmp.Compare(b.Info.Offset, a.Info.Offset),
		cmp.Compare(a.Info.RunId, b.Info.RunId),
	)
}

// doubt ranks how sure it is that a replica's offset is one in this master's history.
func (c *Core) doubt(replica *pb.SentinelInstance) int {
	info := replica.Info
	switch {
	case replica.Detached:
		return 0 // most likely promoted by a leader that then failed
	case !replica.FollowsMaster:
		return 2
	case info.RefusesMaster:
		return 0
	case info.LinkDownMs < 0 || c.view.CanHandOver && !info.LinkUp:
		return 1
	}
	return 0
}
