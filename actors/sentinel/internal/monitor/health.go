package monitor

import (
	"fmt"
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
	if member.waitingSince != 0 && !down {
		// A step shortly before the verdict makes a stall that ends just after it show as lateness.
		c.alarm.Due(member.waitingSince + c.watch.Options.DownAfterMs - 2*stallMs)
	}
	var reason string
	if member == c.master && !down {
		reason = c.unfitness()
		// After a new connection, a PONG alone does not show that the master is fit.
		unheard := !member.isCurrent() && member.links[commandLink].awaits(forInfo)
		down = reason != "" || member.isDown() && unheard
	}
	if member == c.master && reason != c.unfit {
		c.unfit, c.changed = reason, true
		if reason != "" {
			c.notice("+unfit-master", c.describe(member)+" #"+reason)
		}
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
	if down {
		c.warn("+sdown", c.describe(member))
	} else {
		c.warn("-sdown", c.describe(member))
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
