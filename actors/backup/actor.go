// Package backup is the actor that verifies, keeps and copies backups and archives the log, and the
// tools that list, verify and restore what it has stored.
package backup

import (
	"errors"
	"fmt"
	"time"

	"github.com/asynkron/protoactor-go/actor"
	"google.golang.org/protobuf/proto"

	"github.com/understudy-db/understudy/actors/internal/disk"
	"github.com/understudy-db/understudy/actors/internal/tree"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const (
	syncInterval = time.Second
	// How long a shutdown waits for the end of the log to reach the bucket.
	shutdownGrace = 3 * time.Second
)

var errRestarted = errors.New("the backup actor failed")

// Spawn starts the actor, idle until the keyspace opens a directory. When it fails, the keyspace
// opens the directory again and takes a new backup.
func Spawn(system *tree.System) error { return SpawnOn(system, disk.OS) }

// SpawnOn is Spawn on any file system.
func SpawnOn(system *tree.System, files disk.FS) error {
	k := &keeper{system: system, files: files, timer: system.NewTimer(system.PID(tree.Backup))}
	_, err := system.Spawn(tree.Spec{Name: tree.Backup, New: func() actor.Actor { return k }})
	return err
}

type keeper struct {
	system  *tree.System
	files   disk.FS
	timer   *tree.Timer
	session *session
}

func (k *keeper) Receive(ctx actor.Context) {
	if request, ok := ctx.Message().(*pb.BackupOpen); ok {
		if k.close(0); request.Settings.GetDir() != "" {
			k.session = newSession(k.system, k.files, request)
			k.failOn(k.session.open())
		}
		return
	}
	s := k.session
	if addressed, ok := ctx.Message().(interface{ GetSession() uint64 }); s == nil || ok && addressed.GetSession() != s.id {
		return
	}
	switch message := ctx.Message().(type) {
	case *pb.BackupLog:
		k.failOn(k.append(message))
	case *pb.Tick:
		if k.timer.Fired(message) {
			k.failOn(k.tend(true))
		}
	case *pb.BackupBegin:
		k.failOn(s.begin(message))
	case *pb.BackupWritten:
		s.finish(message.TempPath)
	case *pb.BackupLogEnd:
		k.failOn(s.endLog(message.Discard))
	case *pb.Reconfigure:
		if !proto.Equal(s.settings.Load(), message.Settings.Backup) {
			s.settings.Store(message.Settings.Backup)
			s.announce()
		}
	case *actor.Restarting:
		k.failOn(errRestarted)
	case *actor.Stopped:
		if err := s.sealLog(); err != nil {
			k.system.Log().Warn(fmt.Sprintf("Can't seal the archived log: %v", err))
		}
		k.close(shutdownGrace)
	}
}

func (k *keeper) append(chunk *pb.BackupLog) error {
	if err := k.session.log.append(chunk); err != nil {
		return err
	}
	k.system.SendTo(tree.Keyspace, chunk)
	return k.tend(false)
}

// tend seals a full segment, and keeps the timer going for one that stays open.
func (k *keeper) tend(sync bool) error {
	s := k.session
	if s.log.full() {
		return s.sealLog()
	}
	if s.log.file != nil && !k.timer.Pending() {
		k.timer.Reset(syncInterval)
	}
	if sync {
		return s.log.sync()
	}
	return nil
}

func (k *keeper) failOn(err error) {
	if err != nil {
		k.system.SendTo(tree.Keyspace, &pb.BackupFailed{Session: k.session.id, Error: err.Error()})
		k.close(0)
	}
}

func (k *keeper) close(grace time.Duration) {
	if s := k.session; s != nil {
		k.session = nil
		k.timer.Stop()
		s.close(grace)
	}
}
