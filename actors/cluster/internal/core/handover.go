package core

import (
	"cmp"

	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// handoverMs bounds a manual failover. The master pauses for twice as long, so that it cannot
// take writes again while the replica may still win.
const handoverMs = 5000

// handover is a manual failover, on either side.
type handover struct {
	// stamp names it, and endAt is zero when there is none.
	stamp, endAt int64

	// The master's side: whom it has paused for.
	successor *node

	// The replica's side. It is ready to stand once it has reached the paused master's offset.
	askAt         int64
	paused, ready bool
	offset        int64
	// relieves says that the master's disk has asked for it, and no operator.
	relieves bool
}

// hurried reports that an operator is waiting, so the replica need not wait its turn.
func (h *handover) hurried() bool { return h.endAt != 0 }

func (c *Core) failOver(verb pb.ClusterVerb) error {
	master := c.master()
	switch {
	case master == nil:
		return Refusal("You should send CLUSTER FAILOVER to a replica")
	case verb == pb.ClusterVerb_CLUSTER_VERB_FAILOVER && (master.failedAt != 0 || master.suspected):
		return Refusal("Master is down or failed, please use CLUSTER FAILOVER FORCE")
	case c.governed():
		return c.failOverByVoters(verb)
	case verb == pb.ClusterVerb_CLUSTER_VERB_FAILOVER_TAKEOVER:
		c.notice("CLUSTER FAILOVER TAKEOVER: this node takes its master's slots without a vote.")
		c.promote(c.currentEpoch + 1)
	default:
		c.notice("CLUSTER FAILOVER: this replica sets out to replace its master.")
		c.election = election{}
		c.handover = handover{stamp: c.now, endAt: c.now + handoverMs, ready: verb == pb.ClusterVerb_CLUSTER_VERB_FAILOVER_FORCE}
	}
	return nil
}

// failOverByVoters takes TAKEOVER for FORCE, since neither needs the other masters here.
func (c *Core) failOverByVoters(verb pb.ClusterVerb) error {
	err := c.checkMayReplace()
	if err != nil {
		return err
	}
	c.notice("CLUSTER FAILOVER: this replica asks the shard's voters to make it the master.")
	c.handover = handover{stamp: c.now, endAt: c.now + handoverMs, ready: verb != pb.ClusterVerb_CLUSTER_VERB_FAILOVER}
	c.shard.campaign.insistUntil, c.shard.campaign.noteAt = c.handover.endAt, 0
	return nil
}

func (c *Core) tendHandover() {
	h, status := &c.handover, c.local.status
	switch {
	case h.endAt == 0 || h.ready && !c.due(h.endAt):
	case c.due(h.endAt):
		c.notice("CLUSTER FAILOVER did not finish in time, and the roles stay as they were.")
		*h = handover{}
		c.changed()
	case h.successor != nil:
	case h.paused:
		h.ready = status.Offset >= h.offset && status.LinkUp && !c.local.adopting
		if h.ready {
			c.notice("This replica has every write of its paused master, and stands for election.")
		}
	case c.due(h.askAt):
		h.askAt = c.now + beatMs
		c.wake(h.askAt)
		request := c.message(pb.ClusterKind_CLUSTER_KIND_PAUSE_REQUEST, c.me.ClusterNode)
		request.Stamp = h.stamp
		c.send(c.master(), request)
	}
}

func (c *Core) pauseFor(replica *node, request *pb.ClusterMessage) {
	h := &c.handover
	if replica.MasterId != c.me.Id || !c.me.needsHeir() && c.me.Voter == nil {
		return
	}
	if h.successor != replica || h.stamp != request.Stamp {
		c.notice("Pausing writes, so that the replica %s can take over.", replica.label())
		*h = handover{stamp: request.Stamp, endAt: c.now + 2*handoverMs, successor: replica}
		c.changed()
	}
	c.confirmPause()
}

// confirmPause gives the replica the final offset, once the keyspace says that it has paused. Under
// durability quorum the last writes must commit first, or their clients would get no answer.
func (c *Core) confirmPause() {
	h := &c.handover
	if h.successor == nil || c.local.status.Pause != h.stamp {
		return
	}
	h.offset = cmp.Or(h.offset, c.local.status.Offset)
	if !c.shard.status.Leading || c.shard.report.Commit >= h.offset {
		paused := c.message(pb.ClusterKind_CLUSTER_KIND_PAUSED)
		paused.Stamp = h.stamp
		c.send(h.successor, paused)
	}
}

func (c *Core) takePausedOffset(from *node, paused *pb.ClusterMessage) {
	h := &c.handover
	if from == c.master() && h.endAt != 0 && paused.Stamp == h.stamp && !h.paused {
		h.paused, h.offset = true, paused.Offset
		c.changed()
	}
}
