package monitor

import (
	"cmp"
	"slices"
	"strings"

	"github.com/understudy-db/understudy/actors/sentinel/internal/terms"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const lookupPeriodMs = 1000

// name is the last thing that DNS said about a host. Lookups run aside, and while one is slow or
// failing the old answer stands.
type name struct {
	ip      string
	askedAt int64
	asking  bool
	// answeredAt is when the last lookup that succeeded was begun.
	answeredAt int64
	failing    bool
}

// doubtsName reports whether a member's name is to be looked up again: it keeps us waiting, or the
// address may have gone to another server while there was no connection.
func (c *Core) doubtsName(member *instance) bool {
	if !member.connected() {
		return member.waitingSince != 0
	}
	known := c.names[member.address.Host]
	unconfirmed := known != nil && known.answeredAt < member.links[commandLink].openedAt
	if !member.isPeer() && (unconfirmed || member.isOtherServer()) {
		return true
	}
	return member.waitingSince != 0 && c.alarm.Due(member.waitingSince+c.watch.Options.DownAfterMs/2)
}

func (c *Core) hasMemberNamed(host string) bool {
	for member := range c.everyone {
		if strings.EqualFold(member.address.Host, host) {
			return true
		}
	}
	return false
}

func (c *Core) lookUp(host string) {
	known := c.names[host]
	if known == nil {
		if len(c.names) >= 4*maxInstances {
			clear(c.names)
		}
		known = &name{}
		c.names[host] = known
	}
	if !known.asking && c.alarm.Due(known.askedAt+lookupPeriodMs) {
		known.asking, known.askedAt = true, c.now
		c.out.Lookups = append(c.out.Lookups, &pb.SentinelResolve{Host: host})
	}
}

// locate fills in the IP of an announced address, as far as it is known.
func (c *Core) locate(announced *pb.SentinelAddress) *pb.SentinelAddress {
	address := terms.Address(announced.GetHost(), announced.GetPort())
	if address == nil || !terms.IsNamed(address) || !c.watch.Globals.ResolveHostnames {
		return address
	}
	known := c.names[address.Host]
	if known != nil {
		address.Ip = known.ip
	}
	// A member's name is kept true by its connection, and any other by its age.
	if address.Ip == "" || c.now-known.answeredAt > c.watch.Periods.Info && !c.hasMemberNamed(address.Host) {
		c.lookUp(address.Host)
	}
	return address
}

func (c *Core) resolved(result *pb.SentinelResolved) {
	known := c.names[result.Host]
	if known == nil {
		return
	}
	known.asking, known.failing = false, len(result.Ips) == 0
	if known.failing {
		return
	}
	known.answeredAt = known.askedAt
	if !slices.Contains(result.Ips, known.ip) {
		known.ip = result.Ips[0]
		// The master's list of replicas may have been waiting for this.
		c.master.infoAskedAt = 0
	}
	for member := range c.everyone {
		if !strings.EqualFold(member.address.Host, result.Host) || member.address.Ip == known.ip {
			continue
		}
		c.move(member, known.ip)
	}
	for _, replica := range c.replicas {
		if c.serverAt(replica.address) != replica {
			c.drop(replica) // one server under two names
		} else {
			c.placeReplica(replica)
		}
	}
}

// move gives a member the address that its name now has. If another server's name had it, only one
// of the two can be right, and the other waits without an address for a better answer.
func (c *Core) move(member *instance, ip string) {
	address := &pb.SentinelAddress{Host: member.address.Host, Ip: ip, Port: member.address.Port}
	rival := c.rivalFor(member, address)
	if rival != nil && !c.hasBetterClaim(member, rival) {
		c.displace(member)
		c.lookUp(rival.address.Host)
		return
	}
	if rival != nil {
		c.displace(rival)
	}
	moved := member.address.Ip != "" || member.displaced
	member.address, member.displaced = address, false
	c.hangUpAll(member)
	c.unsaved = true
	if moved {
		c.notice("+address-change", c.describe(member))
	}
}

// rivalFor returns another server whose name has the address, unless both names may be one server's.
func (c *Core) rivalFor(member *instance, address *pb.SentinelAddress) *instance {
	for other := range c.servers {
		if member.isPeer() || other == member || !terms.IsNamed(other.address) || !terms.Same(other.address, address) {
			continue
		}
		distinctIDs := member.node != "" && other.node != "" && member.node != other.node
		if distinctIDs || member.address.Ip != "" || member.displaced {
			return other
		}
	}
	return nil
}

// hasBetterClaim goes by who answers at the address, and failing that by the newer lookup.
func (c *Core) hasBetterClaim(member, rival *instance) bool {
	var answering string
	if rival.isCurrent() {
		answering = rival.info.NodeId
	}
	rivalName := c.names[rival.address.Host]
	switch {
	case answering != "" && answering == member.node:
		return true
	case rivalName != nil && rivalName.failing:
		return true
	case answering != "" && answering == rival.node:
		return false
	}
	return !member.displaced
}

func (c *Core) displace(server *instance) {
	known := c.names[server.address.Host]
	if known != nil {
		known.ip = ""
	}
	server.address = &pb.SentinelAddress{Host: server.address.Host, Port: server.address.Port}
	server.displaced, c.changed = true, true
	c.hangUpAll(server)
	server.waitingSince = cmp.Or(server.waitingSince, c.now)
}
