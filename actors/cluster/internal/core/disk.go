package core

import (
	"slices"

	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// A node whose disk fails stays in its cluster: it answers, redirects, and serves what it can. It
// makes no promise that it could not store, and is not promoted. If it is a master, one of its
// replicas takes over as by CLUSTER FAILOVER, which loses nothing.

// reliefPauseMs lies between two tries, each of which pauses the master's writes.
const reliefPauseMs = 6 * handoverMs

// diskHealth is why the data files and the cluster's file cannot be written, if they cannot.
type diskHealth struct {
	data, file string
	// Since when this node's disk, and its master's, have been failing.
	failingAt, masterFailingAt int64
}

func (d *diskHealth) failing() bool { return d.data != "" || d.file != "" }

// DataDiskChanged takes why the data files cannot be written, or nothing once they can.
func (c *Core) DataDiskChanged(now int64, problem string) {
	c.now, c.disk.data, c.stirred = now, problem, true
	c.wake(now)
}

// Saved takes the outcome of a save. After a failure the save is asked for again and again.
func (c *Core) Saved(problem string) {
	if problem != "" {
		c.saveSoon()
	}
	if problem != c.disk.file {
		c.disk.file = problem
		c.changed()
		c.wake(c.now)
	}
}

// SavePending says that a save which nothing waits for is under way, so that it is asked for again.
func (c *Core) SavePending() { c.saveSoon() }

// WithoutPromises returns the sends that may leave though the state is not on disk. A vote for an
// ordered failover may: at worst two masters take one epoch, as they can by TAKEOVER.
func (out Output) WithoutPromises() []Send {
	return slices.DeleteFunc(out.Sends, func(send Send) bool {
		return send.Message.Kind == pb.ClusterKind_CLUSTER_KIND_VOTE && !send.Message.Forced
	})
}

// describeDisk gives a master's disk a node timeout to recover.
func (c *Core) describeDisk() {
	graceMs := int64(0)
	if c.me.isMaster() {
		graceMs = c.config.TimeoutMs
	}
	failing := c.lasted(&c.disk.failingAt, c.disk.failing(), graceMs)
	if failing == c.me.DiskFailing {
		return
	}
	if failing && c.me.isMaster() {
		c.notice("This master's disk has been failing for %d ms. It asks for a replica to take over.", c.now-c.disk.failingAt)
	}
	c.editLightly(func(own *pb.ClusterNode) { own.DiskFailing = failing })
}

// relieve has the fit replicas of a master with a failing disk try in turn to take over.
func (c *Core) relieve() {
	master := c.master()
	if c.handover.relieves && c.disk.failing() {
		c.handover = handover{}
		c.changed()
	}
	needed := master != nil && master.DiskFailing && master.isMaster() && !master.failing()
	if !needed {
		c.disk.masterFailingAt = 0
		return
	}
	ahead := int64(0)
	for _, n := range c.list {
		if c.isSibling(n) && n.Id < c.me.Id && !n.failing() && !n.NoFailover && !n.Loading && !n.DiskFailing {
			ahead++
		}
	}
	fit := c.local.status.LinkUp && c.obstacle(master) == "" && !c.config.Reluctant && (!c.governed() || c.checkMayReplace() == nil)
	if c.lasted(&c.disk.masterFailingAt, true, ahead*2*handoverMs) && fit && c.handover.endAt == 0 {
		c.notice("The master's disk is failing, so this replica sets out to replace it.")
		c.disk.masterFailingAt = c.now + reliefPauseMs
		c.handover = handover{stamp: c.now, endAt: c.now + handoverMs, relieves: true}
		c.changed()
	}
}
