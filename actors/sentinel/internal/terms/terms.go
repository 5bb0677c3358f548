// Package terms holds the small definitions that a sentinel's parts must agree on.
package terms

import (
	"crypto/rand"
	"encoding/hex"
	"math"
	"net"
	"net/netip"
	"strconv"
	"strings"
	"time"

	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const (
	// Never is the deadline of a core that has nothing to wait for.
	Never = math.MaxInt64
	// MaxEpoch leaves room to count on from any epoch that a peer may name.
	MaxEpoch = 1 << 62
	// MaxMs bounds every configured time, so that sums and multiples of them cannot overflow.
	MaxMs = 1 << 42
)

var started = time.Now()

// Now is the steady clock in milliseconds. It starts from the wall clock and ignores its jumps.
func Now() int64 { return started.UnixMilli() + time.Since(started).Milliseconds() }

// DefaultPeriods are Redis's timings.
func DefaultPeriods() *pb.SentinelPeriods {
	return &pb.SentinelPeriods{
		Info: 10_000, Ping: 1000, Ask: 1000, Publish: 2000, DefaultDownAfter: 30_000, DefaultFailoverTimeout: 180_000,
		TiltTrigger: 2000, Tilt: 30_000, ReplicaReconfTimeout: 10_000, MinLinkReconnect: 15_000,
		ElectionTimeout: 10_000, ScriptMaxRuntime: 60_000, ScriptRetryDelay: 30_000,
	}
}

// Alarm gathers the earliest time at which a core must run again.
type Alarm struct{ Now, Next int64 }

// Start begins a step.
func (a *Alarm) Start(now int64) { a.Now, a.Next = now, Never }

// Due reports whether a time has come, and if not, arranges to run again when it does.
func (a *Alarm) Due(at int64) bool {
	if at <= a.Now {
		return true
	}
	a.Next = min(a.Next, at)
	return false
}

// Majority is how many of some voters are more than half.
func Majority(voters int) int { return voters/2 + 1 }

// Voters counts a group's voters, this sentinel included, whether or not they can be reached.
func Voters(view *pb.SentinelView) int {
	voters := 1
	for _, peer := range view.GetPeers() {
		if peer.Voter {
			voters++
		}
	}
	return voters
}

// NewID returns a random id.
func NewID() string {
	var id [20]byte
	_, _ = rand.Read(id[:]) // it never fails
	return hex.EncodeToString(id[:])
}

// IsID reports whether text has the shape of a sentinel's id.
func IsID(text string) bool { return len(text) == 40 && isPlain(text, "") }

// IsHost reports whether text could be a host name or an IP address.
func IsHost(text string) bool { return text != "" && len(text) <= 255 && isPlain(text, ".-_:%") }

func isPlain(text, punctuation string) bool {
	return !strings.ContainsFunc(text, func(r rune) bool {
		return (r < '0' || r > '9') && (r < 'a' || r > 'z') && (r < 'A' || r > 'Z') && !strings.ContainsRune(punctuation, r)
	})
}

// Address makes an address, with its IP if the host is one. It is nil if either part is invalid.
func Address(host string, port int64) *pb.SentinelAddress {
	if !IsHost(host) || port < 0 || port > math.MaxUint16 {
		return nil
	}
	address := &pb.SentinelAddress{Host: host, Port: port}
	ip, err := netip.ParseAddr(host)
	if err == nil {
		address.Host, address.Ip = ip.String(), ip.String()
	}
	return address
}

// ParseAddress is Address for a port in text.
func ParseAddress(host, port string) *pb.SentinelAddress {
	number, err := strconv.ParseInt(port, 10, 64)
	if err != nil {
		return nil
	}
	return Address(host, number)
}

// IsNamed reports whether an address needs DNS.
func IsNamed(address *pb.SentinelAddress) bool { return address.Host != address.Ip }

// Same reports whether two addresses are one, by name or by IP.
func Same(a, b *pb.SentinelAddress) bool {
	return a != nil && b != nil && a.Port == b.Port && (a.Ip != "" && a.Ip == b.Ip || strings.EqualFold(a.Host, b.Host))
}

// Shown is the host that clients and other sentinels are given.
func Shown(globals *pb.SentinelGlobals, address *pb.SentinelAddress) string {
	if globals.GetAnnounceHostnames() || address.Ip == "" {
		return address.Host
	}
	return address.Ip
}

// HostPort joins a host and a port, with brackets for IPv6.
func HostPort(host string, port int64) string {
	return net.JoinHostPort(host, strconv.FormatInt(port, 10))
}

// Spaced is an address as events write it.
func Spaced(globals *pb.SentinelGlobals, address *pb.SentinelAddress) string {
	return Shown(globals, address) + " " + strconv.FormatInt(address.Port, 10)
}

// DescribeMaster starts an event about a master.
func DescribeMaster(watch *pb.SentinelWatch, master *pb.SentinelAddress) string {
	return "master " + watch.Name + " " + Spaced(watch.Globals, master)
}

// DescribeReplica starts an event about a replica.
func DescribeReplica(watch *pb.SentinelWatch, replica, master *pb.SentinelAddress) string {
	return describeMember(watch, "slave "+HostPort(Shown(watch.Globals, replica), replica.Port), replica, master)
}

// DescribePeer starts an event about another sentinel.
func DescribePeer(watch *pb.SentinelWatch, id string, peer, master *pb.SentinelAddress) string {
	return describeMember(watch, "sentinel "+id, peer, master)
}

func describeMember(watch *pb.SentinelWatch, name string, member, master *pb.SentinelAddress) string {
	return name + " " + Spaced(watch.Globals, member) + " @ " + watch.Name + " " + Spaced(watch.Globals, master)
}
