// Package control decides what is saved and loaded, and when: the choice of files at the start, save
// rules, AOF rewrites, the queue of snapshots, loads, and the steps of a shutdown.
//
// It is a state machine with no disk, socket or clock. A message and the time go in; messages and
// file work come out. The keyspace obeys its orders in the order sent, and its status goes ahead of
// every answer, so a client that has a reply finds INFO agreeing with it.
//
// One snapshot and one load run at a time. No file is written before its lock is claimed, and none
// that may hold the only copy of some writes is replaced before it has been preserved.
package control

import (
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/understudy-db/understudy/actors/internal/tree"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// World is the core's way out. None of its methods waits, or calls the core back.
type World interface {
	// Send hands a message to the actor at a path.
	Send(path string, message proto.Message)
	// Do begins or cancels file work: SnapshotBegin, LoadBegin, SnapshotCancel, FileKeep or FileWork.
	Do(work proto.Message)
	// Has reports whether an actor exists. A tool has no replication actor.
	Has(path string) bool
	// SaveStalled reports whether the disk has left a save or a rewrite waiting for too long.
	SaveStalled() bool
}

// Core is the state of persistence.
type Core struct {
	world World
	log   *slog.Logger
	now   time.Time
	// settings is nil until the keyspace asks for the start.
	settings *pb.Settings
	keyspace *pb.KeyspaceReport
	lastID   uint64

	files     files
	start     start
	snapshots snapshots
	saves     saves
	aof       logState
	rewrites  rewrites
	load      *load
	// reloading lasts through DEBUG RELOAD's load, and through all of DEBUG LOADAOF.
	reloading bool
	shutdown  *shutdown
	// signalled is a shutdown that begins at the next tick, unless it is aborted first.
	signalled *shutdownOptions

	published *pb.PersistenceStatus
	disk      diskHealth
}

// New returns a core that waits for the keyspace to ask for the start.
func New(world World, log *slog.Logger) *Core {
	c := &Core{world: world, log: log, keyspace: &pb.KeyspaceReport{}}
	c.files.unfinished = map[uint64]func(*pb.FileWorkDone){}
	c.aof.unclosed = map[uint64]func(*pb.LogClosed){}
	c.saves.lastSeconds, c.rewrites.lastSeconds = -1, -1
	return c
}

// Handle takes one message.
func (c *Core) Handle(message proto.Message, now time.Time) {
	c.now = now
	if c.settings == nil && !c.handleEarly(message) {
		return
	}
	switch m := message.(type) {
	case *pb.KeyspaceReport:
		c.reported(m)
	case *pb.PersistenceRequest:
		c.requested(m)
	case *pb.Referral:
		c.referred(m)
	case *pb.Reconfigure:
		c.settings = m.Settings
	case *pb.StatsReset:
		c.saves.count, c.rewrites.count, c.rewrites.failures = 0, 0, 0
	case *pb.FileWorkDone:
		c.workDone(m)

	case *pb.SnapshotRequest:
		c.snapshotRequested(m)
	case *pb.SnapshotWithdrawn:
		c.snapshotWithdrawn(m)
	case *pb.CursorOpened:
		c.cursorOpened(m)
	case *pb.SnapshotEnded:
		c.snapshotEnded(m)
	case *pb.SyncFileUnneeded:
		c.removeSyncFile()

	case *pb.LogOpened:
		c.logOpened(m)
	case *pb.LogClosed:
		c.logClosed(m)
	case *pb.LogInstalled:
		c.logInstalled(m)

	case *pb.LoadRequest:
		c.loadRequested(m)
	case *pb.LoadWithdrawn:
		c.loadWithdrawn(m)
	case *pb.LoadApplied:
		c.loadApplied(m)
	case *pb.DataReplaced:
		c.dataReplaced(m)

	case *pb.ShutdownRequest:
		c.signal(m)
	case *pb.ShutdownCleared:
		c.shutdownCleared(m)
	default:
		return
	}
	c.beginNextSnapshot()
	c.publish()
	c.reportDisk()
}

// handleEarly takes a message that comes before the start, and reports whether it can be handled as usual.
func (c *Core) handleEarly(message proto.Message) bool {
	switch m := message.(type) {
	case *pb.PersistenceRequest:
		if m.Occasion == pb.Occasion_OCCASION_SHUTDOWN {
			c.world.Send(tree.Node, &pb.Exit{})
		}
		return m.Occasion == pb.Occasion_OCCASION_START
	case *pb.ShutdownRequest:
		c.signal(m)
	case *pb.SnapshotRequest:
		c.snapshotRequested(m)
	}
	return false
}

func (c *Core) requested(request *pb.PersistenceRequest) {
	answer := func(err error) { c.answer(request.Id, err) }
	switch request.Occasion {
	case pb.Occasion_OCCASION_START:
		c.settings = request.Settings
		c.beginStart()
	case pb.Occasion_OCCASION_SETTINGS:
		c.switchLog(request.Settings, answer)
	case pb.Occasion_OCCASION_FLUSHED_ALL:
		c.flushedAll(request.Suspended, answer)
	case pb.Occasion_OCCASION_SAVE:
		c.saveForCommand(request.InTransaction, func(err error) { answer(asReply(err)) })
	case pb.Occasion_OCCASION_RELOAD:
		c.reload(request.Options, answer)
	case pb.Occasion_OCCASION_REPLAY:
		c.replay(answer)
	case pb.Occasion_OCCASION_SHUTDOWN:
		c.shutdownCommand(request)
	default:
	}
}

func (c *Core) answer(id uint64, err error) {
	if id != 0 {
		c.publish()
		c.toKeyspace(&pb.PersistenceAnswer{Id: id, Error: errorText(err)})
	}
}

func (c *Core) reported(report *pb.KeyspaceReport) {
	c.keyspace = report
	if report.Serving && !c.start.over {
		c.finishStart()
	}
	if report.PausedFor != 0 {
		c.clientsPaused(report.PausedFor)
	}
	if report.Tick {
		c.tick()
	}
}

func (c *Core) tick() {
	c.beginSignalledShutdown()
	c.watchSaves()
	if c.keyspace.Loading || c.shutdown.finishing() {
		return
	}
	c.saveIfRestored()
	c.rewriteIfDue()
	c.saveIfDue()
}

func (c *Core) toKeyspace(message proto.Message) { c.world.Send(tree.Keyspace, message) }

func (c *Core) persistence() *pb.PersistenceSettings { return c.settings.Persistence }

func (c *Core) nextID() uint64 {
	c.lastID++
	return c.lastID
}

func (c *Core) notice(format string, args ...any) { c.log.Info(fmt.Sprintf(format, args...)) }
func (c *Core) warn(format string, args ...any)   { c.log.Warn(fmt.Sprintf(format, args...)) }

// failure turns a message's error text back into an error.
func failure(text string) error {
	if text == "" {
		return nil
	}
	// A path may hold line breaks, and the text goes into replies and log lines.
	return errors.New(strings.NewReplacer("\n", "; ", "\r", " ").Replace(text))
}

func errorText(err error) string {
	if err == nil {
		return ""
	}
	return err.Error()
}

// reply is an error in the words that a client gets, with its code.
type reply string

func (r reply) Error() string { return string(r) }

func asReply(err error) error {
	if err == nil {
		return nil
	}
	return reply("ERR " + err.Error())
}
