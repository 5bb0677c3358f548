package monitor

import (
	"fmt"
	"slices"

	"github.com/understudy-db/understudy/actors/sentinel/internal/terms"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const (
	proposalMs      = 3000
	proposalRetryMs = 500
	maxForgotten    = 8
)

// proposal is an attempt to drop one voter. It takes a majority of the voters as they stand, so a
// cut-off minority cannot shrink the set until it is a majority.
type proposal struct {
	target  *instance
	request uint64 // zero when forget-after made it
	at      int64
	sentAt  int64
	agreed  []string
}

func (c *Core) voters() int {
	voters := 1
	for _, member := range c.peers {
		if member.voter {
			voters++
		}
	}
	return voters
}

// forceForget drops voters on an operator's word, all of them or none.
func (c *Core) forceForget(ids []string) (failure string) {
	for _, id := range ids {
		target := c.peerWithID(id)
		switch {
		case target == nil || !target.voter:
			return "ERR No such sentinel with that id"
		case !target.isDown():
			return "ERR That sentinel is not down"
		}
	}
	for _, target := range c.peers {
		if slices.Contains(ids, target.id) {
			c.forget(target, "by an operator")
		}
	}
	return ""
}

func (c *Core) requestForget(request *pb.SentinelRequest) {
	answer := &pb.SentinelAnswer{Request: request.Request}
	switch target := c.peerWithID(request.Peer); {
	case len(request.ForcedPeers) > 0:
		answer.Error = c.forceForget(request.ForcedPeers)
	case target == nil || !target.voter:
		answer.Error = "ERR No such sentinel with that id"
	case !target.isDown():
		answer.Error = "ERR That sentinel is not down"
	case c.proposal != nil:
		answer.Error = "INPROG Another sentinel is being forgotten"
	default:
		c.proposal = &proposal{target: target, request: request.Request, at: c.now}
		return
	}
	c.toSentinel(answer)
}

func (c *Core) proposeOverdue() {
	after := c.watch.Options.ForgetAfterMs
	for _, member := range c.peers {
		if after > 0 && member.voter && member.isDown() && c.alarm.Due(max(member.downSince, member.helloAt, member.proposedAt)+after) {
			member.proposedAt = c.now
			c.proposal = &proposal{target: member, at: c.now}
			return
		}
	}
}

func (c *Core) pursueProposal() {
	if c.proposal == nil && c.tiltSince == 0 {
		c.proposeOverdue()
	}
	p := c.proposal
	if p == nil {
		return
	}
	answer := &pb.SentinelAnswer{Request: p.request}
	switch needed := terms.Majority(c.voters()); {
	case !slices.Contains(c.peers, p.target):
	case !p.target.isDown():
		answer.Error = "ERR That sentinel is not down"
	case 1+len(p.agreed) >= needed:
		c.forget(p.target, "by majority")
	case c.alarm.Due(p.at + proposalMs):
		answer.Error = fmt.Sprintf("NOQUORUM Only %d of the %d sentinels needed agreed to forget it", 1+len(p.agreed), needed)
	default:
		if c.alarm.Due(p.sentAt + proposalRetryMs) {
			p.sentAt = c.now
			c.alarm.Due(c.now + proposalRetryMs)
			c.sendToPeers(&pb.SentinelMessage{Body: &pb.SentinelMessage_Forget{Forget: &pb.SentinelForget{Peer: p.target.id, ProposedAt: p.at}}})
		}
		return
	}
	c.proposal = nil
	if p.request != 0 {
		c.toSentinel(answer)
	}
}

func (c *Core) forgetHeard(sender *instance, message *pb.SentinelForget) {
	if message.Agreed {
		p := c.proposal
		if p != nil && p.target.id == message.Peer && p.at == message.ProposedAt && !slices.Contains(p.agreed, sender.id) {
			p.agreed = append(p.agreed, sender.id)
		}
		return
	}
	target := c.peerWithID(message.Peer)
	if message.Peer != c.watch.SentinelId && (target == nil || target.isDown()) {
		agreement := &pb.SentinelForget{Peer: message.Peer, ProposedAt: message.ProposedAt, Agreed: true}
		c.sendToPeers(&pb.SentinelMessage{To: sender.id, Body: &pb.SentinelMessage_Forget{Forget: agreement}})
	}
}

// forget drops a voter. Hellos carry the decision from then on, to peers that missed it too.
func (c *Core) forget(target *instance, how string) {
	c.warn("-sentinel", c.describe(target)+" #forgotten "+how)
	c.drop(target)
	c.forgotten = slices.Concat(c.forgotten[max(len(c.forgotten)-maxForgotten+1, 0):], []string{target.id})
	c.gossipedAt = 0
}

func (c *Core) heedForgotten(ids []string) {
	for _, id := range ids {
		target := c.peerWithID(id)
		if target != nil && target.voter && target.isDown() {
			c.forget(target, "by majority")
		}
	}
}
