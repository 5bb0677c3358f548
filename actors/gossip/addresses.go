package gossip

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"syscall"

	"github.com/understudy-db/understudy/actors/internal/netconf"
	"github.com/understudy-db/understudy/actors/internal/network"
)

// binding is one address of the bind directive.
type binding struct {
	ip       netip.Addr
	optional bool
}

func parseBindings(sockets network.Network, words []string) ([]binding, error) {
	var bindings []binding
	for _, bind := range netconf.Binds(words) {
		ip, err := resolveOne(sockets, bind.Host)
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
func resolveOne(sockets network.Network, host string) (netip.Addr, error) {
	ip, err := netip.ParseAddr(host)
	if err == nil {
		return ip.Unmap(), nil
	}
	ctx, cancel := context.WithTimeout(context.Background(), streamTimeout)
	defer cancel()
	ips, err := sockets.Lookup(ctx, host)
	if err != nil {
		return netip.Addr{}, err
	}
	return network.PreferIPv4(ips), nil
}

func isUnavailable(err error) bool {
	return errors.Is(err, syscall.EADDRNOTAVAIL) || errors.Is(err, syscall.EAFNOSUPPORT) || errors.Is(err, syscall.EPROTONOSUPPORT)
}

// chooseAddress picks the address that other nodes are told to use.
func chooseAddress(sockets network.Network, configured string, bindings []binding, seeds []string) (netip.Addr, error) {
	if configured != "" {
		return resolveOne(sockets, configured)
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
		to, err := netip.ParseAddrPort(seed)
		if err != nil {
			continue
		}
		source, routed := sockets.SourceFor(to.Addr())
		if routed {
			return source, nil
		}
	}
	for _, own := range sockets.Addresses() {
		if own.IsGlobalUnicast() {
			return own, nil
		}
	}
	return netip.AddrFrom4([4]byte{127, 0, 0, 1}), nil
}
