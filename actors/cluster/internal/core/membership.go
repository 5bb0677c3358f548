package core

import (
	"cmp"
	"maps"
	"net"
	"net/netip"
	"slices"
	"strconv"

	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const (
	banMs = 60_000
	// minMeetingMs leaves time for a bus that has only just been told its address.
	minMeetingMs = 3000
	maxMeetings  = 4096
	// ringSeeds is how many of the next nodes by id gossip joins. They tie all into one group.
	ringSeeds = 2
)

type membership struct {
	meetings []*meeting
	bans     map[string]ban
}

// meeting is a CLUSTER MEET that has not been answered.
type meeting struct {
	shown         *pb.ClusterNode
	address       string
	until, nextAt int64
}

type ban struct {
	generation uint64
	until      int64
}

func (c *Core) meet(command *pb.ClusterCommand) error {
	address := busAddress(command.Ip, command.BusPort)
	if slices.ContainsFunc(c.meetings, func(m *meeting) bool { return m.address == address }) {
		return nil
	}
	if len(c.meetings) >= maxMeetings {
		return Refusal("Too many handshakes are under way")
	}
	c.introduceSelf(command.OwnIp)
	c.meetings = append(c.meetings, &meeting{
		shown:   &pb.ClusterNode{Id: c.newID(), Ip: command.Ip, Port: command.Port, BusPort: command.BusPort},
		address: address, until: c.now + max(c.config.TimeoutMs, minMeetingMs),
	})
	c.wake(c.now)
	return nil
}

// introduceSelf starts a new generation, which no ban covers. A node that is alone also takes the
// address at which it was met.
func (c *Core) introduceSelf(ip string) {
	if c.config.IP == "" && ip != "" && (c.me.Ip == "" || len(c.list) == 1) {
		c.SetIP(ip)
	}
	c.editLightly(func(own *pb.ClusterNode) { own.Generation = max(own.Generation+1, uint64(c.now)) })
}

// SetIP corrects the node's own address.
func (c *Core) SetIP(ip string) { c.edit(func(own *pb.ClusterNode) { own.Ip = ip }) }

// shakeHands handles a MEET or its answer: the only messages that a stranger may send.
func (c *Core) shakeHands(message *pb.ClusterMessage) {
	if len(message.Nodes) == 0 || message.Nodes[0].GetId() != message.Sender {
		return
	}
	record, known := message.Nodes[0], c.nodes[message.Sender]
	if message.Kind == pb.ClusterKind_CLUSTER_KIND_PONG || known == c.me {
		at := slices.IndexFunc(c.meetings, func(m *meeting) bool { return m.address == message.Subject })
		if at < 0 {
			return
		}
		c.meetings = slices.Delete(c.meetings, at, at+1)
		c.changed()
	} else {
		dialled, err := netip.ParseAddrPort(message.Subject)
		if err == nil && (known == nil || known.Generation < record.Generation) {
			c.introduceSelf(dialled.Addr().String())
		}
	}
	c.learn(record)
	met := c.nodes[message.Sender]
	if met == nil || met == c.me {
		return
	}
	if known == nil {
		c.notice("Met node %s at %s:%d", met.label(), met.Ip, met.Port)
		c.out.Save = true
		c.broadcast(c.message(pb.ClusterKind_CLUSTER_KIND_UPDATE, record))
	}
	if message.Kind == pb.ClusterKind_CLUSTER_KIND_PONG {
		met.sighted = message.Subject
		return
	}
	welcome := c.message(pb.ClusterKind_CLUSTER_KIND_PONG, c.me.ClusterNode)
	welcome.Subject = message.Subject
	c.send(met, welcome)
}

func (c *Core) tendMembership() {
	maps.DeleteFunc(c.bans, func(_ string, b ban) bool { return b.until <= c.now })
	c.meetings = slices.DeleteFunc(c.meetings, func(m *meeting) bool {
		if c.now >= m.until {
			c.notice("The node at %s did not answer CLUSTER MEET. It must run Understudy, with the same gossip-key or password, and its bus port must be open to TCP and UDP.", m.address)
			c.changed()
			return true
		}
		if c.due(m.nextAt) {
			m.nextAt = c.now + 2*beatMs
			c.wake(m.nextAt)
			hello := c.message(pb.ClusterKind_CLUSTER_KIND_MEET, c.me.ClusterNode)
			hello.Subject = m.address
			c.out.Sends = append(c.out.Sends, Send{Address: m.address, Message: hello})
		}
		return false
	})
}

func (c *Core) forget(id string) error {
	n := c.nodes[id]
	switch {
	case n == nil && c.bans[id].until > c.now:
	case n == nil:
		return Refusal("Unknown node " + id)
	case n == c.me:
		return Refusal("I tried hard but I can't forget myself...")
	case n == c.master():
		return Refusal("Can't forget my master!")
	default:
		c.bans[id] = ban{n.Generation, c.now + cmp.Or(c.config.BanMs, banMs)}
		c.remove(n)
		update := c.message(pb.ClusterKind_CLUSTER_KIND_UPDATE)
		update.Bans = c.currentBans()
		c.broadcast(update)
	}
	return nil
}

func (c *Core) takeBan(banned *pb.ClusterBan) {
	n := c.nodes[banned.GetId()]
	if n == nil || n == c.me || n == c.master() || n.Generation > banned.Generation {
		return
	}
	c.bans[n.Id] = ban{banned.Generation, c.now + min(banned.RemainingMs, cmp.Or(c.config.BanMs, banMs))}
	c.remove(n)
}

func (c *Core) isBanned(record *pb.ClusterNode) bool {
	banned, found := c.bans[record.Id]
	if found && record.Generation > banned.generation {
		delete(c.bans, record.Id)
		return false
	}
	return found
}

func (c *Core) currentBans() (bans []*pb.ClusterBan) {
	for _, id := range slices.Sorted(maps.Keys(c.bans)) {
		bans = append(bans, &pb.ClusterBan{Id: id, Generation: c.bans[id].generation, RemainingMs: c.bans[id].until - c.now})
	}
	return bans
}

func (c *Core) remove(gone *node) {
	delete(c.nodes, gone.Id)
	c.list = slices.DeleteFunc(c.list, func(n *node) bool { return n == gone })
	c.digest ^= gone.term
	c.shard.kinKnown = false
	c.takeReports(gone, nil)
	c.listSuspects()
	for slot := range gone.owned.All() {
		c.owners[slot] = nil
	}
	for _, marks := range []map[uint32]string{c.migrating, c.importing} {
		maps.DeleteFunc(marks, func(_ uint32, id string) bool { return id == gone.Id })
	}
	c.unresolved, c.out.Save = true, true
	c.layout++
	c.changed()
}

func (c *Core) reset(hard bool) {
	// The shard goes on without this node, if it has others.
	shared := slices.ContainsFunc(c.list, func(n *node) bool { return n != c.me && n.ShardId == c.me.ShardId })
	c.closeBook()
	c.retire()
	for _, n := range slices.Clone(c.list) {
		if n != c.me {
			c.remove(n)
		}
	}
	c.meetings, c.election, c.handover, c.local.adopting = nil, election{}, handover{}, false
	clear(c.owners[:])
	clear(c.pins)
	c.recount()
	if hard {
		delete(c.nodes, c.me.Id)
		c.currentEpoch, c.lastVoteEpoch, c.lastVoteFor = 0, 0, ""
	}
	c.edit(func(own *pb.ClusterNode) {
		if hard || shared || own.MasterId != "" {
			own.ShardId = c.newID()
		}
		own.MasterId, own.Slots, own.Yielding = "", nil, false
		if hard {
			own.Id, own.ConfigEpoch = c.newID(), 0
			c.notice("CLUSTER RESET HARD has given this node the new id %s.", own.Id)
		}
	})
	c.nodes[c.me.Id], c.me.deservesReplica = c.me, false
}

// Sight takes gossip's word that a node is at an address, or with none that it has gone. That is
// only a hint of whom to ping, and where.
func (c *Core) Sight(now int64, id, address string) {
	c.now = now
	n := c.nodes[id]
	if n == nil || n == c.me {
		return
	}
	if address == "" {
		n.connectedAt, c.out.Changed = 0, true
	} else {
		n.sighted = address
		if busAddress(n.Ip, n.BusPort) == "" {
			n.address = address
		}
	}
	if n.connectedAt == 0 {
		c.ping(n)
	}
}

// Seeds returns the addresses that gossip should join: a few neighbours, and the host name of
// every node that may have moved.
func (c *Core) Seeds() (seeds []string) {
	own := slices.Index(c.list, c.me)
	for i, neighbours := 1, 0; i < len(c.list); i++ {
		n := c.list[(own+i)%len(c.list)]
		port := strconv.FormatInt(n.BusPort, 10)
		missing := n.connectedAt == 0 || n.suspected
		if n.Ip != "" && (neighbours < ringSeeds && !missing || busAddress(n.Ip, n.BusPort) == "") {
			seeds = append(seeds, net.JoinHostPort(n.Ip, port))
			neighbours++
		}
		if missing && n.Hostname != "" {
			seeds = append(seeds, net.JoinHostPort(n.Hostname, port))
		}
	}
	return seeds
}
