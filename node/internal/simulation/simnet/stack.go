package simnet

import (
	"context"
	"net"
	"net/netip"
	"slices"
	"sync"
	"syscall"
	"time"
)

const synRetryDelay = time.Second

// Stack is the sockets of one process.
type Stack struct {
	host   *Host
	closed bool
	// open holds what the end of the process closes, oldest first.
	open []resource
}

type resource interface {
	// release closes it, under the network's lock.
	release()
	released() bool
}

// NewStack starts a process on the host.
func (h *Host) NewStack() *Stack { return &Stack{host: h} }

// Close is the end of the process. Whatever still runs of it can reach nobody.
func (s *Stack) Close() {
	s.host.network.mu.Lock()
	defer s.host.network.mu.Unlock()
	s.closed = true
	for _, open := range s.open {
		open.release()
	}
	s.open = nil
}

func (s *Stack) own(added resource) {
	if len(s.open) == cap(s.open) {
		s.open = slices.DeleteFunc(s.open, resource.released)
	}
	s.open = append(s.open, added)
}

// Lookup resolves the hosts' names.
func (s *Stack) Lookup(_ context.Context, name string) ([]netip.Addr, error) {
	literal, err := netip.ParseAddr(name)
	if err == nil {
		return []netip.Addr{literal}, nil
	}
	s.host.network.mu.Lock()
	defer s.host.network.mu.Unlock()
	for _, host := range s.host.network.hosts {
		if host.name == name && host.address.IsValid() {
			return []netip.Addr{host.address}, nil
		}
	}
	return nil, &net.DNSError{Err: "no such host", Name: name, IsNotFound: true}
}

// Addresses returns the host's one address.
func (s *Stack) Addresses() []netip.Addr {
	s.host.network.mu.Lock()
	defer s.host.network.mu.Unlock()
	return []netip.Addr{s.host.address}
}

// SourceFor returns the host's one address.
func (s *Stack) SourceFor(netip.Addr) (netip.Addr, bool) { return s.Addresses()[0], true }

// Dial connects, and waits for as long as the context allows while nobody answers.
func (s *Stack) Dial(ctx context.Context, _ netip.Addr, address string) (net.Conn, error) {
	to, err := s.resolve(ctx, address)
	if err != nil {
		return nil, &net.OpError{Op: "dial", Net: "tcp", Err: err}
	}
	s.host.network.mu.Lock()
	wait := 2 * s.host.transit(to.Addr(), 0)
	s.host.network.mu.Unlock()
	for err == nil {
		select {
		case <-time.After(wait):
			var opened *conn
			opened, err = s.connect(to)
			if opened != nil {
				return opened, nil
			}
			wait = synRetryDelay
		case <-ctx.Done():
			err = ctx.Err()
		}
	}
	return nil, &net.OpError{Op: "dial", Net: "tcp", Addr: net.TCPAddrFromAddrPort(to), Err: err}
}

func (s *Stack) resolve(ctx context.Context, address string) (netip.AddrPort, error) {
	name, port, err := net.SplitHostPort(address)
	if err != nil {
		return netip.AddrPort{}, err
	}
	ips, err := s.Lookup(ctx, name)
	if err != nil {
		return netip.AddrPort{}, err
	}
	return netip.ParseAddrPort(net.JoinHostPort(ips[0].String(), port))
}

// connect returns neither a connection nor an error if nobody answers.
func (s *Stack) connect(to netip.AddrPort) (*conn, error) {
	s.host.network.mu.Lock()
	defer s.host.network.mu.Unlock()
	if s.closed {
		return nil, syscall.ENETDOWN
	}
	remote := s.host.exchangeWith(to.Addr())
	if remote == nil {
		return nil, nil
	}
	acceptor := remote.listeners[to.Port()]
	if acceptor == nil {
		return nil, syscall.ECONNREFUSED
	}
	s.host.lastPort = max(s.host.lastPort+1, firstLocalPort)
	from := netip.AddrPortFrom(s.host.address, s.host.lastPort)
	near, far := newConn(s, from, to), newConn(acceptor.stack, to, from)
	near.peer, far.peer = far, near
	acceptor.waiting = append(acceptor.waiting, far)
	acceptor.changed.Signal()
	return near, nil
}

// Listen listens on the host's address, whichever is named. There is no IPv6.
func (s *Stack) Listen(kind, address string) (net.Listener, error) {
	at, err := s.resolve(context.Background(), address)
	if err != nil {
		return nil, err
	}
	s.host.network.mu.Lock()
	defer s.host.network.mu.Unlock()
	err = s.checkBind(at, s.host.listeners[at.Port()] != nil)
	if err != nil {
		return nil, &net.OpError{Op: "listen", Net: kind, Err: err}
	}
	opened := &listener{stack: s, address: at}
	opened.changed.L = &s.host.network.mu
	s.host.listeners[at.Port()] = opened
	s.own(opened)
	return opened, nil
}

func (s *Stack) checkBind(at netip.AddrPort, taken bool) error {
	switch {
	case s.closed:
		return syscall.ENETDOWN
	case !at.Addr().Is4():
		return syscall.EAFNOSUPPORT
	case taken:
		return syscall.EADDRINUSE
	}
	return nil
}

type listener struct {
	stack   *Stack
	address netip.AddrPort
	waiting []*conn
	closed  bool
	changed sync.Cond
}

func (l *listener) Accept() (net.Conn, error) {
	l.changed.L.Lock()
	defer l.changed.L.Unlock()
	for len(l.waiting) == 0 && !l.closed {
		l.changed.Wait()
	}
	if l.closed {
		return nil, net.ErrClosed
	}
	accepted := l.waiting[0]
	l.waiting = l.waiting[1:]
	return accepted, nil
}

func (l *listener) Addr() net.Addr { return net.TCPAddrFromAddrPort(l.address) }

func (l *listener) Close() error {
	l.changed.L.Lock()
	defer l.changed.L.Unlock()
	l.release()
	return nil
}

func (l *listener) released() bool { return l.closed }

func (l *listener) release() {
	if l.closed {
		return
	}
	l.closed = true
	delete(l.stack.host.listeners, l.address.Port())
	for _, unaccepted := range l.waiting {
		unaccepted.release()
	}
	l.changed.Broadcast()
}
