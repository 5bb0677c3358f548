package control

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/understudy-db/understudy/actors/internal/tree"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const (
	errShutdownFailed = reply("ERR Errors trying to SHUTDOWN. Check logs.")
	errNoShutdown     = reply("ERR No shutdown in progress.")
)

type shutdownOptions struct{ save, noSave, now, force, safe, failover, abort, signalled bool }

func parseShutdownOptions(words []string) shutdownOptions {
	has := func(option string) bool {
		return slices.ContainsFunc(words, func(word string) bool { return strings.EqualFold(word, option) })
	}
	return shutdownOptions{
		save: has("save"), noSave: has("nosave"), now: has("now"), force: has("force"),
		safe: has("safe"), failover: has("failover"), abort: has("abort"),
	}
}

func (o shutdownOptions) firmerThan(other shutdownOptions) bool {
	return o.now && !other.now || o.force && !other.force || o.noSave && !other.noSave
}

// shutdown is one attempt to stop. It may first wait for replicas; then it finishes: clients are
// paused, the log is synced, the RDB file is saved, and the node is told to exit.
type shutdown struct {
	shutdownOptions
	// waiters are the requests of the clients that have sent SHUTDOWN.
	waiters []uint64
	// noticeID is set once the replication actor has been asked.
	noticeID uint64
	// pauseID names the latest attempt to finish, since firmer options or new data start that again.
	pauseID uint64
}

func (s *shutdown) finishing() bool { return s != nil && s.pauseID != 0 }

// signal changes nothing the second time, unless it asks more firmly.
func (c *Core) signal(request *pb.ShutdownRequest) {
	s, options := c.shutdown, parseShutdownOptions(request.Options)
	options.now, options.signalled = options.now || request.Now, true
	switch {
	case s == nil || options.firmerThan(s.shutdownOptions):
		c.signalled = &options
	case !s.finishing():
		s.signalled = true
		c.askReplication()
	}
}

func (c *Core) beginSignalledShutdown() {
	options := c.signalled
	c.signalled = nil
	if options != nil {
		c.beginShutdown(*options, 0)
	}
}

func (c *Core) shutdownCommand(request *pb.PersistenceRequest) {
	options := parseShutdownOptions(request.Options)
	underWay := c.shutdown != nil || c.signalled != nil
	switch {
	case !options.abort:
		c.beginShutdown(options, request.Id)
	case !underWay || c.shutdown.finishing():
		c.answer(request.Id, errNoShutdown)
	default:
		c.notice("SHUTDOWN ABORT has called the shutdown off.")
		c.signalled = nil
		if c.shutdown == nil {
			c.shutdown = &shutdown{}
		}
		c.refuseShutdown(errors.New("the shutdown was aborted"))
		c.answer(request.Id, nil)
	}
}

func (c *Core) beginShutdown(options shutdownOptions, waiter uint64) {
	if c.shutdown == nil {
		c.warn("Stopping, as asked.")
		c.shutdown = &shutdown{}
	}
	s := c.shutdown
	options.signalled = options.signalled || s.signalled
	s.shutdownOptions = options
	if waiter != 0 {
		s.waiters = append(s.waiters, waiter)
	}
	// Replicas cannot catch up with a server that is loading, or is held by a script.
	urgent := options.now || c.keyspace.Loading || c.keyspace.Busy
	if urgent || s.finishing() || !c.world.Has(tree.Replication) {
		c.pauseClients()
	} else {
		c.askReplication()
	}
}

// askReplication repeats the notice, under the same id, whenever its terms may have changed.
func (c *Core) askReplication() {
	s := c.shutdown
	if s.noticeID == 0 {
		s.noticeID = c.nextID()
	}
	keepsData := c.savesOnShutdown() || c.aof.phase == logOn
	c.world.Send(tree.Replication, &pb.ShutdownNotice{Requester: tree.Snapshot, Id: s.noticeID, Signalled: s.signalled, Failover: s.failover, KeepsData: keepsData})
}

func (c *Core) savesOnShutdown() bool {
	return c.shutdown.save || !c.shutdown.noSave && len(c.persistence().Save) > 0
}

func (c *Core) shutdownCleared(cleared *pb.ShutdownCleared) {
	s := c.shutdown
	if s != nil && s.noticeID == cleared.Id && !s.finishing() {
		c.pauseClients()
	}
}

// pauseClients begins to finish. What is saved is decided only on the report that confirms the
// pause, after which no client can write.
func (c *Core) pauseClients() {
	c.shutdown.pauseID = c.nextID()
	c.toKeyspace(&pb.ShutdownPause{Id: c.shutdown.pauseID})
}

// whileCurrent guards a step against the attempt having ended or begun again meanwhile.
func (c *Core) whileCurrent(step func(error)) func(error) {
	pauseID := c.shutdown.pauseID
	return func(err error) {
		if c.shutdown != nil && c.shutdown.pauseID == pauseID {
			step(err)
		}
	}
}

func (c *Core) clientsPaused(pauseID uint64) {
	if c.shutdown == nil || c.shutdown.pauseID != pauseID {
		return
	}
	if c.shutdown.safe && c.keyspace.HoldsSlots {
		if !c.shutdown.force {
			c.refuseShutdown(errors.New("SAFE does not stop a master that has slots. Run CLUSTER FAILOVER on a replica first, or add FAILOVER or FORCE"))
			return
		}
		c.warn("This master has slots, but FORCE stops it all the same.")
	}
	c.preemptLoad()
	// Half a dataset must not replace a whole one, and nothing has been written since the start.
	if !c.start.over {
		c.exit()
		return
	}
	c.secureLog(c.whileCurrent(c.logSecured))
}

// secureLog syncs the AOF, after the rewrite that it needs, if any.
func (c *Core) secureLog(then func(error)) {
	s := c.shutdown
	switch {
	case c.aof.phase == logOff:
		then(nil)
	case !c.logNeedsRewrite():
		c.syncForShutdown(then)
	case s.force:
		c.warn("The AOF does not hold all the data yet, but FORCE stops the server all the same.")
		then(nil)
	case c.aof.phase == logSeeding && c.aof.requested:
		then(errors.New("the initial AOF is still being written"))
	case s.noSave && c.keyspace.Busy:
		then(nil)
	default:
		c.rewriteForShutdown(then)
	}
}

func (c *Core) rewriteForShutdown(then func(error)) {
	c.notice("The AOF does not hold all the data yet, so the server stops once it has been rewritten.")
	c.rewrites.then = c.whileCurrent(func(err error) {
		if err != nil && !c.shutdown.noSave {
			then(fmt.Errorf("the AOF needs a rewrite, which failed: %w", err))
		} else {
			c.syncForShutdown(then)
		}
	})
	if c.rewrites.running == nil {
		c.preempt()
		c.cancelRewrite()
		c.beginSnapshot(c.newRewrite())
	}
}

func (c *Core) syncForShutdown(then func(error)) {
	c.notice("Syncing the AOF.")
	noSave := c.shutdown.noSave
	c.orderSync(pb.LogAction_LOG_ACTION_SYNC, func(closed *pb.LogClosed) {
		err := failure(closed.Error)
		if err != nil {
			c.warn("Can't sync the AOF: %v", err)
		}
		// After a mere failed write, all that was acknowledged is on disk.
		if !closed.NeedsRewrite || noSave {
			err = nil
		}
		then(err)
	})
}

func (c *Core) logSecured(err error) {
	switch {
	case err != nil && !c.shutdown.force:
		c.failShutdown(err)
	case !c.savesOnShutdown():
		c.exit()
	default:
		c.notice("Saving %s before the server stops.", c.persistence().Dbfilename)
		c.beginInForeground(c.newSnapshot(forRDBFile, c.whileCurrent(c.savedForShutdown)))
	}
}

func (c *Core) savedForShutdown(err error) {
	switch {
	case err == nil:
		c.exit()
	case c.shutdown.force:
		c.warn("The data is not saved, but FORCE stops the server all the same.")
		c.exit()
	default:
		c.failShutdown(err)
	}
}

func (c *Core) exit() {
	c.cancelRewrite()
	if c.snapshots.running != nil {
		c.cancelSnapshot(c.snapshots.running)
	}
	c.world.Send(tree.Node, &pb.Exit{})
}

func (c *Core) failShutdown(cause error) {
	c.warn("The server keeps running, since its data is not safe on disk: %v. Try again later, or accept the loss with SHUTDOWN FORCE.", cause)
	c.refuseShutdown(cause)
}

func (c *Core) refuseShutdown(cause error) {
	s := c.shutdown
	c.shutdown = nil
	if s.noticeID != 0 {
		c.world.Send(tree.Replication, &pb.ShutdownWithdrawn{})
	}
	c.toKeyspace(&pb.ShutdownPause{})
	c.world.Send(tree.Node, &pb.ShutdownRefused{Reason: cause.Error()})
	for _, waiter := range s.waiters {
		c.answer(waiter, errShutdownFailed)
	}
}
