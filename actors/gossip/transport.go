package gossip

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"io"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/memberlist"

	"github.com/understudy-db/understudy/actors/internal/netconf"
	"github.com/understudy-db/understudy/actors/internal/network"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const (
	// labelByte starts everything that memberlist sends under a label. No RESP request starts with it.
	labelByte         = 244
	maxInboundStreams = 1024
)

// transport carries memberlist's packets and streams, and turns away what it should never see.
type transport struct {
	advertised   netip.AddrPort
	encrypted    bool
	loopbackOnly bool
	dialer       netconf.Dialer
	sockets      []net.PacketConn
	listeners    []net.Listener
	packets      chan *memberlist.Packet
	streams      chan net.Conn
	inbound      chan struct{} // a slot for each open inbound connection
	lifetime     context.Context
	end          context.CancelFunc

	// certificates is nil without TLS.
	certificates atomic.Pointer[certificates]
	log          *slog.Logger
	warnedAt     atomic.Int64

	mu     sync.Mutex
	relays map[string]chan []byte
}

func openTransport(log *slog.Logger, sockets network.Network, config *pb.GossipConfigure, seeds []string) (*transport, error) {
	t := &transport{
		encrypted: config.Secret != "", loopbackOnly: config.LoopbackOnly, log: log,
		dialer:  netconf.Dialer{Network: sockets, Timeout: streamTimeout, SourceAddress: config.GetSettings().GetNetwork().GetBindSourceAddr()},
		packets: make(chan *memberlist.Packet, 256), streams: make(chan net.Conn),
		inbound: make(chan struct{}, maxInboundStreams), relays: map[string]chan []byte{},
	}
	t.lifetime, t.end = context.WithCancel(context.Background())
	err := t.listen(config, seeds)
	if err != nil {
		_ = t.Shutdown()
		return nil, err
	}
	for _, socket := range t.sockets {
		go t.readPackets(socket)
	}
	for _, listener := range t.listeners {
		go t.accept(listener)
	}
	return t, nil
}

func (t *transport) listen(config *pb.GossipConfigure, seeds []string) (err error) {
	var serverTLS *tls.Config
	if config.Tls {
		err = t.loadCertificates(config)
		if err != nil {
			return err
		}
		current := func(*tls.ClientHelloInfo) (*tls.Config, error) { return t.certificates.Load().server, nil }
		serverTLS = &tls.Config{GetConfigForClient: current}
	}
	bindings, err := parseBindings(t.dialer.Network, config.GetSettings().GetNetwork().GetBind())
	if err != nil {
		return err
	}
	for _, bound := range bindings {
		err := t.bind(netip.AddrPortFrom(bound.ip, uint16(config.Port)), !config.Tunnelled, serverTLS)
		if err != nil && (!bound.optional || !isUnavailable(err)) {
			return err
		}
	}
	ip, err := chooseAddress(t.dialer.Network, config.AdvertiseIp, bindings, seeds)
	t.advertised = netip.AddrPortFrom(ip, uint16(cmp.Or(config.AdvertisePort, config.Port)))
	return err
}

func (t *transport) bind(address netip.AddrPort, ownsTCP bool, serverTLS *tls.Config) error {
	family := "6"
	if address.Addr().Is4() {
		family = "4"
	}
	if serverTLS == nil {
		socket, err := t.dialer.Network.ListenPacket("udp"+family, address)
		if err != nil {
			return err
		}
		t.sockets = append(t.sockets, socket)
	}
	if !ownsTCP {
		return nil
	}
	listener, err := t.dialer.Network.Listen("tcp"+family, address.String())
	if err != nil {
		return err
	}
	if serverTLS != nil {
		listener = tls.NewListener(listener, serverTLS)
	}
	t.listeners = append(t.listeners, listener)
	return nil
}

func (t *transport) overTLS() bool { return t.certificates.Load() != nil }

func (t *transport) dial(ctx context.Context, address string) (net.Conn, error) {
	dialer := t.dialer
	if t.overTLS() {
		dialer.TLS = t.certificates.Load().client
	}
	conn, err := dialer.Dial(ctx, address)
	t.noteDialFailure(address, err)
	return conn, err
}

func (t *transport) admits(ip net.IP) bool { return !t.loopbackOnly || ip.IsLoopback() }

func (t *transport) readPackets(socket net.PacketConn) {
	buffer := make([]byte, 1<<16)
	for {
		n, from, err := socket.ReadFrom(buffer)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err == nil && t.admits(from.(*net.UDPAddr).IP) {
			t.ingest(slices.Clone(buffer[:n]), from)
		}
	}
}

func (t *transport) ingest(packet []byte, from net.Addr) {
	if !acceptablePacket(packet, t.encrypted) {
		return
	}
	select {
	case t.packets <- &memberlist.Packet{Buf: packet, From: from, Timestamp: time.Now()}:
	default:
	}
}

// acceptablePacket refuses encryption version 0. The library trusts that byte, which is not
// authenticated, and under it strips padding that is not there.
func acceptablePacket(packet []byte, encrypted bool) bool {
	if len(packet) < 2 || packet[0] != labelByte {
		return false
	}
	body := 2 + int(packet[1])
	return len(packet) > body && (!encrypted || packet[body] != 0)
}

func (t *transport) accept(listener net.Listener) {
	for {
		conn, err := listener.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil {
			time.Sleep(100 * time.Millisecond) // out of descriptors, most likely
			continue
		}
		from, ok := conn.RemoteAddr().(*net.TCPAddr)
		if ok && t.admits(from.IP) {
			go t.serve(conn)
		} else {
			_ = conn.Close()
		}
	}
}

// serve takes an inbound connection, which holds either one exchange or a run of packets.
func (t *transport) serve(conn net.Conn) {
	select {
	case t.inbound <- struct{}{}:
	default:
		_ = conn.Close()
		return
	}
	detach := context.AfterFunc(t.lifetime, func() { _ = conn.Close() })
	stream := &stream{Conn: conn, encrypted: t.encrypted, release: sync.OnceFunc(func() { detach(); <-t.inbound })}
	header := make([]byte, 2)
	_ = conn.SetDeadline(time.Now().Add(streamTimeout))
	_, err := io.ReadFull(conn, header)
	if err != nil || header[0] != labelByte {
		_ = stream.Close()
		return
	}
	if header[1] == relayMark {
		t.readRelay(conn)
		_ = stream.Close()
		return
	}
	stream.unread, stream.start = header, len(header)+int(header[1])
	select {
	case t.streams <- stream:
	case <-t.lifetime.Done():
		_ = stream.Close()
	}
}

func (t *transport) FinalAdvertiseAddr(string, int) (net.IP, int, error) {
	return t.advertised.Addr().AsSlice(), int(t.advertised.Port()), nil
}

func (t *transport) WriteTo(packet []byte, address string) (time.Time, error) {
	if t.overTLS() {
		t.relay(packet, address)
		return time.Now(), nil
	}
	to, err := netip.ParseAddrPort(address)
	if err != nil {
		return time.Time{}, err
	}
	err = errors.New("no bound address can reach " + address)
	for _, socket := range t.sockets {
		from := socket.LocalAddr().(*net.UDPAddr).IP
		if (from.To4() != nil) != to.Addr().Is4() || from.IsLoopback() && !to.Addr().IsLoopback() {
			continue
		}
		_, err = socket.WriteTo(packet, net.UDPAddrFromAddrPort(to))
		if err == nil {
			break
		}
	}
	return time.Now(), err
}

func (t *transport) DialTimeout(address string, timeout time.Duration) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(t.lifetime, timeout)
	defer cancel()
	conn, err := t.dial(ctx, address)
	if err != nil {
		return nil, err
	}
	_ = conn.SetDeadline(time.Now().Add(streamTimeout))
	return &stream{Conn: conn, encrypted: t.encrypted, release: func() {}}, nil
}

func (t *transport) PacketCh() <-chan *memberlist.Packet { return t.packets }
func (t *transport) StreamCh() <-chan net.Conn           { return t.streams }

func (t *transport) Shutdown() error {
	t.end()
	for _, socket := range t.sockets {
		_ = socket.Close()
	}
	for _, listener := range t.listeners {
		_ = listener.Close()
	}
	return nil
}

var errOldEncryption = errors.New("encryption version 0 is refused")

// stream checks the encryption version of what it reads, as acceptablePacket does.
type stream struct {
	net.Conn
	encrypted bool
	release   func()
	unread    []byte // taken from Conn already
	start     int    // where the message starts, after any label
	position  int
}

func (s *stream) Read(buffer []byte) (n int, err error) {
	if len(s.unread) > 0 {
		n = copy(buffer, s.unread)
		s.unread = s.unread[n:]
	} else {
		n, err = s.Conn.Read(buffer)
	}
	// A type byte and a length of four bytes come first.
	version := s.start + 5 - s.position
	s.position += n
	if s.encrypted && version >= 0 && version < n && buffer[version] == 0 {
		_ = s.Close()
		return 0, errOldEncryption
	}
	return n, err
}

func (s *stream) Close() error {
	s.release()
	return s.Conn.Close()
}
