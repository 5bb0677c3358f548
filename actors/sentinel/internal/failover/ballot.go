package failover

import (
	"fmt"

	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const maxWaitingReplies = 256

// ballot is this sentinel's vote. A vote is told to nobody, and counts for nothing here, until
// it is on disk: a sentinel that restarted and forgot it could give a second in the same epoch.
type ballot struct {
	vote        *pb.SentinelVote
	storedEpoch int64
	waiting     []*pb.SentinelMessage // requests to answer once the vote is stored
}

func (b *ballot) isStored() bool { return b.storedEpoch == b.vote.GetEpoch() }

func (c *Core) currentEpoch() int64 {
	return max(c.view.GetCurrentEpoch(), c.vote.GetEpoch(), c.heardEpoch)
}

func (c *Core) cast(epoch int64, leader string) {
	c.vote = &pb.SentinelVote{Epoch: epoch, Leader: leader}
	save := &pb.SentinelSave{Watch: c.watch.Watch, Master: c.watch.Name, Vote: c.vote}
	c.out.Store = append(c.out.Store, save)
	c.toSentinel(save)
}

// considerCandidate gives the vote of an epoch to the first who asks for it.
func (c *Core) considerCandidate(message *pb.SentinelMessage, ask *pb.SentinelAsk) {
	c.heardEpoch = max(c.heardEpoch, ask.Epoch)
	// A leader at work does not help to elect a rival.
	leading := c.phase() != idle && c.phase() != electing && c.phase() != repointing
	if c.view != nil && !leading && ask.Epoch > c.vote.GetEpoch() && ask.Epoch >= c.currentEpoch() {
		if c.phase() == electing {
			c.abort("-failover-abort-not-elected", 0)
		}
		c.cast(ask.Epoch, ask.Candidate)
		c.notBefore = max(c.notBefore, c.now+c.backoffMs())
	}
	if c.isStored() {
		c.reply(message, c.vote)
	} else if len(c.waiting) < maxWaitingReplies {
		c.waiting = append(c.waiting, message)
	}
}

func (c *Core) saved(result *pb.SentinelSaved) {
	if c.isStored() || result.Epoch != c.vote.Epoch {
		return
	}
	if result.Error != "" {
		// The vote may have reached the disk or not, so its epoch is spent and nobody has it.
		c.vote = &pb.SentinelVote{Epoch: result.Epoch}
		if c.phase() == electing {
			c.abort("-failover-abort-not-elected", c.backoffMs())
		}
	} else {
		c.warn("+vote-for-leader", fmt.Sprintf("%s %d", c.vote.Leader, c.vote.Epoch))
	}
	c.storedEpoch = result.Epoch
	for _, message := range c.waiting {
		c.reply(message, c.vote)
	}
	c.waiting = nil
}

func (c *Core) reply(to *pb.SentinelMessage, vote *pb.SentinelVote) {
	ask := to.GetAsk()
	down := c.view.GetMaster().GetDownSince() != 0 && c.view.TiltSince == 0
	c.toPeer(&pb.SentinelMessage{To: to.From, Request: to.Request, Body: &pb.SentinelMessage_Report{
		Report: &pb.SentinelReport{AskedAt: ask.AskedAt, AskedEpoch: ask.Epoch, Down: down, Vote: vote},
	}})
}
