package control

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/understudy-db/understudy/actors/internal/position"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const errLoading = reply("LOADING Redis is loading the dataset in memory")

var errLoadUnderWay = errors.New("another load, or a shutdown, is under way")

// load is a dataset on its way in.
type load struct {
	id    uint64
	began time.Time
	// done runs once the keyspace has all of it, or after a failure.
	done func(*pb.LoadApplied, error)

	// The rest is for a load that another actor has asked for.
	request *pb.LoadRequest
	// tempPath is the received file, and path what it becomes, if it is kept.
	tempPath, path string
	fileUnneeded   bool
	// staged is set while the data waits to be accepted.
	staged *pb.LoadEnded
}

func (c *Core) newLoad(done func(*pb.LoadApplied, error)) *load {
	c.load = &load{id: c.nextID(), began: c.now, done: done}
	return c.load
}

// beginLoad prepares the keyspace before the first batch can reach it.
func (c *Core) beginLoad(l *load, source pb.LoadSource, prepare *pb.LoadPrepare) {
	settings := c.persistence()
	prepare.Id = l.id
	c.toKeyspace(prepare)
	c.world.Do(&pb.LoadBegin{
		Id: l.id, Source: source, RdbPath: c.rdbPath(), TempPath: l.tempPath,
		Dir: c.settings.Process.Dir, LogDirName: settings.Appenddirname, LogName: settings.Appendfilename,
		AllowTornTail: settings.AofLoadTruncated, Checksum: settings.Rdbchecksum || source == pb.LoadSource_LOAD_SOURCE_STREAM,
		MaxCorruptTailBytes: settings.AofLoadCorruptTailMaxSize, KnownVersionsOnly: settings.RdbVersionCheck == "strict",
		KeyDelayUs: settings.KeyLoadDelay, IncrementalSync: settings.RdbSaveIncrementalFsync,
	})
}

func (c *Core) loadApplied(applied *pb.LoadApplied) {
	l, ended := c.load, applied.Ended
	err := failure(ended.Error)
	current := l != nil && l.id == ended.Id
	if ended.TempPath != "" && (!current || err != nil) {
		c.world.Do(&pb.FileKeep{TempPath: ended.TempPath})
	}
	if !current {
		return
	}
	if err != nil {
		c.world.Do(&pb.SnapshotCancel{Id: l.id})
	}
	if err == nil && l.request != nil {
		l.staged = ended
	} else {
		c.load = nil
	}
	l.done(applied, err)
}

// dropLoad abandons the load and keeps the old data, unless the keyspace has swapped it already.
func (c *Core) dropLoad() {
	l := c.load
	c.load = nil
	c.world.Do(&pb.SnapshotCancel{Id: l.id})
	c.toKeyspace(&pb.LoadDropped{Id: l.id})
	if l.staged.GetTempPath() != "" {
		c.world.Do(&pb.FileKeep{TempPath: l.tempPath})
	}
}

// preemptLoad leaves staged data alone, since accepting it cannot fail.
func (c *Core) preemptLoad() {
	l := c.load
	if l != nil && l.staged == nil {
		c.dropLoad()
		l.done(&pb.LoadApplied{}, errPreempted)
	}
}

func (c *Core) loadRequested(request *pb.LoadRequest) {
	// A requester that has restarted no longer knows of its last request.
	if c.load != nil && c.load.request.GetRequester() == request.Requester {
		c.dropLoad()
	}
	tell := func(applied *pb.LoadApplied, err error) {
		c.world.Send(request.Requester, &pb.LoadStaged{
			Id: request.Id, Error: errorText(err), Position: proto.CloneOf(applied.GetEnded().GetPosition()), Keys: applied.GetKeysLoaded(),
		})
	}
	if c.load != nil || c.reloading || !c.start.loaded || c.shutdown.finishing() {
		tell(nil, errLoadUnderWay)
		return
	}
	l := c.newLoad(tell)
	l.request = request
	open := func() {
		c.beginLoad(l, pb.LoadSource_LOAD_SOURCE_STREAM, &pb.LoadPrepare{Target: pb.LoadTarget_LOAD_TARGET_STAGE, Mode: request.Mode})
		c.world.Send(request.Requester, &pb.LoadOpened{Id: request.Id, LoadId: l.id})
	}
	if request.Mode != pb.LoadMode_LOAD_MODE_VIA_DISK {
		open()
		return
	}
	l.tempPath, l.path = c.uniqueTempPath("sync", l.id), c.rdbPath()
	c.claimRDB(func(err error) {
		if err != nil {
			// The data matters more than the copy on disk.
			c.warn("The master's RDB will not be kept: %v", err)
			l.path = ""
		}
		if c.load == l {
			open()
		}
	})
}

func (c *Core) loadWithdrawn(withdrawn *pb.LoadWithdrawn) {
	if c.load != nil && c.load.request.GetRequester() == withdrawn.Requester && c.load.request.GetId() == withdrawn.Id {
		c.dropLoad()
	}
}

// dataReplaced deals with all that is on its way to disk, which belongs to the old data.
func (c *Core) dataReplaced(replaced *pb.DataReplaced) {
	l := c.load
	// Without this, a final save that is cut short would refuse the shutdown.
	stopping := c.shutdown.finishing()
	if stopping {
		c.pauseClients()
	}
	c.preemptOutdatedSave()
	c.saves.restored = false
	if c.aof.phase != logOff {
		c.seedLog(false)
	} else if c.rewrites.running != nil {
		c.cancelRewrite()
		c.scheduleRewrite()
	}
	if l == nil || l.id != replaced.LoadId {
		return
	}
	c.load = nil
	if l.tempPath != "" {
		c.keepReceivedFile(l, replaced)
	}
}

// keepReceivedFile makes the master's RDB this server's own. One that says less of its position
// than the master has, as one from Redis may, is saved again if there are save rules.
func (c *Core) keepReceivedFile(l *load, replaced *pb.DataReplaced) {
	if l.path == "" || l.fileUnneeded {
		c.world.Do(&pb.FileKeep{TempPath: l.tempPath})
		return
	}
	c.world.Do(&pb.FileKeep{TempPath: l.tempPath, Path: l.path})
	c.saves.savedChanges = replaced.Changes
	inFile, accepted := position.FromFiles(l.staged.GetPosition()), position.FromFiles(replaced.Position)
	agree := inFile.Lineage == accepted.Lineage && inFile.Head() == accepted.Head() && inFile.Offset == accepted.Offset
	if !agree && len(c.persistence().Save) > 0 {
		c.scheduleSave()
	}
}

// reload is the second half of DEBUG RELOAD. The keyspace keeps clients away until the answer.
func (c *Core) reload(options []string, answer func(error)) {
	if c.load != nil {
		answer(errLoading)
		return
	}
	c.reloading = true
	l := c.newLoad(func(_ *pb.LoadApplied, err error) {
		// Without the save, the data is no longer what the log leads to.
		if slices.Contains(options, "nosave") && c.aof.phase != logOff {
			c.seedLog(false)
		}
		c.reloaded("Error trying to load the RDB dump", err, answer)
	})
	prepare := &pb.LoadPrepare{Target: pb.LoadTarget_LOAD_TARGET_REPLACE, DropExpired: true, Merge: slices.Contains(options, "merge")}
	if slices.Contains(options, "noflush") {
		prepare.Target = pb.LoadTarget_LOAD_TARGET_ADD
	}
	c.beginLoad(l, pb.LoadSource_LOAD_SOURCE_RDB_FILE, prepare)
}

func (c *Core) reloaded(problem string, err error, answer func(error)) {
	c.reloading = false
	c.beginNextSnapshot()
	if err != nil {
		c.warn("DEBUG could not load the data again: %v", err)
		answer(reply(fmt.Sprintf("ERR %s: %v", problem, err)))
		return
	}
	c.notice("DEBUG has loaded the data again.")
	answer(nil)
}

// replay is DEBUG LOADAOF: the log is closed, loaded in place of the data, and taken up again.
func (c *Core) replay(answer func(error)) {
	if c.load != nil {
		answer(errLoading)
		return
	}
	c.reloading = true
	done := func(err error) { c.reloaded("Error loading AOF files", err, answer) }
	c.claimLog(func(err error) {
		if err != nil {
			done(err)
			return
		}
		phase, rewriting := c.aof.phase, c.rewrites.running != nil || c.rewrites.scheduled != nil
		replayed := func(_ *pb.LoadApplied, err error) {
			c.restoreLog(phase, err == nil, func() {
				if rewriting {
					c.scheduleRewrite()
				}
				done(err)
			})
		}
		c.stopLog(func(closed *pb.LogClosed) {
			if closed.Error != "" || c.shutdown.finishing() {
				replayed(nil, errors.Join(failure(closed.Error), errPreempted))
				return
			}
			c.beginLoad(c.newLoad(replayed), pb.LoadSource_LOAD_SOURCE_LOG, &pb.LoadPrepare{Target: pb.LoadTarget_LOAD_TARGET_REPLAY})
		})
	})
}

func (c *Core) restoreLog(phase logPhase, filesMatchData bool, then func()) {
	switch {
	case phase == logOff:
		then()
	case phase == logSeeding || !filesMatchData:
		c.seedLog(c.aof.requested)
		then()
	default:
		c.resumeLog(func(err error) {
			if err != nil {
				c.seedLog(c.aof.requested)
			}
			then()
		})
	}
}
