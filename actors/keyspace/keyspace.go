// Package keyspace is the actor that owns all data and runs every command.
//
// It touches no file, socket or peer, and decides nothing about saving, replication, backups or
// elections: the actors that do send it orders, which take effect between commands. This file is
// the actor's shell. internal/engine runs the messages, and internal/server lists what it runs.
package keyspace

import (
	"fmt"
	"time"

	"github.com/asynkron/protoactor-go/actor"
	"google.golang.org/protobuf/proto"

	"github.com/understudy-db/understudy/actors/internal/files"
	"github.com/understudy-db/understudy/actors/internal/tree"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	"github.com/understudy-db/understudy/actors/keyspace/internal/server"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// Spawn starts the keyspace, and the files actor that serves it. The keyspace serves LOADING until it gets pb.Start and has read its files.
// Its failure ends the process, since a command may have stopped half-way.
func Spawn(system *tree.System, settings *pb.Settings) error {
	// Before the actor exists, so that a bad ACL file is an error at start.
	aclText, err := files.ReadUsers(settings)
	if err != nil {
		return fmt.Errorf("cannot start with these ACL users: %w", err)
	}
	k := &keyspace{system: system, timer: system.NewTimer(system.PID(tree.Keyspace)), known: map[string]*actor.PID{}}
	k.engine = engine.New(k, system.Log(), proto.CloneOf(settings))
	_, err = server.Install(k.engine, system, aclText)
	if err == nil {
		err = files.Spawn(system)
	}
	if err != nil {
		k.engine.Close()
		return err
	}
	k.engine.Guest.Brief = isProgressReport
	_, err = system.Spawn(tree.Spec{Name: tree.Keyspace, Vital: true, Guest: &k.engine.Guest, New: func() actor.Actor { return k }})
	return err
}

type keyspace struct {
	system *tree.System
	engine *engine.Engine
	timer  *tree.Timer
	known  map[string]*actor.PID
}

func (k *keyspace) Receive(ctx actor.Context) {
	switch message := ctx.Message().(type) {
	case *actor.Started:
		k.engine.RunDue()
	case *actor.Stopped:
		k.timer.Stop()
		k.engine.Close()
	case *pb.Tick:
		if k.timer.Fired(message) {
			k.engine.RunDue()
		}
	case proto.Message:
		k.engine.Receive(message)
	}
}

// Short-lived actors come and go, so the cache of their addresses is bounded.
const maxKnownActors = 256

func (k *keyspace) Send(path string, message proto.Message) {
	pid := k.known[path]
	if pid == nil {
		if len(k.known) == maxKnownActors {
			clear(k.known)
		}
		pid = k.system.PID(path)
		k.known[path] = pid
	}
	_, isAppend := message.(*pb.LogAppend)
	if isAppend {
		k.engine.Guest.Pass(pid, message)
	} else {
		k.system.Send(pid, message)
	}
}

// isProgressReport tells the messages that follow a round's effects and release its replies.
func isProgressReport(message any) bool {
	switch message.(type) {
	case *pb.LogProgress, *pb.BacklogReport, *pb.CommitState, *pb.LatencySample:
		return true
	}
	return false
}

func (k *keyspace) Wake(delay time.Duration) { k.timer.Reset(delay) }

func (k *keyspace) Fatal(err error) { k.system.Fatal(err) }
