// Package snapshot is the actor that decides what is saved and loaded, and turns the keyspace's
// records into files and streams, and files and streams back into records.
//
// The decisions are in package control. All file work runs on goroutines of its own, so a slow disk
// or receiver holds up neither the mailbox nor work of another kind. Work of one kind keeps its
// order: a cancelled job cannot rename or remove a file after its successor has.
package snapshot

import (
	"errors"
	"path/filepath"
	"time"

	"github.com/asynkron/protoactor-go/actor"
	"google.golang.org/protobuf/proto"

	"github.com/understudy-db/understudy/actors/internal/disk"
	"github.com/understudy-db/understudy/actors/internal/logdir"
	"github.com/understudy-db/understudy/actors/internal/tree"
	"github.com/understudy-db/understudy/actors/snapshot/internal/control"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

var (
	errCancelled = errors.New("cancelled")
	errRestarted = errors.New("the snapshot actor failed")
	errNoCredit  = errors.New("more was sent than the credit allows")
)

// Spawn starts the actor. When it fails, its jobs end with an error and the files stay as they were.
// A failure in the middle of a decision ends the process.
func Spawn(system *tree.System) error { return SpawnOn(system, system.Disk()) }

// SpawnOn is Spawn on any file system.
func SpawnOn(system *tree.System, files disk.FS) error {
	s := &snapshotter{environment: environment{system, files}, jobs: map[uint64]*job{}}
	s.core = control.New(s, system.Log())
	s.keeper = &keeper{environment: s.environment}
	_, err := system.Spawn(tree.Spec{
		Name: tree.Snapshot, New: func() actor.Actor { return s }, VitalFor: func(any) bool { return s.deciding },
	})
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
	core     *control.Core
	deciding bool

	jobs   map[uint64]*job
	keeper *keeper
	// dataFiles times the disk under saves and rewrites.
	dataFiles stallWatch
	// The last work of each kind, closed when it has ended.
	lastWriter, lastLoader, lastKeeper <-chan struct{}
}

func (s *snapshotter) Receive(ctx actor.Context) {
	switch message := ctx.Message().(type) {
	case *pb.SnapshotRecords:
		s.deliver(message.Id, message, false)
	case *pb.LoadBytes:
		s.deliver(message.Id, message, false)
	case *pb.SnapshotCredit:
		s.deliver(message.Id, message, true)
	case *pb.LoadBatch:
		s.deliver(message.Id, message, true)
	case *pb.FileKeep:
		s.Do(message)
	case *pb.Reconfigure:
		s.repace(message.Settings.Persistence)
		s.decide(message)
	case *actor.Restarting:
		s.cancelAll(errRestarted)
	case *actor.Stopped:
		s.cancelAll(errCancelled)
		await(s.lastWriter)
		await(s.lastLoader)
		await(s.lastKeeper)
		s.keeper.release()
	case proto.Message:
		s.decide(message)
	}
}

func (s *snapshotter) decide(message proto.Message) {
	s.deciding = true
	s.core.Handle(message, time.Now())
	s.deciding = false
}

func (s *snapshotter) Send(path string, message proto.Message) { s.system.SendTo(path, message) }
func (s *snapshotter) Has(path string) bool                    { return s.system.Has(path) }
func (s *snapshotter) SaveStalled() bool                       { return s.dataFiles.stalled() }

func (s *snapshotter) Do(work proto.Message) {
	switch request := work.(type) {
	case *pb.SnapshotBegin:
		s.beginSave(request)
	case *pb.LoadBegin:
		s.beginLoad(request)
	case *pb.SnapshotCancel:
		s.cancel(request.Id)
	case *pb.FileKeep:
		after(&s.lastWriter, func() { s.keep(request) })
	case *pb.FileWork:
		after(&s.lastKeeper, func() { s.system.SendTo(tree.Snapshot, s.keeper.do(request)) })
	}
}

func (s *snapshotter) beginSave(request *pb.SnapshotBegin) {
	j, on := s.newJob(request.Id, request.KeyDelayUs, true), s.environment
	// A backup may go to a slower disk, which says nothing of the one under the data.
	if s.core.WritesDataFiles() {
		on.files = watchedFiles{on.files, &s.dataFiles}
	}
	after(&s.lastWriter, func() {
		save := &save{environment: on, job: j, request: request}
		save.end(s.contain(j, save.run))
	})
}

func (s *snapshotter) beginLoad(request *pb.LoadBegin) {
	j := s.newJob(request.Id, request.KeyDelayUs, false)
	after(&s.lastLoader, func() {
		load := &load{environment: s.environment, job: j, request: request, result: &pb.LoadEnded{Id: request.Id}}
		load.end(s.contain(j, load.run))
	})
}

func errorText(err error) string {
	if err == nil {
		return ""
	}
	return err.Error()
}
