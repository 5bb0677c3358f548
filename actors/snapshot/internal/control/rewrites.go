package control

import (
	"errors"
	"time"

	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// After this many failures in a row, automatic rewrites wait a minute, then two, up to an hour.
const rewriteFailuresBeforeLimit = 3

// rewrites is the state of AOF rewriting. One goes from scheduled to running, where it writes its
// snapshot and then is installing.
type rewrites struct {
	scheduled, running *snapshot
	installing         bool
	// then hears how the next one to finish has gone.
	then func(error)
	// settling says that the keyspace's last report may be from before the last rewrite's end.
	settling bool

	count, failures int64
	failed, limited bool
	failedAt        time.Time
	lastSeconds     int64
}

func (c *Core) newRewrite() *snapshot { return c.newSnapshot(forRewrite, c.baseWritten) }

func (c *Core) scheduleRewrite() {
	r := &c.rewrites
	if r.scheduled == nil && r.running == nil {
		r.scheduled = c.newRewrite()
		c.snapshots.queue = append(c.snapshots.queue, r.scheduled)
	}
}

func (c *Core) beginRewrite(s *snapshot) {
	r := &c.rewrites
	r.scheduled, r.running = nil, s
	r.count++
	if !s.foreground {
		c.notice("Rewriting the AOF in the background.")
	}
}

func (c *Core) baseWritten(err error) {
	s := c.rewrites.running
	if err != nil {
		c.endRewrite(err)
		return
	}
	c.rewrites.installing = true
	install := &pb.LogInstall{Id: s.id, TempPath: s.tempPath, AsCommands: s.asCommands}
	c.toKeyspace(&pb.LogOrder{Id: s.id, Action: pb.LogAction_LOG_ACTION_INSTALL, Install: install})
}

func (c *Core) logInstalled(installed *pb.LogInstalled) {
	s := c.rewrites.running
	if s != nil && s.id == installed.Id {
		c.endRewrite(failure(installed.Error))
	}
}

func (c *Core) endRewrite(err error) {
	r := &c.rewrites
	s := r.running
	r.running, r.installing, r.settling = nil, false, true
	if err != nil {
		c.toKeyspace(&pb.LogOrder{Id: s.id, Action: pb.LogAction_LOG_ACTION_ABANDON})
	}
	if errors.Is(err, errPreempted) {
		c.scheduleRewrite()
		return
	}
	r.failed, r.limited = err != nil, false
	if !s.foreground {
		r.lastSeconds = c.secondsSince(s.began)
	}
	if err != nil {
		r.failures++
		r.failedAt = c.now
		c.warn("Can't rewrite the AOF: %v. Its files are as they were; check the disk and its free space.", err)
	} else {
		c.rewritten(s)
	}
	then := r.then
	r.then = nil
	if then != nil {
		then(err)
	}
}

func (c *Core) rewritten(s *snapshot) {
	c.rewrites.failures = 0
	if c.aof.phase == logSeeding {
		c.aof.phase = logOn
	}
	if !s.foreground {
		c.notice("Rewrote the AOF in %.3f seconds.", c.now.Sub(s.began).Seconds())
	}
}

// cancelRewrite drops the rewrite that waits or runs. One being installed goes through unheeded,
// ahead of whatever the AOF actor is told next.
func (c *Core) cancelRewrite() {
	r := &c.rewrites
	switch {
	case r.scheduled != nil:
		c.cancelSnapshot(r.scheduled)
	case r.running != nil && !r.installing:
		c.cancelSnapshot(r.running)
		c.toKeyspace(&pb.LogOrder{Id: r.running.id, Action: pb.LogAction_LOG_ACTION_ABANDON})
		// The base may have been finished just now.
		c.world.Do(&pb.FileKeep{TempPath: r.running.tempPath})
	}
	r.scheduled, r.running, r.installing = nil, nil, false
}

func (c *Core) rewriteIfDue() {
	r := &c.rewrites
	underWay := r.scheduled != nil || r.running != nil || r.settling
	r.settling = false
	switch {
	case underWay || c.aof.phase == logOff:
	case c.logNeedsRewrite():
		if c.now.Sub(r.failedAt) >= 50*time.Millisecond<<min(r.failures, 7) {
			c.scheduleRewrite()
		}
	case !c.snapshotting():
		c.rewriteIfGrown()
	}
}

func (c *Core) rewriteIfGrown() {
	r, settings, size := &c.rewrites, c.persistence(), c.keyspace.LogSize
	growth := size*100/max(c.keyspace.LogBaseSize, 1) - 100
	grown := size > settings.AutoAofRewriteMinSize && growth >= settings.AutoAofRewritePercentage
	if settings.AutoAofRewritePercentage == 0 || !grown {
		return
	}
	var wait time.Duration
	if r.failures >= rewriteFailuresBeforeLimit {
		wait = min(time.Minute<<min(r.failures-rewriteFailuresBeforeLimit, 6), time.Hour)
	}
	if c.now.Sub(r.failedAt) < wait {
		if !r.limited {
			c.warn("%d rewrites of the AOF in a row have failed, so the next waits %v. BGREWRITEAOF tries at once.", r.failures, wait)
		}
		r.limited = true
		return
	}
	c.notice("The AOF has grown by %d%% since its base was written.", growth)
	c.scheduleRewrite()
}
