package chaos_test

import (
	"fmt"
	"net"
	"net/netip"
	"sync"
	"testing"

	"github.com/understudy-db/understudy/integration/internal/harness"
)

// The sentinels, and all else that is no server, count as one party, after the servers.
const sentinelParty = shardCount * serverCount

// network puts a relay in front of each server. A cut holds the bytes back and closes nothing, as a
// partition does. Servers are told apart by the loopback address that they connect from.
type network struct {
	mu      sync.Mutex
	changed *sync.Cond
	cuts    map[[2]int]bool
}

func newNetwork(t *testing.T) *network {
	probe, err := net.Listen("tcp", sourceOf(0)+":0")
	if err != nil {
		harness.Missing(t, "partitions need more loopback addresses than 127.0.0.1")
	} else {
		probe.Close()
	}
	n := &network{cuts: map[[2]int]bool{}}
	n.changed = sync.NewCond(&n.mu)
	t.Cleanup(n.heal)
	return n
}

func sourceOf(server int) string { return fmt.Sprint("127.0.0.", 10+server) }

func (n *network) cut(party int, from ...int) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, other := range from {
		n.cuts[[2]int{party, other}], n.cuts[[2]int{other, party}] = true, true
	}
}

func (n *network) heal() {
	n.mu.Lock()
	defer n.mu.Unlock()
	clear(n.cuts)
	n.changed.Broadcast()
}

func (n *network) awaitPassage(ends [2]int) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for n.cuts[ends] {
		n.changed.Wait()
	}
}

// relay listens on a port until the test ends, and passes connections on to a server.
func (n *network) relay(t *testing.T, port, server int, addr string) {
	listener, err := net.Listen("tcp", harness.Addr(port))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { listener.Close() })
	go func() {
		for {
			near, err := listener.Accept()
			if err != nil {
				return
			}
			go n.join(near, addr, [2]int{server, partyAt(near.RemoteAddr().(*net.TCPAddr).IP)})
		}
	}()
}

func partyAt(ip net.IP) int {
	for server := range sentinelParty {
		if ip.String() == sourceOf(server) {
			return server
		}
	}
	return sentinelParty
}

// relayPackets is relay for UDP, which a cut drops.
func (n *network) relayPackets(t *testing.T, port, server int, addr string) {
	socket, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.MustParseAddrPort(harness.Addr(port))))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { socket.Close() })
	to := netip.MustParseAddrPort(addr)
	go func() {
		packet := make([]byte, 64<<10)
		for {
			size, from, err := socket.ReadFromUDP(packet)
			if err != nil {
				return
			}
			n.mu.Lock()
			cut := n.cuts[[2]int{server, partyAt(from.IP)}]
			n.mu.Unlock()
			if !cut {
				_, _ = socket.WriteToUDPAddrPort(packet[:size], to) // it may be lost anyway
			}
		}
	}()
}

func (n *network) join(near net.Conn, addr string, ends [2]int) {
	n.awaitPassage(ends)
	far, err := net.Dial("tcp", addr)
	if err != nil {
		near.Close()
		return
	}
	go n.carry(near, far, ends)
	n.carry(far, near, ends)
}

func (n *network) carry(from, to net.Conn, ends [2]int) {
	defer to.Close()
	buffer := make([]byte, 32<<10)
	for {
		size, err := from.Read(buffer)
		n.awaitPassage(ends)
		_, failed := to.Write(buffer[:size])
		if err != nil || failed != nil {
			return
		}
	}
}
