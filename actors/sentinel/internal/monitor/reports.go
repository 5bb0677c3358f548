package monitor

import (
	"cmp"
	"strconv"

	"github.com/understudy-db/understudy/actors/sentinel/internal/terms"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const (
	// A report holds for this many ask periods.
	reportLifetime = 5
	// minAskGapMs keeps two sentinels that prompt each other from doing so without pause.
	minAskGapMs = 10
	// gossipPatienceMs is how long a question by gossip may go unanswered before RESP is tried too.
	gossipPatienceMs = 200
)

// peerMessage takes a message from a peer, from a RESP client, or from the coordinator for a peer
// that gossip may not reach. Votes pass through here only by RESP, or from an earlier release.
func (c *Core) peerMessage(message *pb.SentinelMessage) {
	hello := message.GetHello()
	if hello != nil {
		if terms.ValidHello(hello) && (message.From == "" || message.From == hello.Id) {
			c.heard(hello, message.From != "")
		}
		return
	}
	if message.From == "" && message.Request == 0 {
		c.sendToPeers(message)
		return
	}
	sender := c.peerWithID(message.From)
	ask := message.GetAsk()
	if ask != nil {
		c.asked(message, ask, sender)
	}
	if sender == nil || !sender.voter {
		return
	}
	switch body := message.Body.(type) {
	case *pb.SentinelMessage_Report:
		sender.silentSince = 0
		c.reported(sender, body.Report)
	case *pb.SentinelMessage_Claim:
		c.toFailover(message)
	case *pb.SentinelMessage_Forget:
		c.forgetHeard(sender, body.Forget)
	}
}

func (c *Core) sendToPeers(message *pb.SentinelMessage) {
	ask := message.GetAsk()
	if ask != nil {
		c.raiseEpoch(ask.Epoch)
	}
	for _, member := range c.peers {
		switch {
		case !member.voter || message.To != "" && message.To != member.id:
		case message.GetAsk() != nil:
			c.ask(member, message.GetAsk())
		case c.gossips(member):
			c.toPeer(&pb.SentinelMessage{To: member.id, Body: message.Body})
		}
	}
}

func (c *Core) ask(member *instance, ask *pb.SentinelAsk) {
	member.askedAt = c.now
	if c.gossips(member) {
		c.toPeer(&pb.SentinelMessage{To: member.id, Body: &pb.SentinelMessage_Ask{Ask: ask}})
		member.silentSince = cmp.Or(member.silentSince, c.now)
		if c.now-member.silentSince < gossipPatienceMs {
			return
		}
	}
	if !c.trustsLink(member) {
		return
	}
	sent := call{purpose: forAsk, at: ask.AskedAt}
	if ask.Candidate != "" {
		sent.epoch = ask.Epoch
	}
	c.send(member, commandLink, sent, "SENTINEL", "is-master-down-by-addr", terms.Shown(c.watch.Globals, ask.Master),
		strconv.FormatInt(ask.Master.Port, 10), strconv.FormatInt(ask.Epoch, 10), cmp.Or(ask.Candidate, "*"))
}

func (c *Core) askAnswered(member *instance, sent call, reply *pb.SentinelLinkEvent) {
	if len(reply.Items) != 3 {
		return
	}
	report := &pb.SentinelReport{AskedAt: sent.at, AskedEpoch: sent.epoch, Down: reply.Items[0] == "1"}
	if reply.Items[1] != "*" {
		report.Vote = &pb.SentinelVote{Leader: reply.Items[1], Epoch: number(reply.Items[2])}
	}
	c.reported(member, report)
}

// askPeers asks each peer whether the master is down, for as long as it seems so here.
func (c *Core) askPeers() {
	period := c.watch.Periods.Ask
	for _, member := range c.peers {
		if member.seesDown && (!c.master.isDown() || c.alarm.Due(member.reportedAt+reportLifetime*period)) {
			member.seesDown, c.changed = false, true
		}
		if !c.master.isDown() || !member.voter || c.tiltSince != 0 {
			continue
		}
		// Peers reach the same verdict within moments, so at first they are asked more often.
		gapMs := period
		if !member.seesDown && c.now-c.master.downSince < 2*period {
			gapMs = max(period/10, minAskGapMs)
		}
		if member.prompted && !member.seesDown {
			gapMs = minAskGapMs
		}
		if member.askedAt < c.master.downSince || c.alarm.Due(member.askedAt+gapMs) {
			member.prompted = false
			c.ask(member, &pb.SentinelAsk{AskedAt: c.now, Master: c.master.address, Epoch: c.currentEpoch})
			c.alarm.Due(c.now + max(period/10, minAskGapMs))
		}
	}
}

// asked answers a peer. A request for a vote goes on to the coordinator, which holds the vote.
func (c *Core) asked(message *pb.SentinelMessage, ask *pb.SentinelAsk, sender *instance) {
	about := c.locate(ask.Master)
	ours := terms.Same(c.master.address, about) || terms.Same(c.master.address, ask.Master)
	if ours && c.master.isDown() {
		// Whoever asks has just found the master down, so a question now gets a yes.
		for _, member := range c.peers {
			member.prompted = member.prompted || sender == nil || member == sender
		}
	}
	mayVote := message.From == ask.Candidate || message.From == "" && c.watch.Trust != pb.SentinelTrust_SENTINEL_TRUST_KEY
	if ours && mayVote && terms.IsID(ask.Candidate) && terms.ValidEpoch(ask.Epoch) {
		c.raiseEpoch(ask.Epoch)
		c.toFailover(message)
		return
	}
	report := &pb.SentinelReport{AskedAt: ask.AskedAt, Down: ours && c.master.isDown() && c.tiltSince == 0}
	if ask.Candidate != "" {
		report.AskedEpoch = ask.Epoch
	}
	c.toPeer(&pb.SentinelMessage{To: message.From, Request: message.Request, Body: &pb.SentinelMessage_Report{Report: report}})
	if !ours && sender != nil {
		c.gossipedAt = min(c.gossipedAt, c.now+gossipPatienceMs-c.watch.Periods.Publish) // it has missed a switch
	}
}

func (c *Core) reported(member *instance, report *pb.SentinelReport) {
	if report.AskedAt > c.now || !terms.ValidVote(report.Vote) {
		return
	}
	// Only the answer to a question from this spell of trouble says anything about it.
	if c.master.isDown() && report.AskedAt >= max(c.master.downSince, member.reportedAt) {
		member.reportedAt = report.AskedAt
		if report.Down != member.seesDown {
			member.seesDown, c.changed = report.Down, true
			if report.Down {
				c.notice("+sdown-report", c.describe(member))
			} else {
				c.notice("-sdown-report", c.describe(member))
			}
		}
	}
	if report.AskedEpoch != 0 {
		c.toFailover(&pb.SentinelMessage{From: member.id, Body: &pb.SentinelMessage_Report{Report: report}})
	}
}
