package failover

import (
	"github.com/understudy-db/understudy/actors/sentinel/internal/terms"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const (
	// staggerMs is how long a sentinel leaves to each one ahead of it to stand first.
	staggerMs = 100
	// canvassMs is how often a peer that has not answered is asked again.
	canvassMs = 250
)

// rank is this sentinel's place, by id, among those that seem alive. They all find the master down
// at about the same moment, so standing in that order is what keeps the vote from splitting.
func (c *Core) rank() int64 {
	var ahead int64
	for _, peer := range c.view.Peers {
		if peer.Voter && peer.Connected && peer.DownSince == 0 && peer.Id < c.watch.SentinelId {
			ahead++
		}
	}
	return ahead
}

func (c *Core) considerStanding() {
	since := c.view.ObjectivelyDownSince
	if since != 0 && c.view.TiltSince == 0 && c.alarm.Due(max(since, c.notBefore, c.heldUntil)+c.rank()*staggerMs) {
		c.stand(false)
	}
}

func (c *Core) stand(forced bool) {
	c.attempt = &attempt{
		epoch: c.currentEpoch() + 1, forced: forced, from: c.view.Master.Address, votes: map[string]*pb.SentinelVote{},
	}
	c.enter(electing)
	c.cast(c.attempt.epoch, c.watch.SentinelId)
	c.warn("+try-failover", c.describeMaster())
}

func (c *Core) countReport(peer string, report *pb.SentinelReport) {
	a := c.attempt
	if c.phase() != electing || report.AskedEpoch != a.epoch {
		return
	}
	// A vote in this epoch is final, whatever the peer has done since.
	if a.votes[peer].GetEpoch() != a.epoch {
		a.votes[peer] = report.Vote
	}
}

// needed is both the quorum and a majority of all the voters, reachable or not.
func (c *Core) needed() int {
	return int(max(int64(terms.Majority(terms.Voters(c.view))), c.watch.Options.Quorum))
}

// tally is the state of an election.
type tally struct {
	ours     int
	answered int  // this sentinel included
	pending  int  // peers that seem alive and have not answered
	lost     bool // another candidate has won this epoch or a later one
}

func (c *Core) tally() tally {
	type candidacy struct {
		leader string
		epoch  int64
	}
	a := c.attempt
	t, rivals := tally{ours: 1, answered: 1}, map[candidacy]int{}
	for _, peer := range c.view.Peers {
		vote, answered := a.votes[peer.Id]
		switch {
		case !peer.Voter:
		case !answered && peer.DownSince == 0:
			t.pending++
		case !answered:
		case vote.GetEpoch() == a.epoch && vote.Leader == c.watch.SentinelId:
			t.answered++
			t.ours++
		default:
			t.answered++
			if vote.GetEpoch() >= a.epoch && vote.Leader != "" {
				rival := candidacy{vote.Leader, vote.Epoch}
				rivals[rival]++
				t.lost = t.lost || rivals[rival] >= c.needed()
			}
		}
	}
	return t
}

func (c *Core) campaign() {
	a := c.attempt
	if c.alarm.Due(a.phaseSince + min(c.watch.Periods.ElectionTimeout, c.watch.Options.FailoverTimeoutMs)) {
		c.abort("-failover-abort-not-elected", c.backoffMs()-(c.now-a.phaseSince))
		return
	}
	if !c.isStored() {
		return
	}
	switch t := c.tally(); {
	case a.forced:
		c.becomeLeader()
	case c.view.Master.DownSince == 0:
		c.abort("-failover-abort-master-is-back", 0)
	case t.ours >= c.needed():
		c.becomeLeader()
	case t.lost:
		c.abort("-failover-abort-not-elected", c.backoffMs())
	case t.answered >= c.needed() && (t.pending == 0 || c.alarm.Due(a.phaseSince+c.watch.Periods.Ask)):
		// Enough sentinels are there to elect someone, and they elected nobody.
		c.abort("-failover-abort-split-vote", min(c.random.Int64N(staggerMs/2<<min(c.splits, 20)), c.backoffMs()))
		c.splits++
	case c.every(canvassMs):
		c.canvass()
	}
}

// canvass asks by gossip. The monitor, which holds the RESP links, asks a peer that does not gossip
// or has not answered the first time.
func (c *Core) canvass() {
	a := c.attempt
	ask := &pb.SentinelAsk{AskedAt: c.now, Master: a.from, Epoch: a.epoch, Candidate: c.watch.SentinelId}
	for _, peer := range c.view.Peers {
		_, answered := a.votes[peer.Id]
		message := &pb.SentinelMessage{To: peer.Id, Body: &pb.SentinelMessage_Ask{Ask: ask}}
		switch {
		case !peer.Voter || answered:
		case c.gossips(peer.Id) && !a.canvassed:
			c.toPeer(message)
		default:
			c.toMonitor(message)
		}
	}
	a.canvassed = true
}

func (c *Core) becomeLeader() {
	c.splits = 0
	c.warn("+elected-leader", c.describeMaster())
	c.out.Crash = c.watch.CrashAfterElection
	if c.out.Crash {
		return
	}
	c.enter(selecting)
	c.warn("+failover-state-select-slave", c.describeMaster())
	c.order(pb.SentinelOrder_ACTION_REFRESH, nil)
}
