package core

import (
	"google.golang.org/protobuf/proto"

	"github.com/understudy-db/understudy/actors/internal/tree"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// voter is what the quorum actor has said. It decides who leads and who may be followed.
type voter struct {
	report *pb.VoterReport
	// status is the one that the present attempt began with.
	status string
	// shared is how much of the stream may have been acknowledged, as of that attempt.
	shared int64
	// loaded waits for the first report, and early has the orders that came before the data.
	loaded *pb.DataLoaded
	early  []proto.Message
	leads  bool
	// terms counts the orders that end a term.
	terms int
}

func (v *voter) identified() bool { return v != nil && v.report != nil }

func (c *Core) dispatchVoter(message proto.Message) {
	v, u := c.voter, &c.upstream
	if v == nil {
		return
	}
	switch message := message.(type) {
	case *pb.VoterReport:
		v.report, c.dataset.stamp.Node = message, message.Node
		data := v.loaded
		if data != nil {
			v.loaded = nil
			c.loaded(data)
		}
	case *pb.VoterHangUp, *pb.VoterStand, *pb.VoterLead:
		v.early = append(v.early, message)
		c.catchUpWithVoter()
	case *pb.VoterFollow:
		c.voterFollows(message)
	case *pb.VoterStatus:
		if u.is(message.Session) {
			v.status = message.Status
			c.dial(message.Status)
		}
	case *pb.VoterVerdict:
		if u.is(message.Session) {
			c.vetted(message)
		}
	}
}

func (c *Core) catchUpWithVoter() {
	if c.voter == nil || !c.dataset.loaded {
		return
	}
	orders := c.voter.early
	c.voter.early = nil
	for _, order := range orders {
		switch order := order.(type) {
		case *pb.VoterHangUp:
			c.voterHangsUp(order.Id)
		case *pb.VoterStand:
			c.voterStands(order.Id)
		case *pb.VoterLead:
			c.voterLeads(order)
		}
	}
}

// confirmToVoter answers an order once the keyspace has carried it out.
func (c *Core) confirmToVoter(id uint64) {
	c.settle(func(done *pb.StreamSettled) {
		c.host.Send(tree.Quorum, &pb.VoterSettled{Id: id, Point: done.Point, Watched: c.watched()})
	})
}

// voterStands lets a master that has restarted go on asking its peers whether it has been replaced.
func (c *Core) voterStands(id uint64) {
	c.stopLeading()
	if !c.isReplica() {
		c.confirmToVoter(id)
		return
	}
	c.becomeMaster(func(bool) { c.confirmToVoter(id) })
}

func (c *Core) voterHangsUp(id uint64) {
	c.stopLeading()
	if c.isReplica() && c.upstream.haltedAt == "" {
		c.hangUp()
		c.connectAfter(firstRetryDelay)
	}
	c.confirmToVoter(id)
}

func (c *Core) voterFollows(order *pb.VoterFollow) {
	host, port := order.Host, order.Port
	peer := c.peers[order.Connection]
	if peer != nil {
		host, port = peer.host, peer.port
	}
	if plausibleHost(host) && port > 0 && port <= maxPort {
		c.follow(host, port, pb.Trust_TRUST_AUTOMATIC)
	}
}

func (c *Core) stopLeading() {
	v := c.voter
	v.terms++
	if v.leads {
		v.leads = false
		c.disconnectReplicas()
		c.once().ClosesClients = !c.settings.Cluster.Enabled
	}
}

func (c *Core) voterLeads(order *pb.VoterLead) {
	v := c.voter
	c.stopLeading()
	term := v.terms
	c.becomeMaster(func(promoted bool) {
		// A later order may have ended the term before it began.
		if promoted && v.terms == term {
			d := &c.dataset
			d.heardEpoch = max(d.heardEpoch, max(order.Epoch, 1)-1)
			c.claimAuthority()
			c.ensureBacklog()
			v.leads = true
		}
		c.confirmToVoter(order.Id)
	})
}

func (c *Core) vetted(verdict *pb.VoterVerdict) {
	u := &c.upstream
	staged := u.incoming.staged != nil
	switch {
	case verdict.Accepted && staged:
		c.acceptLoad()
	case verdict.Accepted:
		c.voter.shared = verdict.SharedOffset
		c.takeOffer()
	case staged:
		c.loadFailed(verdict.Reason)
	default:
		if verdict.RetrySoon {
			// An election takes a few greetings, and clients wait for it.
			u.retryDelay = min(u.retryDelay, 2*firstRetryDelay)
		}
		c.refuse(refusal{reason: verdict.Reason, wayOut: verdict.WayOut})
		c.linkLost("")
	}
}
