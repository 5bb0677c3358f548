package gateway

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/understudy-db/understudy/actors/internal/netconf"
	"github.com/understudy-db/understudy/actors/internal/network"
	"github.com/understudy-db/understudy/actors/internal/tree"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const (
	handshakeTimeout = 30 * time.Second
	acceptRetryDelay = 50 * time.Millisecond
	// How many TLS clients beyond maxclients get a handshake, so that they can read the reason.
	maxSecureRefusals = 32

	tooManyClients = "-ERR max number of clients reached\r\n"
)

// acceptor listens, admits connections and deals them out to the loops.
type acceptor struct {
	log     *slog.Logger
	network network.Network
	shared  *shared

	settings  *pb.Settings
	listeners map[endpoint]net.Listener
	tls       atomic.Pointer[tls.Config]

	closing  context.Context
	cancel   context.CancelFunc
	workers  sync.WaitGroup
	refusals chan struct{}
}

func newAcceptor(log *slog.Logger, sockets network.Network, shared *shared) *acceptor {
	a := &acceptor{log: log, network: sockets, shared: shared, listeners: map[endpoint]net.Listener{}, refusals: make(chan struct{}, maxSecureRefusals)}
	a.closing, a.cancel = context.WithCancel(context.Background())
	return a
}

// listen moves to new settings, or stays with the old ones.
func (a *acceptor) listen(settings *pb.Settings) error {
	if settings.Tls.GetPort() != 0 {
		config, err := netconf.ServerTLS(settings.Tls, settings.Process.GetDir())
		if err != nil {
			return fmt.Errorf("failed to configure TLS: %w", err)
		}
		old := a.tls.Swap(config)
		defer func() {
			if a.settings != settings && old != nil {
				a.tls.Store(old)
			}
		}()
	}
	err := a.moveListeners(settings)
	if err == nil {
		a.settings = settings
	} else if a.settings != nil {
		err = errors.Join(err, a.moveListeners(a.settings))
	}
	return err
}

// moveListeners closes before it opens, since a new address may overlap an old one.
func (a *acceptor) moveListeners(settings *pb.Settings) error {
	wanted := endpoints(settings)
	for at, listener := range a.listeners {
		if !slices.Contains(wanted, at) {
			listener.Close()
			delete(a.listeners, at)
		}
	}
	var skipped error
	for _, at := range wanted {
		if a.listeners[at] != nil {
			continue
		}
		listener, err := at.listen(a.network, settings.Network)
		switch {
		case err == nil:
			a.listeners[at] = listener
			a.workers.Go(func() { a.accept(listener, at.tls) })
		case at.skippable(err):
			a.log.Info(fmt.Sprintf("Skipping an address that this machine lacks: %v", err))
			skipped = err
		default:
			return err
		}
	}
	if len(a.listeners) == 0 {
		return skipped
	}
	return nil
}

func (a *acceptor) close() {
	a.cancel()
	for _, listener := range a.listeners {
		listener.Close()
	}
	a.workers.Wait()
}

func (a *acceptor) accept(listener net.Listener, secure bool) {
	var warned time.Time
	for {
		conn, err := listener.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err == nil {
			a.admit(conn, secure)
			continue
		}
		// Most likely out of descriptors. The kernel keeps the connection until one is free.
		if time.Since(warned) > time.Minute {
			warned = time.Now()
			a.log.Warn(fmt.Sprintf("Accepting client connection: %v", err))
		}
		time.Sleep(acceptRetryDelay)
	}
}

func (a *acceptor) admit(conn net.Conn, secure bool) {
	if a.shared.clients.Add(1) > a.shared.maxClients.Load() {
		a.shared.clients.Add(-1)
		a.refuse(conn, secure)
		return
	}
	tcp, ok := conn.(*net.TCPConn)
	if ok {
		idle := time.Duration(a.shared.keepAlive.Load()) * time.Second
		if idle > 0 {
			// A connection is of use without probes too.
			_ = tcp.SetKeepAliveConfig(net.KeepAliveConfig{Enable: true, Idle: idle, Interval: max(time.Second, idle/3), Count: 3})
		}
	}
	peer := describe(conn, secure)
	if !secure {
		a.deal(conn, peer)
		return
	}
	a.workers.Go(func() {
		secured, err := a.handshake(conn)
		if err != nil {
			conn.Close()
			a.shared.clients.Add(-1)
			a.log.Log(context.Background(), tree.LevelVerbose, fmt.Sprintf("The TLS handshake with %s failed: %v", peer.RemoteAddress, err))
			return
		}
		noteCertificate(peer, secured.ConnectionState())
		a.deal(secured, peer)
	})
}

func noteCertificate(peer *pb.ConnectionOpened, state tls.ConnectionState) {
	if len(state.VerifiedChains) == 0 {
		return
	}
	certificate := state.VerifiedChains[0][0]
	peer.CertificateName = certificate.Subject.CommonName
	for _, uri := range certificate.URIs {
		peer.CertificateUris = append(peer.CertificateUris, uri.String())
	}
}

func (a *acceptor) handshake(conn net.Conn) (*tls.Conn, error) {
	ctx, cancel := context.WithTimeout(a.closing, handshakeTimeout)
	defer cancel()
	secured := tls.Server(&wire{Conn: conn}, a.tls.Load())
	return secured, secured.HandshakeContext(ctx)
}

func (a *acceptor) deal(conn net.Conn, peer *pb.ConnectionOpened) {
	peer.Connection = uint64(a.shared.lastID.Add(1))
	a.shared.loops[(peer.Connection-1)%uint64(a.shared.activeLoops())].post(notice{arrival: conn, peer: peer})
}

// refuse writes into an empty socket buffer, so it cannot block; if that fails, the peer has gone.
func (a *acceptor) refuse(conn net.Conn, secure bool) {
	a.shared.rejected.Add(1)
	a.shared.loops[0].wake()
	if !secure {
		_, _ = conn.Write([]byte(tooManyClients))
		conn.Close()
		return
	}
	select {
	case a.refusals <- struct{}{}:
	default:
		conn.Close()
		return
	}
	a.workers.Go(func() {
		secured, err := a.handshake(conn)
		if err == nil {
			_, _ = secured.Write([]byte(tooManyClients))
		}
		secured.Close()
		<-a.refusals
	})
}

func describe(conn net.Conn, secure bool) *pb.ConnectionOpened {
	peer := &pb.ConnectionOpened{Fd: -1, Tls: secure, LocalAddress: conn.LocalAddr().String()}
	remote, ok := conn.RemoteAddr().(*net.TCPAddr)
	if ok {
		peer.RemoteAddress, peer.Local = remote.String(), remote.IP.IsLoopback()
	} else {
		peer.LocalAddress += ":0"
		peer.RemoteAddress, peer.UnixSocket, peer.Local = peer.LocalAddress, true, true
	}
	// The number is only shown in CLIENT LIST.
	socket, hasDescriptor := conn.(syscall.Conn)
	if hasDescriptor {
		_ = control(socket, func(fd int) error {
			peer.Fd = int64(fd)
			return nil
		})
	}
	return peer
}
