package monitor

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/understudy-db/understudy/actors/internal/position"
	"github.com/understudy-db/understudy/actors/sentinel/internal/terms"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// hello is nil until there is an address to announce.
func (c *Core) hello(localIP string) *pb.SentinelHello {
	host := cmp.Or(c.watch.Globals.AnnounceIp, localIP)
	if host == "" || c.watch.Port == 0 {
		return nil
	}
	return &pb.SentinelHello{
		Id: c.watch.SentinelId, Address: &pb.SentinelAddress{Host: host, Port: c.watch.Port},
		CurrentEpoch: c.currentEpoch, ConfigEpoch: c.configEpoch, Forgotten: c.forgotten,
		Master: c.shown(c.master.address),
	}
}

// announce publishes a hello on a server, or hands it to a peer that does not gossip.
func (c *Core) announce(member *instance) {
	kind := helloLink
	if member.isPeer() {
		kind = commandLink
	}
	l := &member.links[kind]
	if !l.open || l.awaits(forPublish) || !c.alarm.Due(member.announcedAt+c.watch.Periods.Publish) {
		return
	}
	wanted := member.voter && !c.gossips(member) || !member.isPeer() && c.isMember(member)
	if !wanted {
		return
	}
	member.announcedAt = c.now
	hello := c.hello(l.localIP)
	if hello != nil {
		c.send(member, kind, call{purpose: forPublish}, "PUBLISH", terms.HelloChannel, terms.FormatHello(c.watch.Name, hello))
	}
}

// gossipHello goes to every member, since that is how one learns who else watches this master.
func (c *Core) gossipHello() {
	if len(c.watch.Members) == 0 || !c.alarm.Due(c.gossipedAt+c.watch.Periods.Publish) {
		return
	}
	hello := c.hello(c.localIP())
	if hello != nil {
		c.gossipedAt = c.now
		c.alarm.Due(c.now + c.watch.Periods.Publish)
		hello.Position, hello.Durability, hello.HighestDataEpoch = c.positionText(), c.durability, c.highestEpoch
		hello.Replicas = c.orphans()
		c.toPeer(&pb.SentinelMessage{Body: &pb.SentinelMessage_Hello{Hello: hello}})
	}
}

// orphans lists the replicas of a master that is down. A sentinel that has lost its state has no
// other way to learn of them, and may be the one that is elected to choose among them.
func (c *Core) orphans() (addresses []*pb.SentinelAddress) {
	if !c.master.isDown() {
		return nil
	}
	for _, replica := range c.replicas {
		if replica.hiddenSince == 0 && !replica.isDown() && c.isMember(replica) {
			addresses = append(addresses, c.shown(replica.address))
		}
	}
	return addresses
}

func (c *Core) shown(address *pb.SentinelAddress) *pb.SentinelAddress {
	return &pb.SentinelAddress{Host: terms.Shown(c.watch.Globals, address), Port: address.Port}
}

func (c *Core) localIP() string {
	for member := range c.everyone {
		if member.connected() {
			return member.links[commandLink].localIP
		}
	}
	return ""
}

func (c *Core) announceNow() {
	c.gossipedAt = 0
	for member := range c.everyone {
		member.announcedAt = 0
	}
}

func (c *Core) gossips(member *instance) bool { return slices.Contains(c.watch.Members, member.id) }

func (c *Core) published(on *instance, channel, text string) {
	if channel == terms.HandoverChannel {
		if on == c.master && text == on.info.GetRunId() {
			c.leavingAt = c.now
			c.askInfo(on) // for the offset that its successor must have
		}
		return
	}
	master, hello := terms.ParseHello(text)
	if hello != nil && master == c.watch.Name && c.isMember(on) && !c.isOwnAddress(hello.Address) {
		c.heard(hello, false)
	}
}

// isOwnAddress recognises the hellos of a sentinel that this one has replaced. A replica that resumes
// from its master's backlog publishes them again.
func (c *Core) isOwnAddress(announced *pb.SentinelAddress) bool {
	own := c.hello(c.localIP()).GetAddress()
	return own != nil && own.Host == announced.Host && own.Port == announced.Port
}

// heard takes a hello. Anyone may publish on a server, so only one that came by gossip is proof
// of who sent it.
func (c *Core) heard(hello *pb.SentinelHello, byGossip bool) {
	if hello.Id == c.watch.SentinelId {
		return
	}
	address, master := c.locate(hello.Address), c.locate(hello.Master)
	if !c.watch.Globals.ResolveHostnames && (terms.IsNamed(address) || terms.IsNamed(master) && c.serverAt(master) == nil) {
		return
	}
	member := c.peerWithID(hello.Id)
	theirs, _ := position.Parse(hello.Position) // zero unless it came by gossip, from a release that sends one
	if member != nil && byGossip {
		member.lineage = theirs.Lineage
	}
	if c.isForeign(theirs) {
		if member == nil || !member.voter {
			return // another group has the same name
		}
		if !c.followsLineage(hello, theirs) {
			c.noteDissent(member, master)
			return
		}
	}
	if member == nil {
		if len(c.peers) >= maxInstances && !byGossip || c.voters() > maxInstances {
			return
		}
		member = c.newPeer(hello.Id, address)
		member.hiddenSince = c.now
		c.peers, c.changed = append(c.peers, member), true
		c.announceNow()
	}
	trust := c.watch.Trust
	if !byGossip && trust == pb.SentinelTrust_SENTINEL_TRUST_KEY && c.gossips(member) {
		return
	}
	// A sentinel with several interfaces announces several addresses, so a working one is kept.
	if !terms.Same(member.address, address) && (!member.connected() || member.isDown()) {
		c.movePeer(member, address)
	}
	if byGossip || trust == pb.SentinelTrust_SENTINEL_TRUST_UNSPECIFIED {
		c.admit(member)
	}
	if member.voter && (byGossip || trust != pb.SentinelTrust_SENTINEL_TRUST_KEY) {
		c.believe(member, hello, master)
		c.hearData(hello, theirs)
		if c.master.isDown() && terms.Same(master, c.master.address) {
			c.discoverReplicas(hello.Replicas)
		}
	}
}

// noteDissent records the master that a peer holds to against ours, or nil once it agrees.
func (c *Core) noteDissent(member *instance, master *pb.SentinelAddress) {
	if member.dissent == nil {
		member.dissentSince = c.now
	}
	member.dissent = master
}

func (c *Core) believe(member *instance, hello *pb.SentinelHello, master *pb.SentinelAddress) {
	c.reveal(member)
	member.helloAt, member.configEpoch = c.now, hello.ConfigEpoch
	c.raiseEpoch(max(hello.CurrentEpoch, hello.ConfigEpoch))
	c.heedForgotten(hello.Forgotten)
	var dissent *pb.SentinelAddress
	switch {
	case terms.Same(master, c.master.address):
		if hello.ConfigEpoch > c.configEpoch {
			c.enterConfig(hello.ConfigEpoch)
		}
	case terms.IsNamed(master) && master.Ip == "" && c.replicaAt(master) == nil:
		// It may be the present master under another name. The next hello will tell.
	case hello.ConfigEpoch > c.configEpoch || c.losesTie(hello.ConfigEpoch, master):
		c.warn("+config-update-from", c.describe(member))
		c.switchMaster(master, hello.ConfigEpoch, false)
	case hello.ConfigEpoch == c.configEpoch:
		dissent = master
	}
	c.noteDissent(member, dissent)
}

// losesTie settles two forced failovers that took the same epoch, the same way on every sentinel.
func (c *Core) losesTie(configEpoch int64, rival *pb.SentinelAddress) bool {
	known, own := c.replicaAt(rival), c.master.address
	return configEpoch == c.configEpoch && configEpoch > 0 && known != nil &&
		cmp.Or(cmp.Compare(known.address.Ip, own.Ip), cmp.Compare(known.address.Port, own.Port)) < 0
}

func (c *Core) raiseEpoch(epoch int64) {
	if epoch > c.currentEpoch {
		c.currentEpoch, c.unsaved = epoch, true
	}
}

// admit makes a peer a voter. One that takes over a voter's address is that sentinel with a new
// id, and replaces it.
func (c *Core) admit(member *instance) {
	if member.voter {
		return
	}
	for _, other := range c.peers {
		if other != member && other.voter && terms.Same(other.address, member.address) {
			c.notice("+sentinel-invalid-addr", c.describe(other))
			c.drop(other)
		}
	}
	member.voter, c.unsaved = true, true
	c.forgotten = slices.DeleteFunc(slices.Clone(c.forgotten), func(id string) bool { return id == member.id })
	c.reveal(member)
}

// movePeer follows a sentinel to a new address. A voter that had it keeps its vote, and waits
// without an address for its own next hello.
func (c *Core) movePeer(member *instance, address *pb.SentinelAddress) {
	member.address, member.replaced, c.changed = address, false, true
	c.hangUpAll(member)
	if !member.voter {
		return
	}
	c.unsaved = true
	c.notice("+sentinel-address-switch", fmt.Sprintf("%s ip %s port %d for %s", c.describe(c.master), address.Host, address.Port, member.id))
	for _, other := range c.peers {
		if other != member && terms.Same(other.address, address) {
			other.address = &pb.SentinelAddress{Host: address.Host, Ip: address.Ip}
			c.hangUpAll(other)
		}
	}
}

// identified makes sure that a link reaches the sentinel it is meant to, so none is counted twice.
func (c *Core) identified(member *instance, reply *pb.SentinelLinkEvent) {
	replaced := reply.Kind == pb.SentinelLinkEvent_KIND_REPLY && reply.Text != member.id
	if replaced != member.replaced {
		member.replaced, c.changed = replaced, true
	}
	if replaced {
		c.hangUp(member, commandLink)
	} else if c.trustsLink(member) {
		c.admit(member)
	}
}

func (c *Core) trustsLink(member *instance) bool {
	return c.watch.Trust == pb.SentinelTrust_SENTINEL_TRUST_UNSPECIFIED ||
		c.watch.Trust == pb.SentinelTrust_SENTINEL_TRUST_PASSWORD && member.links[commandLink].authenticated
}
