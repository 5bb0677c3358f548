package core

import pb "github.com/understudy-db/understudy/proto/understudy/v1"

// StepDown asks the replica that is furthest along to run a manual failover. If the request is lost or the failover
// fails, the master stops as it would have without asking.
func (c *Core) StepDown(now int64) {
	c.now = now
	var best *node
	for _, n := range c.nodes {
		fit := n.MasterId == c.me.Id && n.failedAt == 0 && !n.suspected && !n.NoFailover && !n.Loading && !n.DiskFailing &&
			n.Voter.GetGroup() == c.me.Voter.GetGroup()
		if fit && (best == nil || n.offset > best.offset || n.offset == best.offset && n.Id < best.Id) {
			best = n
		}
	}
	if best != nil {
		request := c.message(pb.ClusterKind_CLUSTER_KIND_UPDATE, c.me.ClusterNode)
		request.StepsDown = true
		c.send(best, request)
	}
}

func (c *Core) succeed(leaving *node) {
	if leaving != c.master() || c.handover.hurried() {
		return
	}
	c.changed()
	err := c.failOver(pb.ClusterVerb_CLUSTER_VERB_FAILOVER)
	if err != nil {
		c.notice("The master is stopping, but this replica cannot take over: %v", err)
	}
}
