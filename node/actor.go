package node

import (
	"errors"
	"fmt"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/understudy-db/understudy/node/internal/logging"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// nodeActor is how the other actors reach the process around them. A restart reuses the value.
type nodeActor struct {
	*instance
	replica   bool
	announced bool
}

func (a *nodeActor) Receive(ctx actor.Context) {
	switch message := ctx.Message().(type) {
	case *actor.Started:
		a.process.adjust(a.settings.Load(), a.replica)
	case *pb.Ready:
		a.becomeReady()
	case *pb.Reconfigure:
		a.settings.Store(message.Settings)
		a.output.Reconfigure(message.Settings)
		a.process.adjust(message.Settings, a.replica)
	case *pb.RoleChanged:
		a.replica = message.Replica
		role := logging.Master
		if a.replica {
			role = logging.Replica
		}
		a.output.SetRole(role)
		a.process.adjust(a.settings.Load(), a.replica)
	case *pb.ShutdownRefused:
		a.log.Warn("The shutdown is refused, and the server keeps running: " + message.Reason)
		refused := a.refusal.Swap(&refusal{done: make(chan struct{})})
		refused.reason = fmt.Errorf("shutdown refused: %s", message.Reason)
		close(refused.done)
	case *pb.Exit:
		if message.Error != "" {
			a.stop(errors.New(message.Error))
		} else {
			a.stop(nil)
		}
	}
}

// becomeReady logs one line however many listeners there are: scripts count these lines.
func (a *nodeActor) becomeReady() {
	if a.announced {
		return
	}
	a.announced = true
	settings := a.settings.Load()
	line := "Ready to accept connections"
	if settings.Network.Port != 0 {
		line += " tcp"
	}
	if settings.Tls.Port != 0 {
		line += " tls"
	}
	if settings.Network.Unixsocket != "" {
		line += " unix"
	}
	a.log.Info(line)
	a.process.ready()
	close(a.ready)
}
