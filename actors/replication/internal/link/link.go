// Package link is a replica's connection to its master. The actor never touches the socket: each
// attempt runs on goroutines of its own, which the actor feeds with orders and credit.
package link

import (
	"net"
	"strconv"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/understudy-db/understudy/actors/internal/tree"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const path = tree.Replication + "/link"

// Spec describes the link actor.
func Spec(system *tree.System, settings *pb.Settings) tree.Spec {
	l := &link{system: system, settings: settings}
	return tree.Spec{Name: "link", New: func() actor.Actor { return l }, Dispatcher: actor.NewSynchronizedDispatcher(0)}
}

type link struct {
	system   *tree.System
	settings *pb.Settings
	current  *session
}

func (l *link) Receive(ctx actor.Context) {
	s := l.current
	switch message := ctx.Message().(type) {
	case *actor.Started:
		// After a failure its parent, which knows the offset, starts over.
		l.system.SendTo(tree.Replication, &pb.LinkEvent{Stage: pb.LinkStage_LINK_STAGE_DOWN, Reason: "the link's actor was restarted"})
	case *actor.Restarting, *actor.Stopping, *pb.LinkClose:
		l.hangUp()
	case *pb.Reconfigure:
		l.settings = message.Settings
		if s != nil {
			s.timeoutSeconds.Store(l.settings.Replication.ReplTimeout)
		}
	case *pb.LinkConnect:
		l.hangUp()
		l.system.SetDetail(path, net.JoinHostPort(message.Host, strconv.FormatInt(message.Port, 10)))
		l.current = start(l.system, l.settings, message)
	case *pb.LinkProceed:
		if s.is(message.Session) {
			offer(s.proceed, struct{}{})
		}
	case *pb.LinkLoad:
		if s.is(message.Session) {
			s.loadID = message.LoadId
			offer(s.loads, message.LoadId)
		}
	case *pb.LoadCredit:
		if s != nil && s.loadID == message.Id {
			offer(s.loadBuffers, message.Spare)
		}
	case *pb.LinkBatch:
		if s.is(message.Session) {
			offer(s.batches, message)
		}
	case *pb.LinkAck:
		if s.is(message.Session) {
			s.acknowledge(message)
		}
	}
}

func (l *link) hangUp() {
	if l.current != nil {
		l.current.cancel(nil)
		l.current = nil
		l.system.SetDetail(path, "")
	}
}

// offer never blocks. Each channel has room for all the credit there is.
func offer[T any](to chan<- T, value T) {
	select {
	case to <- value:
	default:
	}
}
