package monitor

import (
	"bufio"
	"context"
	"io"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/understudy-db/understudy/actors/internal/netconf"
	"github.com/understudy-db/understudy/actors/internal/network"
	"github.com/understudy-db/understudy/actors/internal/tree"
	"github.com/understudy-db/understudy/actors/sentinel/internal/terms"
	"github.com/understudy-db/understudy/proto/resp"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const (
	dialTimeout   = 3 * time.Second
	lookupTimeout = 5 * time.Second
	maxReplyBytes = 1 << 20
	// maxUnhandled is how many of one link's replies may wait in the monitor's mailbox.
	maxUnhandled = 32
)

// Resolve looks a host name up, and puts IPv4 first. It blocks.
func Resolve(ctx context.Context, resolver network.Network, host string) *pb.SentinelResolved {
	ctx, cancel := context.WithTimeout(ctx, lookupTimeout)
	defer cancel()
	ips, _ := resolver.Lookup(ctx, host) // a failure is an empty answer
	slices.SortFunc(ips, netip.Addr.Compare)
	result := &pb.SentinelResolved{Host: host}
	for _, ip := range ips {
		result.Ips = append(result.Ips, ip.String())
	}
	return result
}

// sockets carries out link orders on goroutines, so that the monitor never waits for the network.
type sockets struct {
	lifetime context.Context
	system   *tree.System
	owner    *actor.PID
	settings *pb.Settings
	open     map[uint64]*socket
}

type socket struct {
	writes    chan []byte
	unhandled chan struct{}
	hangUp    context.CancelFunc
}

func newSockets(lifetime context.Context, system *tree.System, owner *actor.PID) *sockets {
	return &sockets{lifetime: lifetime, system: system, owner: owner, open: map[uint64]*socket{}}
}

func (s *sockets) configure(settings *pb.Settings) { s.settings = settings }

func (s *sockets) obey(order *pb.SentinelLinkOrder) {
	if order.Dial != nil {
		ctx, cancel := context.WithCancel(s.lifetime)
		opened := &socket{writes: make(chan []byte, maxPending), unhandled: make(chan struct{}, maxUnhandled), hangUp: cancel}
		s.open[order.Link] = opened
		go s.run(ctx, opened, order, s.settings)
	}
	link := s.open[order.Link]
	if link == nil {
		return
	}
	if order.HangUp {
		link.hangUp()
		delete(s.open, order.Link)
		return
	}
	var data []byte
	for _, command := range order.Commands {
		data = resp.AppendCommand(data, command.Words...)
	}
	if len(data) == 0 {
		return
	}
	select {
	case link.writes <- data:
	default:
		link.hangUp()
	}
}

// handled gives a link's reader back the credit that an event took.
func (s *sockets) handled(event *pb.SentinelLinkEvent) {
	link := s.open[event.Link]
	switch {
	case link == nil || event.Kind == pb.SentinelLinkEvent_KIND_OPENED:
	case event.Kind == pb.SentinelLinkEvent_KIND_CLOSED:
		delete(s.open, event.Link)
	default:
		<-link.unhandled
	}
}

func (s *sockets) run(ctx context.Context, link *socket, order *pb.SentinelLinkOrder, settings *pb.Settings) {
	defer s.system.Send(s.owner, &pb.SentinelLinkEvent{Link: order.Link, Kind: pb.SentinelLinkEvent_KIND_CLOSED})
	defer link.hangUp()
	address := terms.HostPort(order.Dial.Ip, order.Dial.Port)
	conn, err := s.dial(ctx, address, settings)
	if err != nil {
		s.system.Log().Debug("Could not connect to " + address + ": " + err.Error())
		return
	}
	context.AfterFunc(ctx, func() { abort(conn) })
	localIP, _, _ := net.SplitHostPort(conn.LocalAddr().String())
	s.system.Send(s.owner, &pb.SentinelLinkEvent{Link: order.Link, Kind: pb.SentinelLinkEvent_KIND_OPENED, Text: localIP})
	go link.write(ctx, conn)

	limited := &io.LimitedReader{R: conn}
	for reader := bufio.NewReader(limited); ; {
		limited.N = maxReplyBytes
		reply, err := resp.ReadValue(reader)
		if err != nil {
			return
		}
		select {
		case link.unhandled <- struct{}{}:
			s.system.Send(s.owner, replyEvent(order.Link, reply))
		case <-ctx.Done():
			return
		}
	}
}

func (s *sockets) dial(ctx context.Context, address string, settings *pb.Settings) (conn net.Conn, err error) {
	dialer := netconf.Dialer{Network: s.system.Network(), Timeout: dialTimeout, SourceAddress: settings.GetNetwork().GetBindSourceAddr()}
	if settings.GetTls().GetReplication() {
		// Read at each dial, so that renewed certificates are picked up.
		dialer.TLS, err = netconf.ClientTLS(settings.Tls, settings.GetProcess().GetDir())
		if err != nil {
			return nil, err
		}
	}
	return dialer.Dial(ctx, address)
}

// abort discards what is unsent, or an order given up during a partition would arrive after it.
func abort(conn net.Conn) {
	wrapped, ok := conn.(interface{ NetConn() net.Conn })
	if ok {
		conn = wrapped.NetConn()
	}
	tcp, ok := conn.(interface{ SetLinger(seconds int) error })
	if ok {
		_ = tcp.SetLinger(0)
	}
	_ = conn.Close()
}

func (l *socket) write(ctx context.Context, conn net.Conn) {
	for {
		select {
		case data := <-l.writes:
			_, err := conn.Write(data)
			if err != nil {
				l.hangUp()
				return
			}
		case <-ctx.Done():
			return
		}
	}
}

func replyEvent(link uint64, reply resp.Value) *pb.SentinelLinkEvent {
	event := &pb.SentinelLinkEvent{Link: link, Kind: pb.SentinelLinkEvent_KIND_REPLY, Text: reply.Text}
	if reply.Err() != nil {
		event.Kind = pb.SentinelLinkEvent_KIND_ERROR_REPLY
	}
	for _, item := range reply.Items {
		event.Items = append(event.Items, item.Text)
	}
	return event
}
