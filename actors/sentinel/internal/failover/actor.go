package failover

import (
	"errors"
	"math/rand/v2"
	"strings"
	"time"

	"github.com/asynkron/protoactor-go/actor"
	"google.golang.org/protobuf/proto"

	"github.com/understudy-db/understudy/actors/internal/tree"
	"github.com/understudy-db/understudy/actors/sentinel/internal/store"
	"github.com/understudy-db/understudy/actors/sentinel/internal/terms"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// kept is what a coordinator starts from again after a failure.
type kept struct {
	watch *pb.SentinelWatch
	view  *pb.SentinelView
	// vote names its leader only once it is on disk. Before that its epoch is spent all the same.
	vote *pb.SentinelVote
}

// Producer makes the failover actor of a master, which works with the monitor at monitorPath.
func Producer(system *tree.System, monitorPath string, watch *pb.SentinelWatch, vote *pb.SentinelVote) func() actor.Actor {
	state := &kept{watch: watch, vote: vote}
	return func() actor.Actor {
		return &coordinator{kept: state, system: system, sentinel: system.PID(tree.Sentinel), monitor: system.PID(monitorPath)}
	}
}

type coordinator struct {
	*kept
	system                  *tree.System
	self, sentinel, monitor *actor.PID
	core                    *Core
	timer                   *tree.Timer
}

func (f *coordinator) Receive(ctx actor.Context) {
	switch message := ctx.Message().(type) {
	case *actor.Started:
		f.self, f.timer = ctx.Self(), f.system.NewTimer(ctx.Self())
		f.core = New(f.watch, f.vote, rand.Uint64())
		if f.view != nil {
			f.step(f.view)
		}
	case *actor.Stopping, *actor.Restarting:
		f.timer.Stop()
	case *actor.Stopped:
	case *pb.Tick:
		if f.timer.Fired(message) {
			f.step(nil)
		}
	case *pb.SentinelWatch:
		f.watch = message
		f.step(message)
	case *pb.SentinelView:
		f.view = message
		f.step(message)
	case proto.Message:
		f.step(message)
	}
}

func (f *coordinator) step(message proto.Message) {
	now := terms.Now()
	out := f.core.Step(now, message)
	f.vote = f.core.vote
	if !f.core.isStored() {
		f.vote = &pb.SentinelVote{Epoch: f.vote.Epoch}
	}
	for _, message := range out.Sentinel {
		f.system.Send(f.sentinel, message)
	}
	for _, save := range out.Store {
		f.system.SendTo(store.Path, &pb.SentinelSave{Master: save.Master, Vote: save.Vote, ReplyTo: f.self.Id})
	}
	for _, message := range out.Peers {
		f.system.SendTo(tree.Gossip, terms.Encode(message))
	}
	if out.Crash {
		f.core.attempt = nil
		f.system.Fatal(errors.New("crashing, as SENTINEL SIMULATE-FAILURE asked"))
		return
	}
	for _, message := range out.Monitor {
		progress, ok := message.(*pb.SentinelProgress)
		if ok {
			f.system.SetDetail(f.self.Id, phaseName(progress.Phase))
		}
		f.system.Send(f.monitor, message)
	}
	deadline := f.core.Deadline()
	if deadline == terms.Never {
		f.timer.Stop()
	} else {
		f.timer.Reset(time.Duration(deadline-now) * time.Millisecond)
	}
}

func phaseName(phase pb.SentinelPhase) string {
	if phase == idle {
		return ""
	}
	return strings.ToLower(strings.ReplaceAll(strings.TrimPrefix(phase.String(), "SENTINEL_PHASE_"), "_", " "))
}
