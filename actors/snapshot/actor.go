// Package snapshot is the actor that turns the keyspace's records into files and streams, and files
// and streams back into records. Each job runs on a goroutine of its own, so that a slow disk or
// receiver holds up neither the mailbox nor another job.
package snapshot

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"regexp"
	"runtime/debug"
	"slices"

	"github.com/asynkron/protoactor-go/actor"
	"google.golang.org/protobuf/proto"

	"github.com/understudy-db/understudy/actors/internal/disk"
	"github.com/understudy-db/understudy/actors/internal/logdir"
	"github.com/understudy-db/understudy/actors/internal/tree"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

var (
	errCancelled = errors.New("cancelled")
	errRestarted = errors.New("the snapshot actor failed")
	errNoCredit  = errors.New("more was sent than the credit allows")
)

// Spawn starts the actor. When it fails, its jobs end with an error and the files stay as they were.
func Spawn(system *tree.System) error { return SpawnOn(system, disk.OS) }

// SpawnOn is Spawn on any file system.
func SpawnOn(system *tree.System, files disk.FS) error {
	s := &snapshotter{environment: environment{system, files}, jobs: map[uint64]*job{}}
	_, err := system.Spawn(tree.Spec{Name: tree.Snapshot, New: func() actor.Actor { return s }})
	return err
}

// RemoveUnfinished removes the RDB file that this process is writing, for an exit that cannot wait.
func RemoveUnfinished(settings *pb.Settings) {
	// If it stays, the next start removes it.
	_ = disk.OS.Remove(filepath.Join(settings.Process.Dir, logdir.RDBTempName(settings.Persistence, "")))
}

type environment struct {
	system *tree.System
	files  disk.FS
}

type snapshotter struct {
	environment
	jobs map[uint64]*job
	// Whatever writes the RDB file or a temporary one waits its turn, so that a cancelled job
	// cannot rename or remove a file after its successor has.
	lastWriter, lastLoader <-chan struct{}
}

// Room for every message that the credits allow.
const jobQueueLength = 32

// job is the actor's end of a worker.
type job struct {
	context.Context
	cancel context.CancelCauseFunc
	// The two flows of a job: what it is given, and the credit that comes back for what it gives.
	input, credit chan proto.Message
	pace          *pacer
	saving        bool
}

func (s *snapshotter) Receive(ctx actor.Context) {
	switch message := ctx.Message().(type) {
	case *pb.SnapshotBegin:
		s.beginSave(message)
	case *pb.LoadBegin:
		s.beginLoad(message)
	case *pb.SnapshotRecords:
		s.deliver(message.Id, message, false)
	case *pb.LoadBytes:
		s.deliver(message.Id, message, false)
	case *pb.SnapshotCredit:
		s.deliver(message.Id, message, true)
	case *pb.LoadBatch:
		s.deliver(message.Id, message, true)
	case *pb.SnapshotCancel:
		if j := s.jobs[message.Id]; j != nil {
			j.cancel(errCancelled)
		}
	case *pb.SnapshotRequest, *pb.SnapshotWithdrawn, *pb.SyncFileUnneeded, *pb.LoadRequest, *pb.LoadWithdrawn, *pb.ShutdownCleared:
		s.system.SendTo(tree.Keyspace, message.(proto.Message))
	case *pb.DataLoaded:
		s.system.SendTo(tree.Quorum, proto.CloneOf(message))
		s.system.SendTo(tree.Replication, &pb.DataFound{Position: proto.CloneOf(message.Position)})
		s.askReplication(message, &pb.DataAdopted{})
	case *pb.ShutdownNotice:
		s.askReplication(message, &pb.ShutdownCleared{Id: message.Id})
	case *pb.FileKeep:
		s.inTurn(func() { s.keep(message) })
	case *pb.FileSweep:
		s.sweep(message)
	case *pb.Reconfigure:
		s.repace(message.Settings.Persistence)
	case *actor.Restarting:
		s.cancelAll(errRestarted)
	case *actor.Stopped:
		s.cancelAll(errCancelled)
		await(s.lastWriter)
		await(s.lastLoader)
	}
}

// askReplication gives the answer itself in a tool, which has no replication actor.
func (s *snapshotter) askReplication(question, fallback proto.Message) {
	if s.system.Has(tree.Replication) {
		s.system.SendTo(tree.Replication, question)
	} else {
		s.system.SendTo(tree.Keyspace, fallback)
	}
}

func await(ended <-chan struct{}) {
	if ended != nil {
		<-ended
	}
}

func (s *snapshotter) newJob(id uint64, delayUs int64, saving bool) *job {
	for other, j := range s.jobs {
		if j.Err() != nil {
			delete(s.jobs, other)
		}
	}
	j := &job{input: make(chan proto.Message, jobQueueLength), credit: make(chan proto.Message, jobQueueLength), pace: newPacer(delayUs), saving: saving}
	j.Context, j.cancel = context.WithCancelCause(context.Background())
	s.jobs[id] = j
	return j
}

func after(last *<-chan struct{}, work func()) {
	previous, ended := *last, make(chan struct{})
	*last = ended
	go func() {
		defer close(ended)
		await(previous)
		work()
	}()
}

func (s *snapshotter) inTurn(work func()) { after(&s.lastWriter, work) }

func (s *snapshotter) beginSave(request *pb.SnapshotBegin) {
	j := s.newJob(request.Id, request.KeyDelayUs, true)
	s.inTurn(func() {
		save := &save{environment: s.environment, job: j, request: request}
		save.end(s.contain(j, save.run))
	})
}

func (s *snapshotter) beginLoad(request *pb.LoadBegin) {
	j := s.newJob(request.Id, request.KeyDelayUs, false)
	after(&s.lastLoader, func() {
		load := &load{environment: s.environment, job: j, request: request, result: &pb.LoadEnded{Id: request.Id, Empty: true}}
		load.end(s.contain(j, load.run))
	})
}

// contain runs a job, and makes its panic an error.
func (e environment) contain(j *job, run func() error) (err error) {
	defer j.cancel(errCancelled)
	defer func() {
		if reason := recover(); reason != nil {
			e.system.Log().Warn(fmt.Sprintf("A job of the snapshot actor failed: %v", reason), "stack", string(debug.Stack()))
			err = fmt.Errorf("%w: %v", errRestarted, reason)
		}
	}()
	return run()
}

func (s *snapshotter) deliver(id uint64, message proto.Message, isCredit bool) {
	j := s.jobs[id]
	if j == nil || j.Err() != nil {
		delete(s.jobs, id)
		return
	}
	queue := j.input
	if isCredit {
		queue = j.credit
	}
	select {
	case queue <- message:
	default:
		j.cancel(errNoCredit)
	}
}

// receive waits for a job's next message.
func receive[M proto.Message](j *job, queue <-chan proto.Message) (message M, err error) {
	select {
	case next := <-queue:
		if message, ok := next.(M); ok {
			return message, context.Cause(j)
		}
		return message, fmt.Errorf("unexpected %T", next)
	case <-j.Done():
		return message, context.Cause(j)
	}
}

func (s *snapshotter) repace(settings *pb.PersistenceSettings) {
	for _, j := range s.jobs {
		if j.saving {
			j.pace.set(settings.RdbKeySaveDelay)
		} else {
			j.pace.set(settings.KeyLoadDelay)
		}
	}
}

func (s *snapshotter) cancelAll(cause error) {
	for _, j := range s.jobs {
		j.cancel(cause)
	}
	clear(s.jobs)
}

func (e environment) keep(request *pb.FileKeep) {
	if request.Path != "" {
		err := disk.Publish(e.files, request.TempPath, request.Path)
		if err == nil {
			return
		}
		e.system.Log().Warn(fmt.Sprintf("Can't keep the RDB that the master sent: %v", err))
	}
	_ = e.files.Remove(request.TempPath) // the next start sweeps a leftover
}

func (e environment) sweep(request *pb.FileSweep) {
	names, _ := e.files.List(request.Dir) // whoever uses the directory reports a bad one
	leftover := regexp.MustCompile(request.Pattern)
	names = slices.DeleteFunc(names, func(name string) bool { return !leftover.MatchString(name) })
	if len(names) > 0 && request.LockName != "" {
		lock, err := disk.Lock(filepath.Join(request.Dir, request.LockName))
		if err != nil {
			return
		}
		defer lock.Close()
	}
	for _, name := range names {
		if e.files.Remove(filepath.Join(request.Dir, name)) == nil {
			e.system.Log().Info("Removed the leftover temporary file " + name)
		}
	}
}

func errorText(err error) string {
	if err == nil {
		return ""
	}
	return err.Error()
}
