// Package gateway owns the clients' sockets: it accepts connections, parses their requests into
// rounds for a backend, and writes the replies once they are committed.
package gateway

import (
	"errors"
	"fmt"
	"runtime"
	"sync/atomic"

	"github.com/asynkron/protoactor-go/actor"
	"google.golang.org/protobuf/proto"

	"github.com/understudy-db/understudy/actors/internal/network"
	"github.com/understudy-db/understudy/actors/internal/tree"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const (
	// Beyond this many loops the one backend is the limit.
	maxDefaultLoops = 8
	maxLoops        = 128
)

// Spawn binds the listeners and starts the gateway, which sends rounds to the actor at backendPath.
// Stopping the gateway writes out the replies that are free to leave and closes every connection.
func Spawn(system *tree.System, settings *pb.Settings, backendPath string) error {
	if system.Network() != network.OS {
		// Its connections have no descriptors to poll.
		return spawn(system, settings, backendPath, newBellPoller)
	}
	return spawn(system, settings, backendPath, newPoller)
}

func spawn(system *tree.System, settings *pb.Settings, backendPath string, newPoller func() (poller, error)) error {
	if system.Has(tree.Gateway) {
		return errors.New("the gateway is already running")
	}
	if len(endpoints(settings)) == 0 {
		return errors.New("configured to not listen anywhere: set port, tls-port or unixsocket")
	}
	g := &gateway{system: system, shared: &shared{backendPath: backendPath}}
	g.door = newDoor(system.Log(), system.Network(), g.shared)
	g.configure(settings)
	err := g.startLoops(settings, newPoller)
	if err == nil {
		err = g.door.listen(proto.CloneOf(settings))
	}
	if err == nil {
		_, err = system.Spawn(tree.Spec{Name: tree.Gateway, New: func() actor.Actor { return g }})
	}
	if err != nil {
		g.stop()
	}
	return err
}

// shared is what the accepting goroutines and the loops must see without waiting for a mailbox.
type shared struct {
	backendPath string
	loops       []*loop // fixed before the first accept

	lastID, clients, rejected atomic.Int64
	maxClients, keepAlive     atomic.Int64
	observers                 atomic.Pointer[pb.Observers]
}

func (s *shared) configure(network *pb.NetworkSettings) {
	s.maxClients.Store(network.GetMaxclients())
	s.keepAlive.Store(network.GetTcpKeepalive())
}

// gateway is the actor that owns the listeners. A restart finds it as it was.
type gateway struct {
	system *tree.System
	shared *shared
	door   *door
	// The maxclients that the limit on open files was last fitted to.
	fittedClients int64
}

func (g *gateway) Receive(ctx actor.Context) {
	switch message := ctx.Message().(type) {
	case *pb.Observers:
		g.shared.observers.Store(message)
	case *pb.Reconfigure:
		g.configure(message.Settings)
		for _, l := range g.shared.loops {
			g.system.SendTo(l.path, proto.CloneOf(message))
		}
	case *pb.Relisten:
		answer := &pb.Relistened{}
		if err := g.door.listen(message.Settings); err != nil {
			g.system.Log().Warn(fmt.Sprintf("Keeping the present listeners: %v", err))
			answer.Error = err.Error()
		}
		g.system.SendTo(message.ReplyTo, answer)
	case *actor.Stopping:
		g.stop()
	}
}

func (g *gateway) configure(settings *pb.Settings) {
	g.shared.configure(settings.Network)
	if clients := settings.Network.GetMaxclients(); clients != g.fittedClients {
		g.fittedClients = clients
		raiseFileLimit(g.system.Log(), clients)
	}
}

func (g *gateway) startLoops(settings *pb.Settings, newPoller func() (poller, error)) error {
	count := int(settings.Network.GetGatewayLoops())
	if count < 0 || count > maxLoops {
		return fmt.Errorf("gateway-loops is %d, and must be from 0 to %d", count, maxLoops)
	}
	if count == 0 {
		count = min(max(1, runtime.GOMAXPROCS(0)/2), maxDefaultLoops)
	}
	for i := range count {
		events, err := newPoller()
		if err != nil {
			return err
		}
		l := newLoop(g.system, g.shared, fmt.Sprintf("%s/loop-%d", tree.Gateway, i), events, proto.CloneOf(settings))
		// Spawned by path, not as the library's children: those are stopped when their parent
		// restarts, and the rounds in their mailboxes would be lost.
		if _, err := g.system.Spawn(tree.Spec{Name: l.path, Dispatcher: l, VitalFor: carriesReplies, New: func() actor.Actor { return l }}); err != nil {
			events.close()
			return err
		}
		g.shared.loops = append(g.shared.loops, l)
		go l.run()
	}
	return nil
}

// carriesReplies tells the messages that, if dropped halfway, would lose replies or run a round twice.
func carriesReplies(message any) bool {
	switch message.(type) {
	case *pb.Round, *pb.Output:
		return true
	}
	return false
}

// stop waits only for the loops, which wait for nothing longer than flushOnStop.
func (g *gateway) stop() {
	g.door.close()
	for _, l := range g.shared.loops {
		l.post(notice{stop: true})
	}
	for _, l := range g.shared.loops {
		<-l.done
		if err := g.system.Stop(l.path); err != nil {
			g.system.Log().Warn(err.Error())
		}
	}
}
