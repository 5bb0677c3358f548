package failover

import (
	"fmt"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/understudy-db/understudy/actors/sentinel/internal/terms"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// gossiped vets a message that has come straight from a peer, as the monitor does those that come by RESP.
func (c *Core) gossiped(message *pb.SentinelMessage) {
	if message == nil || c.view == nil {
		return
	}
	ask, report := message.GetAsk(), message.GetReport()
	if ask != nil {
		valid := ask.Candidate == message.From && terms.ValidEpoch(ask.Epoch)
		if valid && terms.Same(ask.Master, c.view.Master.Address) {
			c.peerMessage(message)
		} else {
			c.toMonitor(message) // which may know the master by that name, or must tell the peer of a switch
		}
		return
	}
	if c.peerWithID(message.From).GetVoter() && terms.ValidVote(report.GetVote()) {
		c.peerMessage(message)
	}
}

func (c *Core) peerMessage(message *pb.SentinelMessage) {
	switch body := message.Body.(type) {
	case *pb.SentinelMessage_Ask:
		c.considerCandidate(message, body.Ask)
	case *pb.SentinelMessage_Report:
		c.noteVote(message.From, body.Report.Vote)
		c.countReport(message.From, body.Report)
	case *pb.SentinelMessage_Claim:
		if body.Claim.ConfigEpoch == c.view.GetConfigEpoch() {
			c.heldUntil = c.now + min(body.Claim.HoldMs, pauseMs)
		}
	}
}

func (c *Core) noteVote(id string, vote *pb.SentinelVote) {
	c.heardEpoch = max(c.heardEpoch, vote.GetEpoch())
	peer, known := c.peerWithID(id), c.peerVotes[id]
	if peer == nil || vote.GetLeader() == "" || vote.Epoch < known.GetEpoch() || proto.Equal(vote, known) {
		return
	}
	// The map is shared once it has been sent, so it is replaced. That also drops peers that have gone.
	votes := map[string]*pb.SentinelVote{}
	for other, theirs := range c.peerVotes {
		if c.peerWithID(other) != nil {
			votes[other] = theirs
		}
	}
	votes[id] = vote
	c.peerVotes = votes
	who := terms.DescribePeer(c.watch, id, peer.Address, c.eventMaster())
	c.notice("+vote-report", fmt.Sprintf("%s voted for %s %d", who, vote.Leader, vote.Epoch))
}

func (c *Core) peerWithID(id string) *pb.SentinelInstance {
	for _, peer := range c.view.GetPeers() {
		if peer.Id == id {
			return peer
		}
	}
	return nil
}

func (c *Core) gossips(id string) bool { return slices.Contains(c.watch.Members, id) }

// toPeer sends by gossip, or to the RESP client whose request the message answers.
func (c *Core) toPeer(message *pb.SentinelMessage) {
	message.Master = c.watch.Name
	if message.Request != 0 {
		c.toSentinel(message)
	} else {
		c.out.Peers = append(c.out.Peers, message)
	}
}

// claim asks the peers to start no failover of their own while this one changes the servers.
func (c *Core) claim() {
	claim := &pb.SentinelClaim{ConfigEpoch: c.view.ConfigEpoch, HoldMs: pauseMs}
	for _, peer := range c.view.Peers {
		if peer.Voter && c.gossips(peer.Id) {
			c.toPeer(&pb.SentinelMessage{To: peer.Id, Body: &pb.SentinelMessage_Claim{Claim: claim}})
		}
	}
}
