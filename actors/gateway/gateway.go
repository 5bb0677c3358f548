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

	"github.com/understudy-db/understudy/actors/internal/netconf"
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
	if system.Has(tree.Gateway) {
		return errors.New("the gateway is already running")
	}
	if len(endpoints(settings)) == 0 {
		return errors.New("configured to not listen anywhere: set port, tls-port or unixsocket")
	}
	g := &gateway{system: system, shared: &shared{backendPath: backendPath}}
	g.acceptor = newAcceptor(system.Log(), system.Network(), g.shared)
	g.info = &infoReport{system: system, backend: backendPath, timer: system.NewTimer(system.PID(tree.Gateway))}
	g.renewal.timer = system.NewTimer(system.PID(tree.Gateway))
	g.shared.configure(settings.Network)
	err := g.startLoops(settings)
	if err == nil {
		err = g.acceptor.listen(proto.CloneOf(settings))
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
	backendPath       string
	loops             []*loop // fixed before the first accept
	followsProcessors bool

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
	system   *tree.System
	shared   *shared
	acceptor *acceptor
	info     *infoReport
	renewal  renewalWatch
}

func (g *gateway) Receive(ctx actor.Context) {
	switch message := ctx.Message().(type) {
	case *actor.Started:
		g.info.follow(g.acceptor.settings)
		g.renewal.follow(g.acceptor.settings)
	case *pb.Tick:
		if g.info.timer.Fired(message) {
			g.info.report()
		}
		if g.renewal.timer.Fired(message) {
			g.reloadIfRenewed()
		}
	case *pb.Observers:
		g.shared.observers.Store(message)
	case *pb.Reconfigure:
		g.shared.configure(message.Settings.Network)
		for _, l := range g.shared.loops {
			g.system.SendTo(l.path, proto.CloneOf(message))
		}
	case *pb.Relisten:
		g.system.SendTo(message.ReplyTo, g.relisten(message.Settings))
	case *actor.Stopping:
		g.info.timer.Stop()
		g.renewal.timer.Stop()
		g.stop()
	}
}

func (g *gateway) relisten(settings *pb.Settings) *pb.Relistened {
	err := checkPeerCertificates(settings)
	if err == nil {
		err = g.acceptor.listen(settings)
	}
	if err != nil {
		g.system.Log().Warn(fmt.Sprintf("Keeping the present listeners: %v", err))
		return &pb.Relistened{Error: err.Error()}
	}
	g.info.follow(settings)
	g.renewal.follow(settings)
	return &pb.Relistened{}
}

// checkPeerCertificates has CONFIG SET refuse files that the bus or a replica's link could not load.
func checkPeerCertificates(settings *pb.Settings) (err error) {
	files, dir := settings.Tls, settings.Process.GetDir()
	if files.GetCluster() {
		_, err = netconf.ServerTLS(files, dir)
	}
	if err == nil && (files.GetCluster() || files.GetReplication()) {
		_, err = netconf.ClientTLS(files, dir)
	}
	return err
}

func loopsFor(processors int) int { return min(max(1, processors/2), maxDefaultLoops) }

// activeLoops is how many loops take new connections. Go changes its count of processors when a
// container's limit changes, so by default there are loops for the whole machine, and some rest.
func (s *shared) activeLoops() int {
	if !s.followsProcessors {
		return len(s.loops)
	}
	return min(len(s.loops), loopsFor(runtime.GOMAXPROCS(0)))
}

func (g *gateway) chooseTransport(wanted string) string {
	if g.system.Network() != network.OS {
		// Its connections have no descriptors to poll.
		wanted = "net"
	}
	name, why := chooseTransport(wanted)
	if why != nil && runtime.GOOS == "linux" {
		g.system.Log().Info(fmt.Sprintf("Clients are served with %s, not io_uring: %v", name, why))
	}
	return name
}

func (g *gateway) startLoops(settings *pb.Settings) error {
	count := int(settings.Network.GetGatewayLoops())
	if count < 0 || count > maxLoops {
		return fmt.Errorf("gateway-loops is %d, and must be from 0 to %d", count, maxLoops)
	}
	if count == 0 {
		count, g.shared.followsProcessors = loopsFor(max(runtime.NumCPU(), runtime.GOMAXPROCS(0))), true
	}
	transport := g.chooseTransport(settings.Network.GetGatewayTransport())
	g.info.transport = transport
	g.info.report()
	for i := range count {
		events, err := transports[transport]()
		if err != nil {
			return fmt.Errorf("cannot serve clients with %s: %w. Set gateway-transport to auto or to another", transport, err)
		}
		l := newLoop(g.system, g.shared, fmt.Sprintf("%s/loop-%d", tree.Gateway, i), events, proto.CloneOf(settings))
		// Spawned by path, not as the library's children: those are stopped when their parent
		// restarts, and the rounds in their mailboxes would be lost.
		_, err = g.system.Spawn(tree.Spec{Name: l.path, Dispatcher: l, VitalFor: carriesReplies, New: func() actor.Actor { return l }})
		if err != nil {
			events.close()
			return err
		}
		g.shared.loops = append(g.shared.loops, l)
		go l.serve()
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
	g.acceptor.close()
	for _, l := range g.shared.loops {
		l.post(notice{stop: true})
	}
	for _, l := range g.shared.loops {
		<-l.done
		err := g.system.Stop(l.path)
		if err != nil {
			g.system.Log().Warn(err.Error())
		}
	}
}
