package core

import (
	"time"

	"github.com/understudy-db/understudy/actors/internal/position"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// seekAfter gives the sentinels time to reach a replica that is where they expect it.
const seekAfter = 4 * time.Second

// seek is how a watched replica finds its group from an address that the sentinels do not know.
// They learn of replicas only from the master, so one that was pointed at a former master would be
// lost for good. It asks the sentinels that it remembers, one a second, and while their master is
// down it tells them where it is.
type seek struct {
	// over says that the sentinels know this process, or that it has been told whom to follow.
	over bool
	// reached says that one of them does.
	reached   bool
	startedAt time.Duration
	questions int
}

func (c *Core) hasMaster() bool { return c.upstream.stage >= syncing && !c.upstream.master.Replica }

func (c *Core) seeksMaster() bool {
	return !c.seek.over && c.isReplica() && !c.hasMaster() && c.memory.hasSentinels() && c.since(c.seek.startedAt) >= seekAfter
}

func (c *Core) seekMaster() {
	// The sentinel that it has told of itself does not tell the others.
	foundUnasked := c.seek.questions == 0
	if c.seek.reached && (foundUnasked || c.hasMaster()) {
		c.seek.over = true
	}
	if !c.seeksMaster() {
		return
	}
	sentinel := c.memory.sentinels[c.seek.questions%len(c.memory.sentinels)]
	c.seek.questions++
	c.host.Send(peersPath, &pb.PeerQuestion{Address: sentinel.address, MasterName: c.memory.masterName, Introduces: true})
}

// masterNamed only says where to try. The position rule still decides whether the data is taken.
func (c *Core) masterNamed(answer *pb.PeerAnswer) {
	host, port, valid := splitAddress(answer.Master)
	if !answer.Sentinel || !valid || !c.seeksMaster() || answer.Master == c.upstream.address() {
		return
	}
	furthest, err := position.Parse(answer.Position)
	if err == nil && position.Compare(c.position(), furthest.Position).Verdict == position.Foreign {
		return
	}
	c.notice("No sentinel has found this replica, so it follows %s, which the sentinel at %s names as the master.", answer.Master, answer.Address)
	c.once().RewritesConfig = true
	c.follow(host, port, pb.Trust_TRUST_AUTOMATIC)
}
