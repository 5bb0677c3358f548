package monitor

import (
	"slices"

	"github.com/understudy-db/understudy/actors/internal/position"
	"github.com/understudy-db/understudy/actors/sentinel/internal/terms"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// instance is a server or another sentinel.
type instance struct {
	address *pb.SentinelAddress
	links   [linkKinds]link

	waitingSince int64 // since the first unanswered PING, or the loss of the link
	reprieves    int   // times that wait has been extended
	pingedAt     int64
	replyAt      int64
	goodReplyAt  int64
	downSince    int64
	recoveredAt  int64
	announcedAt  int64
	hiddenSince  int64

	server
	peer
}

// server is what only a master or a replica has.
type server struct {
	info           *pb.SentinelServerInfo
	infoLink       uint64 // the connection that info came over
	infoAskedAt    int64
	report         position.Report
	placed         bool   // info had a position, which is report
	node           string // the id of the group's server that was last here
	volatile       bool   // that server keeps no files
	linkedAt       int64  // when it was last seen in sync
	displaced      bool   // its name's last answer is another server's address
	reportsReplica bool
	roleSince      int64
	upstreamSince  int64 // since when it has named the master that it names now
	follows        bool
	detached       bool
	deposed        bool // it was the master, and has not been seen as a replica since
	correctedAt    int64
	stranger       bool // the log has said that it belongs to another group
	loading        bool // its last PING said so
}

// peer is what only a sentinel has.
type peer struct {
	id          string
	voter       bool
	mayGossip   bool
	replaced    bool // another sentinel answers at its address
	helloAt     int64
	configEpoch int64 // in its last hello
	askedAt     int64
	silentSince int64 // since the first question by gossip that it has not answered
	reportedAt  int64 // when the question behind its last report was asked
	seesDown    bool
	proposedAt  int64 // when forgetting it was last proposed
	prompted    bool  // it has asked us, so it is worth asking back at once
	vote        *pb.SentinelVote
	lineage     string // in its last hello by gossip
	// dissent is the master that it names, while neither of us can convince the other.
	dissent      *pb.SentinelAddress
	dissentSince int64
}

func (i *instance) isPeer() bool { return i.id != "" }

func (i *instance) isDown() bool { return i.downSince != 0 }

func (i *instance) connected() bool { return i.links[commandLink].open }

func (c *Core) newInstance(address *pb.SentinelAddress) *instance {
	return &instance{
		address: address, waitingSince: c.now, replyAt: c.now, goodReplyAt: c.now,
		server: server{reportsReplica: true, roleSince: c.now, upstreamSince: c.now},
	}
}

func (c *Core) newPeer(id string, address *pb.SentinelAddress) *instance {
	member := c.newInstance(address)
	member.peer = peer{id: id, helloAt: c.now, configEpoch: -1}
	return member
}

func (c *Core) replicaAt(address *pb.SentinelAddress) *instance {
	for _, replica := range c.replicas {
		if terms.Same(replica.address, address) {
			return replica
		}
	}
	return nil
}

func (c *Core) serverAt(address *pb.SentinelAddress) *instance {
	if terms.Same(c.master.address, address) {
		return c.master
	}
	return c.replicaAt(address)
}

func (c *Core) peerWithID(id string) *instance {
	for _, member := range c.peers {
		if member.id == id {
			return member
		}
	}
	return nil
}

// drop leaves the old slices as they were, so a loop over them may call it.
func (c *Core) drop(member *instance) {
	c.hangUpAll(member)
	is := func(other *instance) bool { return other == member }
	c.replicas = slices.DeleteFunc(slices.Clone(c.replicas), is)
	c.peers = slices.DeleteFunc(slices.Clone(c.peers), is)
	c.changed = true
	c.unsaved = c.unsaved || member.voter || !member.isPeer()
}

// Long enough for five hellos, so that only the absent are dropped.
func (c *Core) unseenLimitMs() int64 { return 5 * c.watch.Periods.Publish }

// reset hides the replicas and peers instead of dropping them at once. Until they have had time
// to be seen again, the replicas can still be promoted and the peers still count as voters.
func (c *Core) reset() {
	const relearnMs = 250
	for member := range c.everyone {
		if member != c.master {
			member.hiddenSince = c.now
		}
		member.infoAskedAt = min(member.infoAskedAt, c.now+relearnMs-c.infoPeriodMs(member))
	}
	c.master.infoAskedAt = c.now + relearnMs - c.infoPeriodMs(c.master)
	c.changed = true
	c.warn("+reset-master", c.describe(c.master))
}

func (c *Core) reveal(member *instance) {
	if member.hiddenSince == 0 {
		return
	}
	member.hiddenSince, c.changed = 0, true
	if member.isPeer() {
		c.notice("+sentinel", c.describe(member))
	} else {
		c.notice("+slave", c.describe(member))
	}
}

func (c *Core) dropUnseen() {
	for member := range c.everyone {
		if member.hiddenSince == 0 {
			continue
		}
		// Only a working master can say that a replica is no longer its own.
		if !member.isPeer() && (c.master.isDown() || c.master.info.GetAskedAt() <= member.hiddenSince) {
			if c.master.isDown() && member.follows && !member.isDown() {
				c.reveal(member)
			}
			continue
		}
		if c.alarm.Due(member.hiddenSince + c.unseenLimitMs()) {
			c.drop(member)
		}
	}
}
