package simulation

import (
	"github.com/understudy-db/understudy/actors/internal/quorum"
	"github.com/understudy-db/understudy/actors/internal/sim"
)

const (
	lookMs     = 400
	canvassMs  = 60
	patienceMs = 1500
)

// elector does what a sentinel's leader does, but without having been elected: several compete,
// act on stale news, and depose sound masters.
type elector struct {
	*sim.Process
	g *group
	// When it last saw a master serve, or last helped one to.
	contentAt int64
	// The leading server with the highest epoch so far.
	epoch  int64
	master *server

	election *quorum.Election
	began    int64
	owners   map[string]*server
}

func (e *elector) ask(s *server, request func(), answered func(quorum.Status)) {
	e.g.network.Send(e.Process, s.Process, func() {
		request()
		status := s.node.Status(s.now())
		e.g.network.Send(s.Process, e.Process, func() { answered(status) })
	})
}

// look polls the servers, points them at the master, and starts an election if there is none.
func (e *elector) look() {
	e.After(e.g.Between(lookMs/2, lookMs), e.look)
	if e.election != nil {
		return
	}
	for _, s := range e.g.servers {
		serving := false
		e.ask(s, func() { serving = s.serving() }, func(status quorum.Status) {
			if serving {
				e.contentAt = e.g.Now()
			}
			if status.Leading && status.Log.Formed() && status.Log.Epoch >= e.epoch {
				e.adopt(s, status.Log.Epoch)
			}
		})
	}
	if e.g.Now() > e.contentAt+e.g.Between(lookMs, 4*lookMs) {
		e.begin()
	}
}

func (e *elector) adopt(master *server, epoch int64) {
	if epoch > e.epoch {
		e.contentAt = e.g.Now() + 2*quorum.LeaseMs
	}
	e.master, e.epoch = master, epoch
	for _, s := range e.g.servers {
		if s.pointedAt != master {
			e.g.network.Send(e.Process, s.Process, func() { s.pointAt(master) })
		}
	}
}

func (e *elector) begin() {
	if e.election == nil {
		e.election, e.began, e.owners = quorum.NewElection(e.g.newID(), 0), e.g.Now(), map[string]*server{}
		e.canvass(e.election)
	}
}

func (e *elector) canvass(election *quorum.Election) {
	if e.election != election {
		return
	}
	if election.Outbid() {
		e.g.count.outbid++
	}
	if election.Outbid() || e.g.Now() > e.began+patienceMs {
		e.election, e.contentAt = nil, e.g.Now()
		return
	}
	e.After(canvassMs, func() { e.canvass(election) })
	willing := func(s quorum.Status) bool { return s.Log.Formed() }
	// Any node that the election offers must do, so the choice among them is left to chance.
	anyOrder := func(_, _ quorum.Status) int { return int(e.g.Between(-1, 1)) }
	ballot, open := election.Open(willing)
	id, waitMs, decided := election.Decide(willing, anyOrder)
	if decided {
		if e.g.flaw == noLeaseWait {
			waitMs = 0
		}
		winner := e.owners[id]
		e.ask(winner, func() { _ = winner.node.Lead(winner.now(), ballot, waitMs) }, func(status quorum.Status) {
			if status.Leading && status.Promised == ballot && e.election == election {
				e.election = nil
				e.adopt(winner, ballot.Epoch)
			}
		})
		return
	}
	for _, s := range e.g.servers {
		fence := func() {
			if open {
				_ = s.node.Fence(s.now(), ballot) // a refusal shows in the status
			}
		}
		e.ask(s, fence, func(status quorum.Status) {
			e.owners[status.ID] = s
			election.Observe(status)
		})
	}
}
