package control

import (
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

type logPhase int

const (
	logOff logPhase = iota
	// The files on disk do not hold the dataset until a rewrite has finished.
	logSeeding
	logOn
)

// logState is the AOF as this core has ordered it to be. The keyspace passes each order on to the
// AOF actor at its place among the effects.
type logState struct {
	phase logPhase
	// requested says that seeding follows CONFIG SET, before which nothing was promised.
	requested bool
	dir       string
	// Who waits for LogOpened, and for each LogClosed.
	resumed  func(error)
	unclosed map[uint64]func(*pb.LogClosed)
}

// switchLog follows a change of appendonly or dir. If it fails, CONFIG SET puts the old settings back.
func (c *Core) switchLog(next *pb.Settings, answer func(error)) {
	l, previous := &c.aof, c.settings
	c.settings = next
	wanted := next.Persistence.Appendonly
	switch {
	case wanted && (l.phase == logOff || l.dir != c.logDir()):
		c.claimLog(func(err error) {
			if err != nil {
				c.settings = previous
				answer(err)
				return
			}
			c.notice("The AOF in %s holds the data once its first rewrite has ended.", c.logDir())
			c.seedLog(l.phase == logOff || l.phase == logSeeding && l.requested)
			c.beginNextSnapshot()
			answer(nil)
		})
		return
	case !wanted && l.phase != logOff:
		if c.rewrites.running != nil {
			c.notice("The AOF is turned off, so its rewrite is abandoned.")
		}
		c.stopLog(nil)
	}
	answer(nil)
}

// stopLog makes what has been logged safe, and logs no more.
func (c *Core) stopLog(then func(*pb.LogClosed)) {
	c.cancelRewrite()
	c.aof.phase = logOff
	c.orderSync(pb.LogAction_LOG_ACTION_STOP, then)
}

func (c *Core) orderSync(action pb.LogAction, then func(*pb.LogClosed)) {
	id := c.nextID()
	if then != nil {
		c.aof.unclosed[id] = then
	}
	c.toKeyspace(&pb.LogOrder{Id: id, Action: action})
}

func (c *Core) logClosed(closed *pb.LogClosed) {
	then := c.aof.unclosed[closed.Id]
	delete(c.aof.unclosed, closed.Id)
	if then != nil {
		then(closed)
	}
}

// seedLog leaves the files on disk as they are, whole in themselves, until a rewrite replaces them.
func (c *Core) seedLog(requested bool) {
	c.orderSeeding(requested)
	c.scheduleRewrite()
}

func (c *Core) orderSeeding(requested bool) {
	c.cancelRewrite()
	c.aof.phase, c.aof.requested, c.aof.dir = logSeeding, requested, c.logDir()
	c.toKeyspace(&pb.LogOrder{Action: pb.LogAction_LOG_ACTION_SEED, Requested: requested})
}

// resumeLog goes on with the files that have just been loaded.
func (c *Core) resumeLog(then func(error)) {
	c.aof.dir, c.aof.resumed = c.logDir(), then
	open := c.logToOpen()
	open.Resume = true
	c.toKeyspace(&pb.LogOrder{Action: pb.LogAction_LOG_ACTION_RESUME, Log: open})
}

func (c *Core) logToOpen() *pb.LogOpen {
	return &pb.LogOpen{Dir: c.logDir(), Name: c.persistence().Appendfilename}
}

// logOpened ignores the opening for a rewrite, whose failure shows when it is installed.
func (c *Core) logOpened(opened *pb.LogOpened) {
	then := c.aof.resumed
	if then == nil || !opened.Resumed {
		return
	}
	c.aof.resumed = nil
	if opened.Error == "" {
		c.aof.phase = logOn
	}
	then(failure(opened.Error))
}

// logNeedsRewrite reports whether the files on disk lack data that only a rewrite can put there.
func (c *Core) logNeedsRewrite() bool {
	return c.aof.phase == logSeeding || c.aof.phase == logOn && c.keyspace.LogBroken
}
