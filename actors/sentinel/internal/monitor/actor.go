package monitor

import (
	"context"
	"time"

	"github.com/asynkron/protoactor-go/actor"
	"google.golang.org/protobuf/proto"

	"github.com/understudy-db/understudy/actors/internal/tree"
	"github.com/understudy-db/understudy/actors/sentinel/internal/terms"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// kept is what a monitor starts from again after a failure.
type kept struct {
	watch    *pb.SentinelWatch
	topology *pb.SentinelTopology
	lastLink uint64 // so that an event of an old link is never taken for a new one's
}

// Producer makes the monitor actor of a master, which works with the coordinator at failoverPath.
func Producer(system *tree.System, failoverPath string, watch *pb.SentinelWatch, stored *pb.SentinelTopology) func() actor.Actor {
	state := &kept{watch: watch, topology: stored}
	return func() actor.Actor {
		return &monitor{kept: state, system: system, sentinel: system.PID(tree.Sentinel), failover: system.PID(failoverPath)}
	}
}

type monitor struct {
	*kept
	system                   *tree.System
	self, sentinel, failover *actor.PID
	core                     *Core
	timer                    *tree.Timer
	timerAt                  int64
	sockets                  *sockets
	lifetime                 context.Context
	end                      context.CancelFunc
}

func (m *monitor) Receive(ctx actor.Context) {
	switch message := ctx.Message().(type) {
	case *actor.Started:
		m.self, m.timer = ctx.Self(), m.system.NewTimer(ctx.Self())
		m.lifetime, m.end = context.WithCancel(context.Background())
		m.sockets = newSockets(m.lifetime, m.system, m.self)
		m.sockets.configure(m.watch.Settings)
		m.core = New(terms.Now(), m.watch, m.topology)
		m.core.lastLink = m.lastLink
		m.step(nil)
	case *actor.Stopping, *actor.Restarting:
		m.timer.Stop()
		m.end()
	case *actor.Stopped:
	case *pb.Tick:
		if m.timer.Fired(message) {
			m.step(nil)
		}
	case *pb.SentinelWatch:
		m.watch = message
		m.sockets.configure(message.Settings)
		m.step(message)
	case *pb.SentinelLinkEvent:
		m.sockets.handled(message)
		m.step(message)
	case proto.Message:
		m.step(message)
	}
}

func (m *monitor) step(message proto.Message) {
	now := terms.Now()
	out := m.core.Step(now, message)
	m.lastLink = m.core.lastLink
	for _, message := range out.Sentinel {
		switch message := message.(type) {
		case *pb.SentinelSave:
			m.topology = message.Topology
		case *pb.SentinelView:
			m.system.SetDetail(m.self.Id, summarize(message))
		}
		m.system.Send(m.sentinel, message)
	}
	for _, message := range out.Failover {
		m.system.Send(m.failover, message)
	}
	for _, message := range out.Peers {
		m.system.SendTo(tree.Gossip, terms.Encode(message))
	}
	for _, order := range out.Links {
		m.sockets.obey(order)
	}
	for _, lookup := range out.Lookups {
		go func() { m.system.Send(m.self, Resolve(m.lifetime, m.system.Network(), lookup.Host)) }()
	}
	// A tick that comes early is harmless, and cheaper than moving the timer at every step.
	deadline := m.core.Deadline()
	if deadline != terms.Never && (!m.timer.Pending() || deadline < m.timerAt) {
		m.timerAt = deadline
		m.timer.Reset(time.Duration(deadline-now) * time.Millisecond)
	}
}

func summarize(view *pb.SentinelView) string {
	status := "ok"
	switch {
	case view.TiltSince != 0:
		status = "tilt"
	case view.ObjectivelyDownSince != 0:
		status = "odown"
	case view.Master.DownSince != 0:
		status = "sdown"
	}
	return terms.HostPort(view.Master.Address.Host, view.Master.Address.Port) + " " + status
}
