// Package aof is the actor that appends effects to the append-only file and keeps its manifest.
//
// It may wait for the disk, so nothing waits for it but the replies that need the disk. All that it
// is told comes from the keyspace, in order with the effects. It reports its progress to the keyspace
// first, and only then answers the snapshot actor, which decides when to open, rewrite and close: an
// order that follows from an answer finds the keyspace up to date.
package aof

import (
	"github.com/asynkron/protoactor-go/actor"

	"github.com/understudy-db/understudy/actors/internal/disk"
	"github.com/understudy-db/understudy/actors/internal/logdir"
	"github.com/understudy-db/understudy/actors/internal/tree"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// Spawn starts the actor, idle until the keyspace opens a directory.
func Spawn(system *tree.System) error { return SpawnOn(system, system.Disk()) }

// SpawnOn is Spawn on any file system. The actor's failure ends the process, since nobody could
// say how much of a write it had done; the files then hold all that was acknowledged.
func SpawnOn(system *tree.System, files disk.FS) error {
	self := system.PID(tree.AOF)
	w := &writer{
		system: system, self: self, keyspace: system.PID(tree.Keyspace), catalog: catalog{log: system.Log(), dir: logdir.Dir{Files: files}},
		policy: &pb.LogPolicy{}, syncTimer: system.NewTimer(self), retryTimer: system.NewTimer(self),
	}
	w.guest.Brief = w.isBrief
	_, err := system.Spawn(tree.Spec{Name: tree.AOF, Vital: true, Guest: &w.guest, New: func() actor.Actor { return w }})
	return err
}

type writer struct {
	system         *tree.System
	self, keyspace *actor.PID
	policy         *pb.LogPolicy
	guest          tree.Guest
	pace           pace

	catalog
	installing *installation
	// Sizes of the base, and of all the data files before the current one.
	baseSize, earlierSize int64

	// logging says that effects are meant to reach the disk. Without a current file they cannot, and
	// are dropped: the rewrite that mends this will hold them.
	logging bool
	// session is that of the last LogOpen, and whole says that the listed files lead up to its effects.
	session uint64
	whole   bool
	current *incremental
	// rewriteError is why the rewrite under way cannot be installed.
	rewriteError error
	// failure is why effects are not reaching the disk, and broken that only a rewrite can mend it.
	failure error
	broken  bool
	// unwritten holds the appends that wait for a write to succeed. The keyspace bounds it.
	unwritten []*pb.LogAppend
	// appending says that the message in hand ends with the report of its one append.
	appending bool

	appended, written, synced uint64
	buffer                    []byte
	background                backgroundSync
	syncTimer, retryTimer     *tree.Timer
}

func (w *writer) Receive(ctx actor.Context) {
	switch message := ctx.Message().(type) {
	case *pb.LogAppend:
		began := w.system.Uptime()
		w.unwritten = append(w.unwritten, message)
		w.appending = len(w.unwritten) == 1
		w.writeQueued()
		w.appending = false
		w.pace.note(w.system.Uptime()-began, w.policy.Fsync)
	case *pb.LogSynced:
		if w.installationEnded() {
			w.awaitInstallation()
		}
		if len(w.background.result) > 0 {
			w.awaitBackgroundSync()
			w.applyPolicy()
			w.report(nil)
		}
	case *pb.Tick:
		if w.syncTimer.Fired(message) {
			w.startBackgroundSync()
		} else if w.retryTimer.Fired(message) {
			w.writeQueued()
		}
	default:
		w.awaitInstallation()
		w.obey(message)
	}
}

func (w *writer) obey(order any) {
	switch message := order.(type) {
	case *pb.LogPolicy:
		w.policy = message
		w.applyPolicy()
		w.retireHistory(message.KeepHistory)
		w.report(nil)
	case *pb.LogOpen:
		err := w.open(message)
		w.report(nil)
		w.system.SendTo(tree.Snapshot, &pb.LogOpened{Error: errorText(err), Resumed: message.Resume})
	case *pb.LogRotate:
		w.rotate(message.Sequence)
		w.report(nil)
	case *pb.LogInstall:
		w.finishRewrite(message)
	case *pb.LogClose:
		err := w.flush()
		if !message.KeepOpen {
			w.stopLogging()
		}
		w.report(nil)
		w.system.SendTo(tree.Snapshot, &pb.LogClosed{Id: message.Id, Error: errorText(err), NeedsRewrite: w.broken})
	case *actor.Stopped:
		_ = w.flush() // a failure has been logged
		w.stopLogging()
	}
}

func (w *writer) report(spent *pb.LogAppend) {
	progress := &pb.LogProgress{
		Written: w.written, Synced: w.synced, Error: errorText(w.failure), NeedsRewrite: w.broken,
		Size: w.earlierSize, BaseSize: w.baseSize, Spent: spent,
	}
	if w.whole {
		progress.WholeSession = w.session
	}
	if w.current != nil {
		progress.Size += w.current.size
	}
	if w.background.result != nil {
		progress.SyncingSinceMs = w.background.began.UnixMilli()
	}
	if spent != nil && w.appending {
		w.guest.Pass(w.keyspace, progress)
	} else {
		w.system.Send(w.keyspace, progress)
	}
}

func errorText(err error) string {
	if err == nil {
		return ""
	}
	return err.Error()
}
