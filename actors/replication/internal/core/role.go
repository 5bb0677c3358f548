package core

import (
	"fmt"

	"github.com/understudy-db/understudy/actors/internal/tree"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// isReplica is false for a master that only copies its data back from a replica.
func (c *Core) isReplica() bool { return c.upstream.host != "" && !c.upstream.reclaims }

// follow makes the server a replica of another. Unless an operator has chosen that, a master closes
// its clients' connections so that they look for the new one. In a cluster, MOVED tells them instead.
func (c *Core) follow(host string, port int64, trust pb.Trust) {
	if !c.isReplica() {
		c.once().ClosesClients = (trust == pb.Trust_TRUST_AUTOMATIC || c.voter != nil) && !c.settings.Cluster.Enabled
	}
	if c.voter != nil {
		c.voter.leads = false
		c.host.Send(tree.Quorum, &pb.VoterDemoted{})
	}
	c.stopAsking()
	c.hangUp()
	c.upstream.aim(host, port, trust)
	c.connect()
}

// becomeMaster stops the stream, takes the role once it stands still, and calls then with whether it
// did. It does not if the server has been told to follow somebody meanwhile.
func (c *Core) becomeMaster(then func(promoted bool)) {
	u := &c.upstream
	c.hangUp()
	u.promotions++
	aims := u.aims
	c.settle(func(done *pb.StreamSettled) {
		u.promotions--
		if u.aims != aims && u.host != "" {
			c.connect()
			then(false)
			return
		}
		if c.isReplica() {
			c.noteOrphaned(done.MasterHeardAtMs)
		}
		// A voter that stands again after a restart may have been replaced, and goes on asking.
		if c.voter == nil || c.isReplica() {
			c.stopAsking()
		}
		u.aim("", 0, pb.Trust_TRUST_AUTOMATIC)
		u.downAtMs = 0
		then(true)
	})
}

// promote makes the server the master of a new epoch. Its former master's replicas can resume from it.
func (c *Core) promote(then func()) {
	c.becomeMaster(func(promoted bool) {
		if promoted && c.dataset.loaded {
			c.claimAuthority()
			c.notice("This server is the master, at epoch %d.", c.dataset.position.Epoch)
		}
		then()
	})
}

func (c *Core) roleRequested(request *pb.RoleRequest) {
	done := func() { c.orders.lastRoleRequest = max(c.orders.lastRoleRequest, request.Id) }
	switch {
	case request.Host != "":
		c.follow(request.Host, request.Port, request.Trust)
		done()
	case c.voter == nil:
		c.promote(done)
	case c.isReplica():
		// Only a term gives a voter's data an epoch, and lets its stream go on.
		c.becomeMaster(func(bool) { done() })
	default:
		done()
	}
}

// leadCommand is the way out for a master that gives way.
func (c *Core) leadCommand() string {
	if c.settings.Cluster.Enabled {
		return "REPLCONF accept-loss lead"
	}
	return "REPLICAOF NO ONE"
}

// followCommand is the way out for a replica that refuses its master.
func (c *Core) followCommand() string {
	if c.settings.Cluster.Enabled {
		return "REPLCONF accept-loss follow"
	}
	return fmt.Sprintf("REPLICAOF %s %d", c.upstream.host, c.upstream.port)
}
