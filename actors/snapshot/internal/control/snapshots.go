package control

import (
	"cmp"
	"errors"
	"slices"
	"strconv"
	"time"

	"github.com/understudy-db/understudy/actors/internal/ledger"
	"github.com/understudy-db/understudy/actors/internal/logdir"
	"github.com/understudy-db/understudy/proto/aof"
	"github.com/understudy-db/understudy/proto/rdb"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
	"github.com/understudy-db/understudy/proto/version"
)

// BesideLogField marks an RDB file that was saved while the AOF held everything.
const BesideLogField = "understudy-beside-aof"

const (
	forRDBFile = pb.SnapshotPurpose_SNAPSHOT_PURPOSE_RDB_FILE
	forRewrite = pb.SnapshotPurpose_SNAPSHOT_PURPOSE_REWRITE
	forStream  = pb.SnapshotPurpose_SNAPSHOT_PURPOSE_STREAM
	forPath    = pb.SnapshotPurpose_SNAPSHOT_PURPOSE_PATH
)

var errPreempted = errors.New("stopped in favour of something more urgent")

// snapshot goes from the queue to running, where it claims its file, waits for its instant in the
// keyspace, and is written.
type snapshot struct {
	id      uint64
	purpose pb.SnapshotPurpose
	// request is set if another actor has asked for it.
	request *pb.SnapshotRequest
	// As in pb.CursorOpen.
	foreground, atOnce, inexact bool
	// ordered runs once the keyspace has been asked for the instant, or will not be.
	ordered func()
	done    func(error)

	began time.Time
	// taken says that its instant has passed, when the count of changes stood at changes.
	taken   bool
	changes int64
	// The file's name while it is written, and in the end.
	tempPath, path string
	asCommands     bool
}

// begun reports whether it is under way as a client sees it.
func (s *snapshot) begun() bool { return s != nil && (s.taken || s.atOnce) }

type snapshots struct {
	running *snapshot
	// Each requester has one request at a time, and a save or a rewrite waits at most once.
	queue []*snapshot
}

func (c *Core) newSnapshot(purpose pb.SnapshotPurpose, done func(error)) *snapshot {
	return &snapshot{id: c.nextID(), purpose: purpose, done: done}
}

func (c *Core) snapshotting() bool { return c.snapshots.running != nil || len(c.snapshots.queue) > 0 }

func (c *Core) snapshotRequested(request *pb.SnapshotRequest) {
	s := c.newSnapshot(forRDBFile, nil)
	if request.Streamed {
		s.purpose = forStream
	} else if request.Path != "" {
		s.purpose = forPath
	}
	s.request = request
	s.done = func(err error) {
		c.publish()
		c.world.Send(request.Requester, &pb.SnapshotFinished{Id: request.Id, Error: errorText(err), Preempted: errors.Is(err, errPreempted), Path: s.path})
	}
	c.snapshots.queue = append(c.snapshots.queue, s)
}

func (c *Core) snapshotWithdrawn(withdrawn *pb.SnapshotWithdrawn) {
	for _, s := range append(slices.Clone(c.snapshots.queue), c.snapshots.running) {
		if s != nil && s.request.GetRequester() == withdrawn.Requester && s.request.GetId() == withdrawn.Id {
			c.cancelSnapshot(s)
		}
	}
}

// cancelSnapshot abandons a snapshot without a word to whoever waits for it.
func (c *Core) cancelSnapshot(s *snapshot) {
	s.done = nil
	c.snapshots.queue = slices.DeleteFunc(c.snapshots.queue, func(other *snapshot) bool { return other == s })
	if c.snapshots.running == s {
		c.preempt()
	}
}

// preempt stops the running snapshot, if there is one.
func (c *Core) preempt() {
	s := c.snapshots.running
	if s != nil {
		c.world.Do(&pb.SnapshotCancel{Id: s.id})
		c.endSnapshot(s, errPreempted)
	}
}

// preemptOutdatedSave follows a flush or a load. A save whose instant is still to come is up to date.
func (c *Core) preemptOutdatedSave() {
	s := c.snapshots.running
	if s != nil && s.purpose == forRDBFile && s.taken {
		c.preempt()
	}
}

// beginInForeground starts a snapshot that something waits for, in place of any other.
func (c *Core) beginInForeground(s *snapshot) {
	c.preempt()
	s.foreground = true
	c.beginSnapshot(s)
}

// beginNextSnapshot does not wait for a load from a master, which leaves the live data alone.
func (c *Core) beginNextSnapshot() {
	all := &c.snapshots
	mayBegin := c.start.loaded && !c.reloading && !c.shutdown.finishing()
	for mayBegin && all.running == nil && len(all.queue) > 0 {
		next := all.queue[0]
		all.queue = slices.Delete(all.queue, 0, 1)
		c.beginSnapshot(next)
	}
}

func (c *Core) beginSnapshot(s *snapshot) {
	c.snapshots.running, s.began = s, c.now
	order := &pb.CursorOpen{Id: s.id, Purpose: s.purpose, Foreground: s.foreground, AtOnce: s.atOnce, Inexact: s.inexact, Request: s.request}
	open := func(err error) {
		switch {
		case c.snapshots.running != s:
		case err != nil:
			c.endSnapshot(s, err)
		default:
			c.publish()
			c.toKeyspace(order)
		}
		if s.ordered != nil {
			s.ordered()
		}
	}
	switch s.purpose {
	case forRDBFile:
		s.path, s.tempPath = c.rdbPath(), c.inDir(logdir.RDBTempName(c.persistence(), ""))
		c.beginSave(s)
		c.claimRDB(open)
	case forRewrite:
		s.tempPath = c.inDir(logdir.RewriteTempName(c.persistence(), "", s.id))
		order.Log = c.logToOpen()
		c.beginRewrite(s)
		c.takeOverLog(open)
	case forPath:
		s.path, s.tempPath = s.request.Path, s.request.Path+".temp"
		open(nil)
	default:
		open(nil)
	}
}

// cursorOpened starts the writing, ahead of the first records.
func (c *Core) cursorOpened(instant *pb.CursorOpened) {
	s, settings := c.snapshots.running, c.persistence()
	if s == nil || s.id != instant.Id {
		return
	}
	s.taken, s.changes = true, instant.Changes
	job := &pb.SnapshotBegin{
		Id: s.id, Path: s.path, TempPath: s.tempPath, SpillPath: c.uniqueTempPath("spill", s.id),
		Compress: settings.Rdbcompression, IncrementalSync: settings.RdbSaveIncrementalFsync, KeyDelayUs: settings.RdbKeySaveDelay,
		// A replica, or a restore, must be able to tell a damaged copy.
		Checksum: settings.Rdbchecksum || s.purpose == forStream || s.purpose == forPath,
		Position: instant.Position, Functions: instant.Functions, Sizes: instant.Sizes, Aux: auxFields(s, instant),
	}
	dialect := cmp.Or(s.request.GetDialect(), rdb.DialectNamed(settings.RdbDialect))
	job.RdbVersion = int32(rdb.VersionFor(instant.Features, dialect))
	switch s.purpose {
	case forStream:
		job.StreamTo = s.request.Requester
	case forRewrite:
		s.asCommands = !settings.AofUseRdbPreamble
		job.AsCommands, job.IncrementalSync = s.asCommands, settings.AofRewriteIncrementalFsync
		job.SpillPath = c.inDir(logdir.RewriteTempName(settings, "spill-", s.id))
		if settings.AofTimestampEnabled {
			job.TimestampSeconds = instant.TimeMs / 1000
		}
	default:
	}
	c.world.Do(job)
}

func auxFields(s *snapshot, instant *pb.CursorOpened) []*pb.AuxField {
	fields := []*pb.AuxField{
		{Name: "redis-ver", Value: version.Redis},
		{Name: "redis-bits", Value: strconv.Itoa(strconv.IntSize)},
		{Name: "ctime", Value: strconv.FormatInt(instant.TimeMs/1000, 10)},
		{Name: "used-mem", Value: strconv.FormatInt(instant.UsedMemory, 10)},
		{Name: "understudy-ver", Value: version.Understudy},
	}
	flag := func(name string, set bool) {
		if set {
			fields = append(fields, &pb.AuxField{Name: name, Value: "1"})
		}
	}
	flag("aof-base", s.purpose == forRewrite)
	flag(aof.LiveField, s.purpose == forRewrite && !s.foreground)
	flag(BesideLogField, s.purpose == forRDBFile && instant.LogWhole)
	if instant.SlotLedger != "" {
		fields = append(fields, &pb.AuxField{Name: ledger.AuxField, Value: instant.SlotLedger})
	}
	return slices.Concat(fields, s.request.GetAux(), rdb.PositionFields(instant.Position))
}

func (c *Core) snapshotEnded(ended *pb.SnapshotEnded) {
	s := c.snapshots.running
	if s != nil && s.id == ended.Id {
		c.endSnapshot(s, failure(ended.Error))
	}
}

func (c *Core) endSnapshot(s *snapshot, err error) {
	c.snapshots.running = nil
	c.toKeyspace(&pb.SnapshotCancel{Id: s.id})
	if s.purpose == forRDBFile {
		c.endSave(s, err)
	}
	if s.done != nil {
		s.done(err)
	}
}

// WritesDataFiles reports whether the running snapshot goes to the RDB file or the AOF.
func (c *Core) WritesDataFiles() bool {
	s := c.snapshots.running
	return s != nil && (s.purpose == forRDBFile || s.purpose == forRewrite)
}

func (c *Core) secondsSince(began time.Time) int64 { return int64(c.now.Sub(began).Seconds()) }
