package failover

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"

	"github.com/understudy-db/understudy/actors/internal/quorum"
	"github.com/understudy-db/understudy/actors/sentinel/internal/choice"
	"github.com/understudy-db/understudy/actors/sentinel/internal/terms"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const (
	// stragglerMs is how long the choice waits for servers that could still be fenced.
	stragglerMs = 200
	// rebidMs bounds the random wait after another election has taken the epoch.
	rebidMs = 500
	// absenteeMs is how long a majority that rests on a restarted voter waits for the other voters.
	absenteeMs = 5000
)

// fencing is the choice of a master in a group with durability quorum. The servers decide who wins
// an epoch, so it is safe even if two sentinels believe that they lead.
type fencing struct {
	election *quorum.Election
	// Only INFO asked for from this time on counts.
	since    int64
	ballot   quorum.Ballot
	openedAt int64
	// The last time that the ballot was sent to each node.
	askedAt map[string]int64
	waitMs  int64
}

// voter is a server with its status.
type voter struct {
	*pb.SentinelInstance
	status quorum.Status
}

// hasRestarted reports whether the server's process has neither led nor followed a master yet.
func (v voter) hasRestarted() bool {
	hasLed := v.status.Leading || v.status.Released >= v.status.Log.Epoch
	hasFollowed := v.GetInfo().GetReplica() && v.Info.LinkDownMs >= 0
	return !hasLed && !hasFollowed
}

func (c *Core) servers() []*pb.SentinelInstance {
	return append(slices.Clone(c.view.Replicas), c.view.Master)
}

func (c *Core) isQuorumGroup() bool { return c.view.Durability == choice.Quorum }

func (c *Core) beginFencing(from int64) {
	token := fmt.Sprintf("%0*x", quorum.IDLength, c.random.Uint64())
	c.attempt.fencing = &fencing{election: quorum.NewElection(token, c.attempt.epoch), since: from, askedAt: map[string]int64{}}
	c.attempt.wariness.WaitMs = min(absenteeMs, c.watch.Options.FailoverTimeoutMs)
}

func (c *Core) freshVoters() (voters []voter) {
	for _, server := range c.servers() {
		status, err := quorum.ParseStatus(server.Info.GetQuorumStatus())
		if err == nil && server.Connected && server.Info.AskedAt >= c.attempt.fencing.since {
			voters = append(voters, voter{server, status})
		}
	}
	return voters
}

// isUnheard reports whether a server that seems to be up has yet to give this election its status.
func (c *Core) isUnheard(server *pb.SentinelInstance) bool {
	return server.Connected && server.DownSince == 0 && server.Info.GetAskedAt() < c.attempt.fencing.since
}

// presentVoters does not ask for fresh INFO, so that a new ballot does not start the wait for absent voters over.
func (c *Core) presentVoters() (present []quorum.Status) {
	for _, server := range c.servers() {
		status, err := quorum.ParseStatus(server.Info.GetQuorumStatus())
		if err == nil && server.Connected {
			present = append(present, status)
		}
	}
	return present
}

// fence runs the election until it has a winner, who is then promoted.
func (c *Core) fence() {
	a, f := c.attempt, c.attempt.fencing
	voters := c.freshVoters()
	for _, v := range voters {
		f.election.Observe(v.status)
	}
	serverOf := func(s quorum.Status) *pb.SentinelInstance {
		at := slices.IndexFunc(voters, func(v voter) bool { return v.status.ID == s.ID })
		if at >= 0 {
			return voters[at].SentinelInstance
		}
		return nil
	}
	willing := func(s quorum.Status) bool {
		server := serverOf(s)
		return server != nil && choice.IsWilling(server.Info, terms.Same(server.Address, a.named))
	}
	if f.openedAt == 0 && c.needsNoFencing(voters) {
		return
	}
	restarted := func(s quorum.Status) bool { return voter{serverOf(s), s}.hasRestarted() }
	if !a.acceptsLoss {
		a.wariness.Attend(c.now, c.presentVoters())
		willing = a.wariness.Narrow(c.now, f.election, willing, restarted)
	}
	ballot, open := f.election.Open(willing)
	if !open && a.wariness.Waits(c.now) {
		a.phaseSince = c.now // the wait is not held against the attempt
	}
	if open && f.openedAt == 0 {
		f.ballot, f.openedAt = ballot, c.now
		c.notice("+failover-state-fence", fmt.Sprintf("%s #quorum epoch %d", c.describeMaster(), ballot.Epoch))
	}
	unfenced := slices.DeleteFunc(slices.Clone(voters), func(v voter) bool {
		return v.status.Promised.Group != ballot.Group || f.election.Fenced(v.status.ID)
	})
	heardAll := !a.byElection || !slices.ContainsFunc(c.servers(), c.isUnheard)
	if open && (len(unfenced) == 0 && heardAll || c.alarm.Due(f.openedAt+c.turnsMs()+stragglerMs)) {
		prefer := func(x, y quorum.Status) int { return c.preferVoter(voter{serverOf(x), x}, voter{serverOf(y), y}) }
		winner, waitMs, decided := f.election.Decide(willing, prefer)
		if decided {
			f.waitMs = waitMs
			c.acceptWinner(serverOf(quorum.Status{ID: winner}).Address)
			return
		}
	}
	switch {
	case c.alarm.Due(a.phaseSince + c.watch.Options.FailoverTimeoutMs):
		c.abort("-failover-abort-no-quorum", 0)
	case f.election.Outbid() && c.alarm.Due(f.openedAt+stragglerMs):
		c.beginFencing(c.now + c.random.Int64N(rebidMs))
		c.alarm.Due(c.now + 1)
	default:
		c.solicit(c.nextInTurn(unfenced))
	}
}

func (c *Core) acceptWinner(winner *pb.SentinelAddress) {
	a := c.attempt
	if a.acceptsLoss && !terms.Same(winner, a.named) {
		c.warn("-override", c.describeReplica(a.named)+" #another voter is further on, and leads until this one has caught up")
	}
	a.chosen = winner
	c.warn("+selected-slave", c.describeReplica(winner))
	c.enter(promoting)
	c.notice("+failover-state-send-slaveof-noone", c.describeReplica(winner))
}

// needsNoFencing ends the phase if the group has a master after all: the old one, one whose
// promoter has failed, or one that an operator has recovered.
func (c *Core) needsNoFencing(voters []voter) bool {
	a := c.attempt
	for _, v := range voters {
		serving, old := v.Info.QuorumState == "serving", terms.Same(v.Address, a.from)
		recovered := v.Info.QuorumState == "forming" && v.status.Log.Former != ""
		switch {
		case !serving && !recovered:
		case !old:
			a.chosen = v.Address
			c.adopt()
			return true
		case !a.forced && v.DownSince == 0:
			c.abort("-failover-abort-master-is-back", 0)
			return true
		}
	}
	return false
}

func (c *Core) solicit(unfenced []voter) {
	f := c.attempt.fencing
	for _, v := range unfenced {
		if f.openedAt != 0 && c.alarm.Due(f.askedAt[v.status.ID]+stragglerMs) {
			f.askedAt[v.status.ID] = c.now
			c.orderQuorum(pb.SentinelOrder_ACTION_FENCE, v.Address)
		}
	}
	periodMs := int64(pollMs)
	if c.now-max(f.since, f.openedAt) > refreshMs {
		periodMs = syncPollMs // the majority may be away for long
	}
	if c.every(periodMs) {
		for _, server := range c.servers() {
			c.order(pb.SentinelOrder_ACTION_REFRESH, server.Address)
		}
	}
}

// preferVoter puts the better of two servers last. Any that the election offers has every commit.
func (c *Core) preferVoter(x, y voter) int {
	a := c.attempt
	stays := func(v voter) int {
		if terms.Same(v.Address, a.named) {
			return 2
		}
		if (a.forced || a.handover.requested) && terms.Same(v.Address, a.from) {
			return 0
		}
		return 1
	}
	return cmp.Or(
		cmp.Compare(stays(x), stays(y)),
		quorum.Compare(x.status, y.status),
		cmp.Compare(y.Info.Priority, x.Info.Priority),
		cmp.Compare(y.Info.RunId, x.Info.RunId),
	)
}

func (c *Core) orderQuorum(action pb.SentinelOrder_Action, address *pb.SentinelAddress) {
	f := c.attempt.fencing
	arguments := []string{f.ballot.Group, strconv.FormatInt(f.ballot.Epoch, 10), f.ballot.Token}
	if action == pb.SentinelOrder_ACTION_LEAD {
		arguments = append(arguments, strconv.FormatInt(f.waitMs, 10))
	}
	c.toMonitor(&pb.SentinelOrder{Action: action, Address: address, Epoch: c.attempt.epoch, Arguments: arguments})
}

// promoteElected tells the winner to lead. It may be the old master, back from a restart.
func (c *Core) promoteElected() {
	a, f := c.attempt, c.attempt.fencing
	chosen := c.serverAt(a.chosen)
	status, _ := quorum.ParseStatus(chosen.GetInfo().GetQuorumStatus()) // zero matches no ballot
	switch {
	case status.Promised == f.ballot && status.Leading:
		c.adopt()
	case status.Promised != f.ballot || c.alarm.Due(a.phaseSince+min(c.watch.Options.FailoverTimeoutMs, catchUpMs)):
		// The servers stay fenced, so there is no master until another attempt succeeds.
		c.abort("-failover-abort-slave-timeout", c.random.Int64N(rebidMs))
	case c.every(repeatMs):
		c.orderQuorum(pb.SentinelOrder_ACTION_LEAD, a.chosen)
	}
}
