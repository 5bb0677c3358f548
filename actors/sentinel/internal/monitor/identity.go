package monitor

import (
	"slices"

	"github.com/understudy-db/understudy/actors/internal/position"
	"github.com/understudy-db/understudy/actors/sentinel/internal/terms"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// An entry's address only says where to try. This file works out who has answered there.

// isCurrent reports whether the last INFO came over the present connection, and so from the
// process that is there now.
func (i *instance) isCurrent() bool { return i.connected() && i.infoLink == i.links[commandLink].id }

// position returns what the process that is there now has said of its data, if it has.
func (i *instance) position() (position.Report, bool) { return i.report, i.placed && i.isCurrent() }

// isOtherServer reports whether the server that answers is not the one that the entry stands for.
func (i *instance) isOtherServer() bool {
	answering := i.info.GetNodeId()
	return i.node != "" && answering != "" && answering != i.node
}

// identify ties an entry to the server that has answered, if that is one of the group's.
func (c *Core) identify(server *instance) {
	node := server.info.NodeId
	if !server.placed || c.isForeign(server.report) {
		return
	}
	if server.isOtherServer() {
		// A name that leads to another entry's server is most likely stale, and the master's entry
		// waits for a master.
		staleName := terms.IsNamed(server.address) && c.remembers(node)
		if staleName || server == c.master && server.reportsReplica {
			return
		}
		c.noteNewID(server, node)
	}
	if server.node != node || server.volatile != server.report.Volatile {
		server.node, server.volatile, c.unnoted = node, server.report.Volatile, true
	}
	c.dropOldAddress(server)
}

// noteNewID keeps track of the furthest position's holder when it comes back under another id, as
// it does from files that a master has sent it. The old id would be waited for in vain.
func (c *Core) noteNewID(server *instance, node string) {
	// A blank server at its address may be another, or may have yet to get its disk.
	isSame := server.volatile || c.isRelated(server.report)
	if server.node == c.furthest.Node && isSame && !c.remembers(node) {
		c.furthest.Node, c.unnoted = node, true
	}
}

func (c *Core) remembers(node string) bool {
	for server := range c.servers {
		if server.node == node {
			return true
		}
	}
	return false
}

// masterChangedPlaces takes more than a new id as proof, since a server without files has one at
// every start: a known replica is at the master's address, or the master at a replica's.
func (c *Core) masterChangedPlaces() bool {
	return c.master.isOtherServer() && slices.ContainsFunc(c.replicas, func(replica *instance) bool {
		return replica.node == c.master.info.NodeId || replica.node == c.master.node
	})
}

// dropOldAddress recognises a server that has come back elsewhere. A copied data directory shares
// its node id, so only an address that is down, or is another group's by now, is given up.
func (c *Core) dropOldAddress(current *instance) {
	if current.node == "" || current.isDown() {
		return
	}
	for _, old := range c.replicas {
		if old != current && old.node == current.node && (old.isDown() || old.stranger) {
			c.notice("+slave-address-switch", c.describe(current)+" #was "+terms.Spaced(c.watch.Globals, old.address))
			c.drop(old)
		}
	}
}

// isMember reports whether a server is known to be this group's. Hellos pass only through those, or
// two groups of one name would meet on an address that has changed hands.
func (c *Core) isMember(server *instance) bool {
	report, known := server.position()
	switch {
	case !known || c.isForeign(report):
		return false
	case !c.knowsData() || c.isRelated(report) || !report.Replica:
		return true
	}
	return !c.isUnknown(upstreamOf(server.info))
}

func upstreamOf(info *pb.SentinelServerInfo) *pb.SentinelAddress {
	return &pb.SentinelAddress{Host: info.GetMasterHost(), Port: info.GetMasterPort()}
}

func (c *Core) isUnknown(announced *pb.SentinelAddress) bool {
	return c.serverAt(c.locate(announced)) == nil
}

// belongsElsewhere recognises a server of another lineage with a master or replicas of its own.
func (c *Core) belongsElsewhere(server *instance) bool {
	info := server.info
	if !server.placed || !c.isForeign(server.report) {
		return false
	}
	followsStranger := info.Replica && c.isUnknown(upstreamOf(info)) && (info.LinkUp || !c.wasGivenUp(server.report))
	return followsStranger || slices.ContainsFunc(info.Replicas, c.isUnknown)
}

// masterIsStranger leaves out a master that has come back blank and gained a new replica.
func (c *Core) masterIsStranger() bool {
	return c.master.stranger && !c.master.report.StartedBlank && !slices.ContainsFunc(c.replicas, isInSync)
}

func (c *Core) noteStranger(server *instance) {
	elsewhere := c.belongsElsewhere(server)
	if elsewhere && !server.stranger {
		c.warn("+foreign-server", c.describe(server)+" #it belongs to another group, and is left alone")
	}
	server.stranger = elsewhere
}

// mayTouch reports whether a server is this group's to re-point. Of another lineage, only one with
// nothing to lose is, or one whose data an operator gave up, or a master that came back blank and
// took writes that were meant for the group.
func (c *Core) mayTouch(server *instance) bool {
	report := server.report
	switch {
	case server.info == nil:
		return true
	case server.info.RunId != "" && server.info.RunId == c.master.info.GetRunId():
		return false // the master, under another address
	case !c.isForeign(report):
		return true
	case c.belongsElsewhere(server):
		return false
	}
	cameBackBlank := report.StartedBlank || report.Epoch == 0 && server.deposed || position.Stray(report.Position, c.master.report, c.now)
	return report.Empty || c.mustYield(report) || !report.Replica && cameBackBlank
}

// isSuspect marks a server that may belong to another group, whose members need time to show up.
func (c *Core) isSuspect(server *instance) bool {
	return c.isForeign(server.report) && !server.report.Empty && !c.wasGivenUp(server.report)
}
