package monitor

import (
	"fmt"
	"slices"
	"strings"
)

const (
	// stallMs is how late a step must be before the delay is put down to this process.
	stallMs = 50
	// maxReprieves keeps a sentinel that is always late from never reaching a verdict.
	maxReprieves = 5
)

// allowForStall keeps this process's own pauses from counting against others, whose replies may
// be waiting unread. After a long one it trusts none of its judgements for a while.
func (c *Core) allowForStall(lateMs int64) {
	if lateMs < stallMs {
		return
	}
	for member := range c.everyone {
		if member.waitingSince != 0 && !member.isDown() && member.reprieves < maxReprieves {
			member.reprieves++
			member.waitingSince = min(member.waitingSince+lateMs+stallMs, c.now)
		}
	}
	if lateMs > c.watch.Periods.TiltTrigger {
		c.tiltSince, c.changed = c.now, true
	}
}

func (c *Core) endTilt() {
	if c.tiltSince != 0 && c.alarm.Due(c.tiltSince+c.watch.Periods.Tilt) {
		c.tiltSince, c.changed = 0, true
	}
}

func (c *Core) pingAnswered(member *instance, reply string) {
	member.replyAt = c.now
	switch code, _, _ := strings.Cut(reply, " "); code {
	case "PONG", "LOADING", "MASTERDOWN":
		member.goodReplyAt, member.waitingSince, member.reprieves = c.now, 0, 0
		member.links[commandLink].failures = 0
		member.loading = code == "LOADING"
		if member == c.master && code == "PONG" {
			c.rebootedAt = 0
		}
	case "BUSY":
		if member.isDown() {
			c.command(member, forNothing, "SCRIPT", "KILL")
		}
	}
}

// judge sets and clears SDOWN.
func (c *Core) judge(member *instance) {
	if c.tiltSince != 0 {
		return
	}
	down := member.waitingSince != 0 && c.alarm.Due(member.waitingSince+c.watch.Options.DownAfterMs)
	var reason string
	if member == c.master && !down {
		reason = c.unfitness()
		down = reason != ""
	}
	if down == member.isDown() {
		return
	}
	c.changed = true
	member.downSince = 0
	if down {
		member.downSince = c.now
	} else {
		member.recoveredAt = c.now
	}
	if member.isPeer() && !member.voter {
		return
	}
	if reason != "" {
		c.notice("+unfit-master", c.describe(member)+" #"+reason)
	}
	if down {
		c.warn("+sdown", c.describe(member))
	} else {
		c.warn("-sdown", c.describe(member))
	}
}

// unfitness says why a master that answers must be replaced all the same.
func (c *Core) unfitness() string {
	options, master := c.watch.Options, c.master
	switch {
	case c.leaving:
		return "it is shutting down"
	case master.info.GetDiskFailing():
		return "its disk keeps failing"
	case c.lostData():
		return "it has lost the data that its replicas hold"
	case c.unledSince != 0 && master.info.ReceivedAt >= c.unledSince+min(options.DownAfterMs, c.watch.Periods.Ping)/2:
		return "no majority of the voters follows it"
	case master.reportsReplica && c.alarm.Due(master.roleSince+options.DownAfterMs+2*c.watch.Periods.Info):
		return "it says that it is a replica"
	case c.rebootedAt != 0 && options.RebootDownAfterMs > 0 && c.alarm.Due(c.rebootedAt+options.RebootDownAfterMs):
		return "it has restarted and is still loading"
	}
	return ""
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

func (c *Core) judgeObjectively() {
	agreed := 0
	if c.master.isDown() && c.tiltSince == 0 {
		agreed = 1
		for _, member := range c.peers {
			if member.seesDown && member.voter {
				agreed++
			}
		}
	}
	quorum := c.watch.Options.Quorum
	switch down := int64(agreed) >= quorum; {
	case down && c.odownSince == 0:
		c.odownSince, c.changed = c.now, true
		c.warn("+odown", fmt.Sprintf("%s #quorum %d/%d", c.describe(c.master), agreed, quorum))
	case !down && c.odownSince != 0:
		c.odownSince, c.changed = 0, true
		c.warn("-odown", c.describe(c.master))
	}
}

// isForeign reports whether a server holds data of another lineage than the group's.
func (c *Core) isForeign(member *instance) bool {
	lineage := member.info.GetLineage()
	return c.lineage != "" && lineage != "" && lineage != c.lineage
}

// lostData reports whether a replica that holds the group's data refuses the master.
func (c *Core) lostData() bool {
	if c.lineage == "" && slices.ContainsFunc(c.replicas, isInSync) || c.lineage != "" && !c.isForeign(c.master) {
		return false
	}
	return slices.ContainsFunc(c.replicas, func(replica *instance) bool {
		return replica.follows && replica.info.RefusesMaster && !replica.isDown() && !c.isForeign(replica)
	})
}

func isInSync(replica *instance) bool {
	return replica.follows && replica.info.LinkUp && !replica.isDown()
}

// trackLineage decides when the master's lineage becomes the group's: once no replica holds the
// old one, or none has stood up for it within failover-timeout.
func (c *Core) trackLineage() {
	reported := c.master.info.GetLineage()
	if reported == "" || reported == c.lineage || c.master.reportsReplica {
		c.foreignSince = 0
		return
	}
	if c.foreignSince == 0 {
		c.foreignSince = c.now
		c.refreshReplicas()
	}
	if c.lostData() {
		c.foreignSince = c.now
		return
	}
	undecided := slices.ContainsFunc(c.replicas, func(replica *instance) bool {
		return replica.info == nil || c.lineage != "" && replica.info.Lineage == c.lineage
	})
	if c.lineage == "" {
		undecided = len(c.replicas) > 0 && !slices.ContainsFunc(c.replicas, isInSync)
	}
	if !undecided || c.alarm.Due(c.foreignSince+c.watch.Options.FailoverTimeoutMs) {
		c.lineage, c.foreignSince, c.unsaved = reported, 0, true
		c.discoverReplicas(c.master.info.Replicas)
	}
}

func (c *Core) refreshReplicas() {
	for _, replica := range c.replicas {
		c.askInfo(replica)
	}
}
