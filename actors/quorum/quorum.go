// Package quorum is the actor that keeps a server's promises under durability quorum. It is a thin
// shell around the pure core in internal/voter. It answers referred commands, so it never waits for
// the disk: its child does.
package quorum

import (
	"context"
	"crypto/rand"
	"encoding/hex"
	"fmt"
	"log/slog"
	"time"

	"github.com/asynkron/protoactor-go/actor"
	"google.golang.org/protobuf/proto"

	rules "github.com/understudy-db/understudy/actors/internal/quorum"
	"github.com/understudy-db/understudy/actors/internal/tree"
	"github.com/understudy-db/understudy/actors/quorum/internal/files"
	"github.com/understudy-db/understudy/actors/quorum/internal/voter"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// Spawn starts the quorum actor, if the settings ask for durability quorum. It must come before the
// data is loaded. The actor only computes, so it runs on its senders' goroutines. Its failure ends
// the process, since a promise may be half made.
func Spawn(system *tree.System, settings *pb.Settings) error {
	if !rules.Enabled(settings) {
		return nil
	}
	err := rules.CheckSettings(settings)
	if err != nil {
		return err
	}
	store := files.New(system.Disk(), settings)
	found, err := store.Read()
	if err != nil {
		return err
	}
	s := &shell{system: system, store: store, timer: system.NewTimer(system.PID(tree.Quorum)), known: map[string]*actor.PID{}}
	s.core = voter.New(s, proto.CloneOf(settings), voter.Found(found))
	_, err = system.Spawn(tree.Spec{
		Name: tree.Quorum, New: func() actor.Actor { return s }, Vital: true, Dispatcher: actor.NewSynchronizedDispatcher(0),
	})
	return err
}

type shell struct {
	system *tree.System
	store  *files.Store
	core   *voter.Voter
	timer  *tree.Timer
	// The core writes to four paths.
	known map[string]*actor.PID
}

func (s *shell) Receive(ctx actor.Context) {
	switch message := ctx.Message().(type) {
	case *actor.Started:
		_, err := s.system.SpawnChild(ctx, s.store.Spec(s.system))
		if err != nil {
			s.system.Fatal(err)
		}
		s.timer.Reset(rules.BeatMs * time.Millisecond)
	case *actor.Stopping:
		s.timer.Stop()
	case *pb.Tick:
		if s.timer.Fired(message) {
			s.timer.Reset(rules.BeatMs * time.Millisecond)
			s.core.Receive(s.system.Uptime().Milliseconds(), message)
			s.system.SetDetail(tree.Quorum, s.core.Summary())
		}
	case proto.Message:
		s.core.Receive(s.system.Uptime().Milliseconds(), message)
	}
}

func (s *shell) Send(path string, message proto.Message) {
	pid := s.known[path]
	if pid == nil {
		pid = s.system.PID(path)
		s.known[path] = pid
	}
	s.system.Send(pid, message)
}

func (s *shell) Log(level slog.Level, format string, args ...any) {
	s.system.Log().Log(context.Background(), level, fmt.Sprintf(format, args...))
}

func (s *shell) NewID() string {
	var id [rules.IDLength / 2]byte
	_, _ = rand.Read(id[:]) // never fails
	return hex.EncodeToString(id[:])
}
