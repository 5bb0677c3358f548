package backup

import (
	"errors"
	"fmt"
	"time"

	"github.com/asynkron/protoactor-go/actor"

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

// archiver is the actor that may wait for the disk.
type archiver struct {
	system  *tree.System
	files   disk.FS
	timer   *tree.Timer
	session *session
}

func (a *archiver) Receive(ctx actor.Context) {
	request, opens := ctx.Message().(*pb.BackupOpen)
	if opens {
		a.close(0)
		if request.Settings.GetDir() != "" {
			a.session = newSession(a.system, a.files, request)
			a.failOn(a.session.open())
		}
		return
	}
	s := a.session
	addressed, ok := ctx.Message().(interface{ GetSession() uint64 })
	if s == nil || ok && addressed.GetSession() != s.id {
		return
	}
	switch message := ctx.Message().(type) {
	case *pb.BackupLog:
		a.failOn(a.append(message))
	case *pb.Tick:
		if a.timer.Fired(message) {
			a.failOn(a.tend(true))
		}
	case *pb.BackupBegin:
		a.failOn(s.begin(message))
	case *pb.BackupWritten:
		s.finish(message.TempPath)
	case *pb.BackupLogEnd:
		a.failOn(s.endLog(message.Discard))
	case *pb.Reconfigure:
		s.configure(message.Settings.Backup)
	case *actor.Restarting:
		a.failOn(errRestarted)
	case *actor.Stopped:
		err := s.sealLog()
		if err != nil {
			a.system.Log().Warn(fmt.Sprintf("Can't seal the archived log: %v", err))
		}
		a.close(shutdownGrace)
	}
}

func (a *archiver) append(chunk *pb.BackupLog) error {
	err := a.session.log.append(chunk)
	if err != nil {
		return err
	}
	a.system.SendTo(tree.Keyspace, chunk)
	return a.tend(false)
}

// tend seals a full segment, and keeps the timer going for one that stays open.
func (a *archiver) tend(sync bool) error {
	s := a.session
	if s.log.full() {
		return s.sealLog()
	}
	if s.log.file != nil && !a.timer.Pending() {
		a.timer.Reset(syncInterval)
	}
	if sync {
		return s.log.sync()
	}
	return nil
}

func (a *archiver) failOn(err error) {
	if err != nil {
		a.system.SendTo(tree.Backup, &pb.BackupFailed{Session: a.session.id, Error: err.Error()})
		a.close(0)
	}
}

func (a *archiver) close(grace time.Duration) {
	s := a.session
	if s != nil {
		a.session = nil
		a.timer.Stop()
		s.close(grace)
	}
}
