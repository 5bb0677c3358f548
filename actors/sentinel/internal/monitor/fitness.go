package monitor

import (
	"fmt"
	"slices"

	"github.com/understudy-db/understudy/actors/internal/position"
	"github.com/understudy-db/understudy/actors/sentinel/internal/choice"
)

const (
	// leavingMs is how long a master's request for a handover holds. Its shutdown may be called off.
	leavingMs = 10_000
	// doubtMs is the time that replicas get to show that a master's new data costs the group nothing.
	doubtMs = 250
	// madeWayMs is the time that a leader gets to announce the server which the master now follows.
	madeWayMs = 4000

	shuttingDown = "it is shutting down"
)

// masterRun is what is known of one run of the master's process. It is dropped with that run.
type masterRun struct {
	rebootedAt int64 // when it was seen to have restarted, until it answers PONG
	leavingAt  int64 // when it asked for a handover
	unledSince int64 // since when it has had durability quorum and no majority
	raisedOver uint64
}

// unfitness says why a master that answers must be replaced all the same. It goes only by what the
// process that is connected now has said.
func (c *Core) unfitness() string {
	options, master := c.watch.Options, c.master
	if !master.isCurrent() {
		return ""
	}
	lost := c.lostToOtherData()
	switch {
	case master.info.DiskFailing:
		return "its disk keeps failing"
	case lost != "":
		return lost
	case c.leavingAt != 0 && !c.alarm.Due(c.leavingAt+leavingMs):
		return shuttingDown
	case c.unledSince != 0 && master.info.ReceivedAt >= c.unledSince+min(options.DownAfterMs, c.watch.Periods.Ping)/2:
		return "no majority of the voters follows it"
	case master.reportsReplica && c.masterChangedPlaces() && master.info.AskedAt >= c.judgeFrom:
		return "one of its replicas answers at its address"
	case c.followsOwnReplica() && c.alarm.Due(master.roleSince+madeWayMs):
		return "it has made way for another server of the group"
	case master.reportsReplica && c.alarm.Due(master.roleSince+options.DownAfterMs+2*c.watch.Periods.Info):
		return "it says that it is a replica"
	case c.rebootedAt != 0 && options.RebootDownAfterMs > 0 && c.alarm.Due(c.rebootedAt+options.RebootDownAfterMs):
		return "it has restarted and is still loading"
	}
	return ""
}

// followsOwnReplica is what a failover leaves behind if its leader fails before it has told anyone.
func (c *Core) followsOwnReplica() bool {
	if !c.master.info.LinkUp {
		return false
	}
	upstream := c.replicaAt(c.locate(upstreamOf(c.master.info)))
	return upstream != nil && upstream.isCurrent() && !upstream.reportsReplica && c.isRelated(upstream.report)
}

// lostToOtherData says why the master's data does not win, if it does not.
func (c *Core) lostToOtherData() string {
	report, known := c.master.position()
	if !known || c.master.info.AskedAt < c.judgeFrom {
		return ""
	}
	switch {
	case c.masterIsStranger():
		return "a server of another group answers at its address"
	case report.Standing == position.Outranked || c.isRefused():
		return "it has lost data that its replicas hold"
	case c.isEarlier(report):
		return fmt.Sprintf("its data is of epoch %d, and the group has reached epoch %d", report.Epoch, c.furthest.Epoch)
	case report.Standing == position.Superseded:
		return "it has heard of a later epoch than its own"
	case c.isAlien(report) && c.alarm.Due(c.doubtSince+doubtMs):
		return "it does not hold the group's data"
	}
	return ""
}

// isRefused reports whether a replica refuses the master, and is right to.
func (c *Core) isRefused() bool {
	master := c.master.report.Position
	return slices.ContainsFunc(c.replicas, func(replica *instance) bool {
		report, known := replica.position()
		refuses := known && replica.follows && replica.info.RefusesMaster && !replica.isDown()
		switch {
		case !refuses || replica.info.AskedAt < c.judgeFrom || c.isForeign(report):
			return false
		case position.Related(report.Position, master):
			return c.durability != choice.Quorum && !c.isUnsanctioned(report) && position.Outranks(report.Position, master)
		}
		// Without a lineage, nothing but its peers says which of the two is the stranger.
		return c.furthest.Lineage == "" && !slices.ContainsFunc(c.replicas, isInSync)
	})
}

// holdsGroupData reports whether nothing that the master last said speaks against its data.
func (c *Core) holdsGroupData() bool {
	report := c.master.report
	gaveWay := report.Standing == position.Outranked || report.Standing == position.Superseded
	return !gaveWay && !c.isAlien(report) && !c.isEarlier(report) && !c.isRefused()
}

func isInSync(replica *instance) bool {
	return replica.follows && replica.isCurrent() && replica.info.LinkUp && !replica.isDown()
}

// trackQuorum dates the first INFO in which the master lacks a majority. It takes a second such INFO
// to count, since the master may be electing itself after a restart, or be in a peer's handover.
func (c *Core) trackQuorum(state string) {
	if !slices.Contains([]string{"standing", "fenced", "isolated", "stalled", "following"}, state) {
		c.unledSince = 0
	} else if c.unledSince == 0 {
		c.unledSince = c.now
	}
}

// noteMasterSeen dates the last moment at which the group can have taken a write.
func (c *Core) noteMasterSeen() {
	report, known := c.master.position()
	leads := known && !report.Replica && !report.Loading && report.Standing == position.Leading
	if leads && c.doubtSince == 0 && !c.master.isDown() {
		c.masterSeenAt = max(c.masterSeenAt, c.master.goodReplyAt)
	}
}
