package control

import (
	"fmt"

	"google.golang.org/protobuf/proto"

	"github.com/understudy-db/understudy/actors/internal/position"
	"github.com/understudy-db/understudy/actors/internal/tree"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// start is the first load. Its steps are: claim the files, survey them, choose, load, take up or
// seed the AOF, and wait until the keyspace has its role and serves.
type start struct {
	loaded, over bool
	// What is due once clients are served.
	rewriteDue, saveDue bool
}

func (c *Core) beginStart() {
	c.saves.savedAt = c.now
	settings := c.persistence()
	c.startStep(len(settings.Save) > 0, c.claimRDB, func() {
		c.startStep(settings.Appendonly, c.claimLog, func() {
			c.work(pb.FileWorkKind_FILE_WORK_KIND_SURVEY, c.surveyed)
		})
	})
}

// startStep runs a step if it is needed, and goes on unless that fails.
func (c *Core) startStep(needed bool, step func(then func(error)), next func()) {
	if !needed {
		next()
		return
	}
	step(func(err error) {
		if c.startGoesOn(err) {
			next()
		}
	})
}

// startGoesOn ends the process after an error. A shutdown at this stage does that by itself.
func (c *Core) startGoesOn(err error) bool {
	if c.shutdown != nil {
		return false
	}
	if err != nil {
		c.world.Send(tree.Node, &pb.Exit{Error: "can't load the data: " + err.Error()})
	}
	return err == nil
}

func (c *Core) surveyed(found *pb.FileWorkDone) {
	if !c.startGoesOn(failure(found.Error)) {
		return
	}
	chosen := choose(c.persistence().Appendonly, found.Rdb, found.Log)
	c.explain(chosen, found)
	winner := found.Rdb
	if chosen.loadsLog() {
		winner = found.Log
	}
	at := winner.GetPosition()
	if at == nil {
		at = &pb.DataPosition{StreamDb: -1}
	}
	c.world.Send(tree.Replication, &pb.DataFound{Position: withoutRevision(at)})
	// An AOF that is off and could not be surveyed is looked at again before it is replaced.
	accountedFor := found.Log != nil || c.persistence().Appendonly
	if accountedFor && chosen != loadNewerRDB && chosen != loadRDBBesideOtherLog {
		c.files.ownLog = c.logDir()
	}
	prepare := &pb.LoadPrepare{Target: pb.LoadTarget_LOAD_TARGET_FIRST}
	if !chosen.loadsLog() {
		// Whatever is saved from now on is newer than the AOF that has been passed over.
		prepare.Series, prepare.Revision = found.Log.GetPosition().GetSeries(), found.Log.GetPosition().GetRevision()
		if chosen == loadRDBBesideOtherLog {
			prepare.Revision++
		}
		c.startFromRDB(prepare)
		return
	}
	// The same holds for an RDB file that is ahead of an AOF that was cut.
	prepare.Series, prepare.Revision = found.Rdb.GetPosition().GetSeries(), found.Rdb.GetPosition().GetRevision()
	c.start.saveDue = chosen == loadNewerLog
	c.startStep(chosen == loadNewerLog, c.claimLog, func() {
		c.startStep(chosen != loadLog && found.Rdb.GetHasData(), c.preserveRDB, func() { c.startFromLog(prepare, found.Rdb.GetHasData()) })
	})
}

func (c *Core) explain(chosen choice, found *pb.FileWorkDone) {
	rdb, log := c.rdbPath(), c.logDir()
	switch chosen {
	case loadRDBForUnusedLog:
		c.warn("The AOF is missing or has never held anything, but %s has data. Loading that, and starting the AOF from it.", rdb)
	case loadNewerRDB:
		c.warn("%s is newer than the AOF in %s, which was off when it was saved. Loading it, and starting the AOF afresh from it. "+
			"To load the AOF instead, start without that file.", rdb, log)
	case loadNewerLog:
		c.warn("appendonly is off, but the AOF in %s has writes that %s lacks, so the AOF is loaded. "+
			"To load the RDB file instead, start without that directory.", log, rdb)
	case loadLogBesideOtherRDB:
		c.warn("The AOF is loaded, though %s may be newer. To load that instead, start without %s.", rdb, log)
	case loadRDBBesideOtherLog:
		writtenLater := found.Log.ModifiedNs > found.Rdb.GetModifiedNs()
		if writtenLater || compareFiles(found.Rdb.GetPosition(), found.Log.Position) == rdbOlder {
			c.warn("appendonly is off, so the AOF in %s is NOT loaded, though it may hold writes that %s lacks. "+
				"To load it, stop with SHUTDOWN NOSAVE and start with 'appendonly yes'.", log, rdb)
		}
	default:
	}
}

// preserveRDB copies the file, since a start after a crash must still find it in its place.
func (c *Core) preserveRDB(then func(error)) {
	c.work(pb.FileWorkKind_FILE_WORK_KIND_PRESERVE_RDB, func(done *pb.FileWorkDone) {
		if done.Error != "" {
			then(fmt.Errorf("can't keep a copy of %s, which the next save would replace; move it away, or make room: %w", c.rdbPath(), failure(done.Error)))
			return
		}
		c.notice("A copy of %s is kept as %s. Delete it once you do not need it.", c.rdbPath(), done.Path)
		then(nil)
	})
}

func (c *Core) startFromLog(prepare *pb.LoadPrepare, rdbHasData bool) {
	began := c.now
	l := c.newLoad(func(applied *pb.LoadApplied, err error) {
		if !c.startGoesOn(err) {
			return
		}
		c.notice("DB loaded from append only file: %.3f seconds", c.now.Sub(began).Seconds())
		if rdbHasData && applied.Keys == 0 {
			c.warn("The AOF says that every key was deleted, so the data in %s is NOT loaded. "+
				"To load it instead, stop with SHUTDOWN NOSAVE, move %s away and start again.", c.rdbPath(), c.logDir())
		}
		appendonly := c.persistence().Appendonly
		c.start.rewriteDue = appendonly && applied.Ended.Edited
		c.startStep(appendonly, c.resumeLog, func() { c.announceData(applied) })
	})
	c.beginLoad(l, pb.LoadSource_LOAD_SOURCE_LOG, prepare)
}

func (c *Core) startFromRDB(prepare *pb.LoadPrepare) {
	began := c.now
	prepare.DropExpired = c.settings.Replication.MasterHost == ""
	l := c.newLoad(func(applied *pb.LoadApplied, err error) {
		if !c.startGoesOn(err) {
			return
		}
		if !applied.Ended.Missing {
			c.notice("Done loading RDB, keys loaded: %d, keys expired: %d.", applied.KeysLoaded, applied.KeysExpired)
			c.notice("DB loaded from disk: %.3f seconds", c.now.Sub(began).Seconds())
		}
		appendonly := c.persistence().Appendonly
		c.saves.restored = !appendonly && position.FromFiles(applied.Ended.Position).Restored
		seed := func(then func(error)) { c.seedAtStart(applied.KeysExpired > 0, then) }
		c.startStep(appendonly, seed, func() { c.announceData(applied) })
	})
	c.beginLoad(l, pb.LoadSource_LOAD_SOURCE_RDB_FILE, prepare)
}

// seedAtStart writes the first AOF before any client can write, so that every write is covered.
func (c *Core) seedAtStart(keysLeftOut bool, then func(error)) {
	c.notice("Writing the first base of the AOF in %s.", c.logDir())
	c.orderSeeding(false)
	c.rewrites.then = func(err error) {
		c.rewrites.count = 0
		then(err)
	}
	s := c.newRewrite()
	s.inexact = keysLeftOut
	c.beginInForeground(s)
}

// announceData leaves it to the replication actor to give the keyspace its role and let it serve.
func (c *Core) announceData(applied *pb.LoadApplied) {
	c.start.loaded = true
	c.saves.savedChanges, c.saves.savedAt = applied.Changes, c.now
	c.publish()
	loaded := &pb.DataLoaded{Position: withoutRevision(applied.Ended.Position), Keys: applied.Keys}
	c.world.Send(tree.Quorum, proto.CloneOf(loaded))
	if c.world.Has(tree.Replication) {
		c.world.Send(tree.Replication, loaded)
	} else {
		c.toKeyspace(&pb.DataAdopted{})
	}
}

func (c *Core) finishStart() {
	c.start.over = true
	if c.start.rewriteDue {
		c.scheduleRewrite()
	}
	if c.start.saveDue && len(c.persistence().Save) > 0 {
		c.scheduleSave()
	}
	c.beginNextSnapshot()
	c.publish()
	c.world.Send(tree.Node, &pb.Ready{})
}

func withoutRevision(at *pb.DataPosition) *pb.DataPosition {
	at = proto.CloneOf(at)
	at.Series, at.Revision = 0, 0
	return at
}
