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

// door listens, admits connections and deals them out to the loops.
type door struct {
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

func newDoor(log *slog.Logger, sockets network.Network, shared *shared) *door {
	d := &door{log: log, network: sockets, shared: shared, listeners: map[endpoint]net.Listener{}, refusals: make(chan struct{}, maxSecureRefusals)}
	d.closing, d.cancel = context.WithCancel(context.Background())
	return d
}

// listen moves to new settings, or stays with the old ones.
func (d *door) listen(settings *pb.Settings) error {
	if settings.Tls.GetPort() != 0 {
		config, err := netconf.ServerTLS(settings.Tls, settings.Process.GetDir())
		if err != nil {
			return fmt.Errorf("failed to configure TLS: %w", err)
		}
		old := d.tls.Swap(config)
		defer func() {
			if d.settings != settings && old != nil {
				d.tls.Store(old)
			}
		}()
	}
	err := d.moveListeners(settings)
	if err == nil {
		d.settings = settings
	} else if d.settings != nil {
		err = errors.Join(err, d.moveListeners(d.settings))
	}
	return err
}

// moveListeners closes before it opens, since a new address may overlap an old one.
func (d *door) moveListeners(settings *pb.Settings) error {
	wanted := endpoints(settings)
	for at, listener := range d.listeners {
		if !slices.Contains(wanted, at) {
			listener.Close()
			delete(d.listeners, at)
		}
	}
	var skipped error
	for _, at := range wanted {
		if d.listeners[at] != nil {
			continue
		}
		listener, err := at.listen(d.network, settings.Network)
		switch {
		case err == nil:
			d.listeners[at] = listener
			d.workers.Go(func() { d.accept(listener, at.tls) })
		case at.skippable(err):
			d.log.Info(fmt.Sprintf("Skipping an address that this machine lacks: %v", err))
			skipped = err
		default:
			return err
		}
	}
	if len(d.listeners) == 0 {
		return skipped
	}
	return nil
}

func (d *door) close() {
	d.cancel()
	for _, listener := range d.listeners {
		listener.Close()
	}
	d.workers.Wait()
}

func (d *door) accept(listener net.Listener, secure bool) {
	var warned time.Time
	for {
		conn, err := listener.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err == nil {
			d.admit(conn, secure)
			continue
		}
		// Most likely out of descriptors. The kernel keeps the connection until one is free.
		if time.Since(warned) > time.Minute {
			warned = time.Now()
			d.log.Warn(fmt.Sprintf("Accepting client connection: %v", err))
		}
		time.Sleep(acceptRetryDelay)
	}
}

func (d *door) admit(conn net.Conn, secure bool) {
	if d.shared.clients.Add(1) > d.shared.maxClients.Load() {
		d.shared.clients.Add(-1)
		d.refuse(conn, secure)
		return
	}
	tcp, ok := conn.(*net.TCPConn)
	if ok {
		idle := time.Duration(d.shared.keepAlive.Load()) * time.Second
		if idle > 0 {
			// A connection is of use without probes too.
			_ = tcp.SetKeepAliveConfig(net.KeepAliveConfig{Enable: true, Idle: idle, Interval: max(time.Second, idle/3), Count: 3})
		}
	}
	peer := describe(conn, secure)
	if !secure {
		d.deal(conn, peer)
		return
	}
	d.workers.Go(func() {
		secured, err := d.handshake(conn)
		if err != nil {
			conn.Close()
			d.shared.clients.Add(-1)
			d.log.Log(context.Background(), tree.LevelVerbose, fmt.Sprintf("Error accepting a client connection: %v (addr=%s)", err, peer.RemoteAddress))
			return
		}
		d.deal(secured, peer)
	})
}

func (d *door) handshake(conn net.Conn) (*tls.Conn, error) {
	ctx, cancel := context.WithTimeout(d.closing, handshakeTimeout)
	defer cancel()
	secured := tls.Server(conn, d.tls.Load())
	return secured, secured.HandshakeContext(ctx)
}

func (d *door) deal(conn net.Conn, peer *pb.ConnectionOpened) {
	peer.Connection = uint64(d.shared.lastID.Add(1))
	d.shared.loops[(peer.Connection-1)%uint64(d.shared.activeLoops())].post(notice{arrival: conn, peer: peer})
}

// refuse writes into an empty socket buffer, so it cannot block; if that fails, the peer has gone.
func (d *door) refuse(conn net.Conn, secure bool) {
	d.shared.rejected.Add(1)
	d.shared.loops[0].wake()
	if !secure {
		_, _ = conn.Write([]byte(tooManyClients))
		conn.Close()
		return
	}
	select {
	case d.refusals <- struct{}{}:
	default:
		conn.Close()
		return
	}
	d.workers.Go(func() {
		secured, err := d.handshake(conn)
		if err == nil {
			_, _ = secured.Write([]byte(tooManyClients))
		}
		secured.Close()
		<-d.refusals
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
