package simnet

import (
	"bytes"
	"errors"
	"net"
	"net/netip"
	"os"
	"time"
)

const maxQueuedPackets = 256

type packetSocket struct {
	stack    *Stack
	address  netip.AddrPort
	queue    []packet
	closed   bool
	readable condition
}

type packet struct {
	from netip.AddrPort
	data []byte
}

// ListenPacket opens a UDP socket on the host's address, whichever is named.
func (s *Stack) ListenPacket(kind string, at netip.AddrPort) (net.PacketConn, error) {
	s.host.network.mu.Lock()
	defer s.host.network.mu.Unlock()
	err := s.checkBind(at, s.host.sockets[at.Port()] != nil)
	if err != nil {
		return nil, &net.OpError{Op: "listen", Net: kind, Err: err}
	}
	opened := &packetSocket{stack: s, address: at}
	opened.readable.L = &s.host.network.mu
	s.host.sockets[at.Port()] = opened
	s.own(opened)
	return opened, nil
}

func (p *packetSocket) ReadFrom(into []byte) (int, net.Addr, error) {
	p.readable.L.Lock()
	defer p.readable.L.Unlock()
	for {
		switch {
		case p.closed:
			return 0, nil, net.ErrClosed
		case p.readable.expired():
			return 0, nil, os.ErrDeadlineExceeded
		case len(p.queue) > 0:
			next := p.queue[0]
			p.queue = p.queue[1:]
			return copy(into, next.data), net.UDPAddrFromAddrPort(next.from), nil
		}
		p.readable.wait()
	}
}

func (p *packetSocket) WriteTo(data []byte, address net.Addr) (int, error) {
	udp, ok := address.(*net.UDPAddr)
	if !ok {
		return 0, errors.ErrUnsupported
	}
	p.readable.L.Lock()
	defer p.readable.L.Unlock()
	if p.closed {
		return 0, net.ErrClosed
	}
	host, to := p.stack.host, udp.AddrPort()
	if host.network.random.Float64() < host.link.PacketLoss {
		return len(data), nil
	}
	sent := packet{netip.AddrPortFrom(host.address, p.address.Port()), bytes.Clone(data)}
	host.network.after(host.transit(to.Addr().Unmap(), len(data)), func() {
		remote := host.reach(to.Addr().Unmap())
		if remote != nil && remote.sockets[to.Port()] != nil {
			remote.sockets[to.Port()].receive(sent)
		}
	})
	return len(data), nil
}

func (p *packetSocket) receive(arrived packet) {
	if len(p.queue) < maxQueuedPackets {
		p.queue = append(p.queue, arrived)
		p.readable.Signal()
	}
}

func (p *packetSocket) Close() error {
	p.readable.L.Lock()
	defer p.readable.L.Unlock()
	p.release()
	return nil
}

func (p *packetSocket) released() bool { return p.closed }

func (p *packetSocket) release() {
	if !p.closed {
		p.closed = true
		delete(p.stack.host.sockets, p.address.Port())
		p.readable.Broadcast()
	}
}

func (p *packetSocket) LocalAddr() net.Addr                { return net.UDPAddrFromAddrPort(p.address) }
func (p *packetSocket) SetDeadline(at time.Time) error     { return p.readable.setDeadline(at) }
func (p *packetSocket) SetReadDeadline(at time.Time) error { return p.readable.setDeadline(at) }

// SetWriteDeadline has nothing to do, since a write never waits.
func (p *packetSocket) SetWriteDeadline(time.Time) error { return nil }
