package gossip

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"syscall"

	"github.com/understudy-db/understudy/actors/internal/netconf"
)

// binding is one address of the bind directive.
type binding struct {
	ip       netip.Addr
	optional bool
}

func parseBindings(words []string) ([]binding, error) {
	var bindings []binding
	for _, bind := range netconf.Binds(words) {
		ip, err := resolveOne(bind.Host)
		if err == nil {
			bindings = append(bindings, binding{ip, bind.Optional})
		} else if !bind.Optional {
			return nil, fmt.Errorf("bind %s: %w", bind.Host, err)
		}
	}
	if len(bindings) == 0 {
		return nil, errors.New("bind names no address")
	}
	return bindings, nil
}

// resolveOne prefers IPv4, as the listeners do.
func resolveOne(host string) (netip.Addr, error) {
	if ip, err := netip.ParseAddr(host); err == nil {
		return ip.Unmap(), nil
	}
	ctx, cancel := context.WithTimeout(context.Background(), streamTimeout)
	defer cancel()
	ips, err := net.DefaultResolver.LookupNetIP(ctx, "ip", host)
	if err != nil {
		return netip.Addr{}, err
	}
	for _, ip := range ips {
		if ip.Unmap().Is4() {
			return ip.Unmap(), nil
		}
	}
	return ips[0], nil
}

func isUnavailable(err error) bool {
	return errors.Is(err, syscall.EADDRNOTAVAIL) || errors.Is(err, syscall.EAFNOSUPPORT) || errors.Is(err, syscall.EPROTONOSUPPORT)
}

// chooseAddress picks the address that other nodes are told to use.
func chooseAddress(configured string, bindings []binding, seeds []string) (netip.Addr, error) {
	if configured != "" {
		return resolveOne(configured)
	}
	wildcard := false
	for _, bound := range bindings {
		wildcard = wildcard || bound.ip.IsUnspecified()
		if !bound.ip.IsUnspecified() && !bound.ip.IsLoopback() {
			return bound.ip, nil
		}
	}
	if !wildcard {
		return bindings[0].ip, nil
	}
	for _, seed := range seeds {
		if source, ok := sourceFor(seed); ok {
			return source, nil
		}
	}
	own, _ := net.InterfaceAddrs() // with none to be had, loopback is all that is left
	for _, address := range own {
		if prefix, err := netip.ParsePrefix(address.String()); err == nil && prefix.Addr().IsGlobalUnicast() {
			return prefix.Addr(), nil
		}
	}
	return netip.AddrFrom4([4]byte{127, 0, 0, 1}), nil
}

// sourceFor asks the routing table: connecting a UDP socket sends nothing.
func sourceFor(seed string) (netip.Addr, bool) {
	to, err := netip.ParseAddrPort(seed)
	if err != nil {
		return netip.Addr{}, false
	}
	conn, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(to))
	if err != nil {
		return netip.Addr{}, false
	}
	defer conn.Close()
	return conn.LocalAddr().(*net.UDPAddr).AddrPort().Addr().Unmap(), true
}
