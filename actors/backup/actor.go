// Package backup takes, verifies, keeps and copies backups, and has the tools that read them.
//
// The backup actor is a shell around package schedule, and waits for nothing. Its child, the
// archive, has the directory: it writes the log, and starts goroutines that verify snapshots and
// copy files to the bucket. A snapshot is a backup only once its description has been written,
// and old files go only after that, in the directory and in the bucket alike.
//
// A Tool reads what they have stored, from another process, and changes none of it.
package backup

import (
	"os"
	"time"

	"github.com/asynkron/protoactor-go/actor"
	"google.golang.org/protobuf/proto"

	"github.com/understudy-db/understudy/actors/backup/internal/schedule"
	"github.com/understudy-db/understudy/actors/internal/disk"
	"github.com/understudy-db/understudy/actors/internal/tree"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// Spawn starts the actor, which is idle without backup-dir. After a failure it opens the directory
// again and takes a new backup.
func Spawn(system *tree.System) error { return SpawnOn(system, system.Disk()) }

// SpawnOn is Spawn on any file system.
func SpawnOn(system *tree.System, files disk.FS) error {
	host, _ := os.Hostname() // the port alone will do
	s := &scheduler{system: system, files: files, core: schedule.New(host), timer: system.NewTimer(system.PID(tree.Backup))}
	_, err := system.Spawn(tree.Spec{Name: tree.Backup, New: func() actor.Actor { return s }})
	return err
}

type scheduler struct {
	system *tree.System
	files  disk.FS
	core   *schedule.Schedule
	timer  *tree.Timer
	failed bool
}

func (s *scheduler) Receive(ctx actor.Context) {
	switch message := ctx.Message().(type) {
	case *actor.Restarting:
		s.failed = true
	case *actor.Started:
		// By now the archive has been stopped, with the instance that failed.
		if s.failed {
			s.carryOut(ctx, s.core.Restart(time.Now(), errRestarted.Error()))
		}
	case *actor.Stopping:
		s.timer.Stop()
		// A parent's stop would overtake the end of the log in the child's mailbox.
		err := s.system.Stop(schedule.Archive)
		if err != nil {
			s.system.Log().Warn("The end of the archived log may be missing: " + err.Error())
		}
	case *actor.Stopped, *actor.Terminated:
	case *pb.Tick:
		if s.timer.Fired(message) {
			s.carryOut(ctx, s.core.Step(time.Now(), nil))
		}
	case proto.Message:
		s.carryOut(ctx, s.core.Step(time.Now(), message))
	}
}

func (s *scheduler) carryOut(ctx actor.Context, out schedule.Output) {
	for _, warning := range out.Warnings {
		s.system.Log().Warn(warning)
	}
	for _, send := range out.Sends {
		_, opens := send.Message.(*pb.BackupOpen)
		if opens && !s.system.Has(schedule.Archive) {
			s.spawnArchive(ctx)
		}
		s.system.SendTo(send.To, send.Message)
	}
	s.timer.Stop()
	if out.Wake > 0 {
		s.timer.Reset(out.Wake)
	}
}

func (s *scheduler) spawnArchive(ctx actor.Context) {
	a := &archiver{system: s.system, files: s.files, timer: s.system.NewTimer(s.system.PID(schedule.Archive))}
	_, err := s.system.SpawnChild(ctx, tree.Spec{Name: "archive", New: func() actor.Actor { return a }})
	if err != nil {
		panic(err)
	}
}
