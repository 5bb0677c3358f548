// Package network is the small interface through which actors reach other machines, so that a
// simulator can stand in for the sockets and the resolver.
//
// A connection is any net.Conn whose addresses are *net.TCPAddr. Whoever wants more of it, such
// as its descriptor, must do without when the type assertion fails.
package network

import (
	"context"
	"net"
	"net/netip"
)

// Network is one machine's view of the network. Kinds are package net's: "tcp", "udp4" and so on.
type Network interface {
	// Dial opens a TCP connection to host:port. The zero source lets the system choose.
	Dial(ctx context.Context, source netip.Addr, address string) (net.Conn, error)
	// Listen accepts connections, which have no keep-alive probes until the caller asks for them.
	Listen(kind, address string) (net.Listener, error)
	// ListenPacket opens a UDP socket, whose addresses are *net.UDPAddr.
	ListenPacket(kind string, address netip.AddrPort) (net.PacketConn, error)
	// Lookup returns the addresses of a name, or of an IP address itself. None is IPv4-mapped.
	Lookup(ctx context.Context, host string) ([]netip.Addr, error)
	// Addresses lists this machine's own addresses, as far as they can be known.
	Addresses() []netip.Addr
	// SourceFor returns the address from which this machine would reach another. It sends nothing.
	SourceFor(to netip.Addr) (netip.Addr, bool)
}

// OS is the real network.
var OS Network = osNetwork{}

type osNetwork struct{}

func (osNetwork) Dial(ctx context.Context, source netip.Addr, address string) (net.Conn, error) {
	var dialer net.Dialer
	if source.IsValid() {
		dialer.LocalAddr = net.TCPAddrFromAddrPort(netip.AddrPortFrom(source, 0))
	}
	return dialer.DialContext(ctx, "tcp", address)
}

func (osNetwork) Listen(kind, address string) (net.Listener, error) {
	config := net.ListenConfig{KeepAlive: -1}
	// Go's default, multipath TCP, makes every read and write dearer.
	config.SetMultipathTCP(false)
	return config.Listen(context.Background(), kind, address)
}

func (osNetwork) ListenPacket(kind string, address netip.AddrPort) (net.PacketConn, error) {
	socket, err := net.ListenUDP(kind, net.UDPAddrFromAddrPort(address))
	if err != nil {
		return nil, err
	}
	return socket, nil
}

func (osNetwork) Lookup(ctx context.Context, host string) ([]netip.Addr, error) {
	ips, err := net.DefaultResolver.LookupNetIP(ctx, "ip", host)
	for i, ip := range ips {
		ips[i] = ip.Unmap()
	}
	return ips, err
}

func (osNetwork) Addresses() []netip.Addr {
	interfaces, _ := net.InterfaceAddrs() // a failure is an empty answer
	var own []netip.Addr
	for _, address := range interfaces {
		prefix, err := netip.ParsePrefix(address.String())
		if err == nil {
			own = append(own, prefix.Addr())
		}
	}
	return own
}

// SourceFor asks the routing table, by connecting a UDP socket.
func (osNetwork) SourceFor(to netip.Addr) (netip.Addr, bool) {
	conn, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(netip.AddrPortFrom(to, 1)))
	if err != nil {
		return netip.Addr{}, false
	}
	defer conn.Close()
	return conn.LocalAddr().(*net.UDPAddr).AddrPort().Addr().Unmap(), true
}

// PreferIPv4 picks one of a name's addresses, of which there must be some.
func PreferIPv4(ips []netip.Addr) netip.Addr {
	for _, ip := range ips {
		if ip.Is4() {
			return ip
		}
	}
	return ips[0]
}
