// Package simnet is a network in memory, on the clock of a synctest bubble.
//
// A Host has an address, perhaps a name, and power. A Stack is the sockets of one process on a
// host. TCP keeps its promises: bytes arrive in order or not at all, a partition only holds them
// back, and a host that knows nothing of a connection resets it. UDP may lose and reorder.
//
// One lock guards everything, and nobody holds it while time passes.
package simnet

import (
	"math/rand/v2"
	"net/netip"
	"sync"
	"time"
)

// Network joins hosts.
type Network struct {
	mu     sync.Mutex
	random *rand.Rand
	hosts  []*Host
	cut    map[route]bool
}

// route is one direction between two hosts.
type route struct{ from, to *Host }

// Host is a machine's place in the network.
type Host struct {
	network *Network
	name    string
	address netip.Addr
	powered bool
	link    Link
	// sendingUntil is when a narrow link will have sent what it has been given.
	sendingUntil time.Time

	listeners map[uint16]*listener
	sockets   map[uint16]*packetSocket
	lastPort  uint16
}

// Link describes the way out of a host. The zero value is a healthy one.
type Link struct {
	Delay time.Duration
	// BytesPerSecond is shared by all connections. Zero means no limit.
	BytesPerSecond int
	// NarrowOnlyTo, if set, is the only host towards which BytesPerSecond applies.
	NarrowOnlyTo *Host
	// PacketLoss is the share of UDP packets that are lost.
	PacketLoss float64
}

const (
	minLatency     = 100 * time.Microsecond
	latencyJitter  = 400 * time.Microsecond
	firstLocalPort = 32768
)

// New returns an empty network, whose delays are drawn from random.
func New(random *rand.Rand) *Network {
	return &Network{random: random, cut: map[route]bool{}}
}

// AddHost adds a host without power.
func (n *Network) AddHost(name string) *Host {
	n.mu.Lock()
	defer n.mu.Unlock()
	host := &Host{network: n, name: name, listeners: map[uint16]*listener{}, sockets: map[uint16]*packetSocket{}}
	n.hosts = append(n.hosts, host)
	return host
}

// Cut stops all that one host sends to another.
func (n *Network) Cut(from, to *Host) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.cut[route{from, to}] = true
}

// Heal undoes every Cut.
func (n *Network) Heal() {
	n.mu.Lock()
	defer n.mu.Unlock()
	clear(n.cut)
}

func (h *Host) String() string { return h.name }

// SetLink changes the way out of the host.
func (h *Host) SetLink(link Link) {
	h.network.mu.Lock()
	defer h.network.mu.Unlock()
	h.link = link
}

// PowerOn puts the host on an address, to which its name then leads.
func (h *Host) PowerOn(address netip.Addr) {
	h.network.mu.Lock()
	defer h.network.mu.Unlock()
	h.address, h.powered = address, true
}

// PowerOff makes the host silent. Its name still leads to its last address, whoever has that now.
// Close its stacks afterwards, so that their peers hear nothing.
func (h *Host) PowerOff() {
	h.network.mu.Lock()
	defer h.network.mu.Unlock()
	h.powered = false
}

// reach returns the host that gets what is sent to an address, or nil.
func (h *Host) reach(address netip.Addr) *Host {
	if !h.powered {
		return nil
	}
	if address.IsLoopback() {
		return h
	}
	for _, other := range h.network.hosts {
		if other.powered && other.address == address && !h.network.cut[route{h, other}] {
			return other
		}
	}
	return nil
}

// exchangeWith is reach for TCP, which needs the way back too.
func (h *Host) exchangeWith(address netip.Addr) *Host {
	other := h.reach(address)
	if h.network.cut[route{other, h}] {
		return nil
	}
	return other
}

func (h *Host) isNarrowTo(address netip.Addr) bool {
	only := h.link.NarrowOnlyTo
	return h.link.BytesPerSecond > 0 && (only == nil || only.address == address)
}

// transit takes the link for some bytes, and returns how long they need to arrive.
func (h *Host) transit(to netip.Addr, bytes int) time.Duration {
	latency := minLatency + h.link.Delay + time.Duration(h.network.random.Int64N(int64(latencyJitter)))
	if !h.isNarrowTo(to) {
		return latency
	}
	now := time.Now()
	busy := max(h.sendingUntil.Sub(now), 0) + time.Duration(bytes)*time.Second/time.Duration(h.link.BytesPerSecond)
	h.sendingUntil = now.Add(busy)
	return latency + busy
}

// after calls do, under the lock, when some time has passed.
func (n *Network) after(delay time.Duration, do func()) *time.Timer {
	return time.AfterFunc(delay, func() {
		n.mu.Lock()
		defer n.mu.Unlock()
		do()
	})
}
