package monitor

import (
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
	if known := c.names[address.Host]; known != nil {
		address.Ip = known.ip
	}
	if address.Ip == "" {
		c.lookUp(address.Host)
	}
	return address
}

func (c *Core) resolved(result *pb.SentinelResolved) {
	known := c.names[result.Host]
	if known == nil {
		return
	}
	known.asking = false
	if len(result.Ips) == 0 {
		return
	}
	if !slices.Contains(result.Ips, known.ip) {
		known.ip = result.Ips[0]
		// The master's list of replicas may have been waiting for this.
		c.master.infoAskedAt = 0
	}
	for member := range c.everyone {
		if !strings.EqualFold(member.address.Host, result.Host) || member.address.Ip == known.ip {
			continue
		}
		moved := member.address.Ip != ""
		member.address = &pb.SentinelAddress{Host: member.address.Host, Ip: known.ip, Port: member.address.Port}
		c.hangUpAll(member)
		c.unsaved = true
		if moved {
			c.notice("+address-change", c.describe(member))
		}
	}
	for _, replica := range c.replicas {
		if c.serverAt(replica.address) != replica {
			c.drop(replica) // one server under two names
		} else {
			c.placeReplica(replica)
		}
	}
}
