package simulation

import (
	"errors"
	"slices"
	"testing"

	"github.com/understudy-db/understudy/actors/internal/quorum"
	"github.com/understudy-db/understudy/actors/internal/sim"
)

const faultsPerRun = 25

func pick[T any](g *group, from []T) T { return from[g.Rand.IntN(len(from))] }

// victim is the master half of the time.
func (g *group) victim() *server {
	master := g.master()
	if master != nil && g.Chance(0.5) {
		return master
	}
	return pick(g, g.servers)
}

func (g *group) processes() (all []*sim.Process) {
	for _, s := range g.servers {
		all = append(all, s.Process)
	}
	for _, e := range g.electors {
		all = append(all, e.Process)
	}
	return all
}

func (g *group) crashFor(s *server, downMs int64) {
	s.crash()
	g.After(downMs, func() {
		if !s.Up() {
			s.start()
		}
	})
}

func (g *group) injectFault() {
	switch g.Rand.IntN(20) {
	case 0, 1:
		g.crashFor(g.victim(), g.Between(0, 2500))
	case 2, 17:
		// A power cut, from which one server is slow to return.
		g.crashFor(g.victim(), g.Between(0, 4000))
		for _, s := range g.servers {
			if s.Up() && g.Chance(0.8) {
				g.crashFor(s, g.Between(0, 400))
			}
		}
	case 3:
		p := g.victim().Process
		if g.Chance(0.3) {
			p = pick(g, g.electors).Process
		}
		p.Pause()
		g.After(g.Between(0, 3000), p.Resume)
	case 4:
		all, alone := g.processes(), g.victim().Process
		side := slices.DeleteFunc(slices.Clone(all), func(p *sim.Process) bool { return p != alone && g.Chance(0.75) })
		g.network.Heal()
		g.network.Split(side, slices.DeleteFunc(all, func(p *sim.Process) bool { return slices.Contains(side, p) }))
	case 5:
		// Its replicas still hear a master that the electors have given up.
		alone := []*sim.Process{g.victim().Process}
		g.network.Split(alone, g.processes()[len(g.servers):])
	case 6:
		for range g.Between(1, 6) {
			g.network.Cut(pick(g, g.processes()), pick(g, g.processes()))
		}
	case 7, 8, 14:
		g.network.Heal()
	case 9:
		g.network.Weather = sim.Weather{Loss: g.Rand.Float64() / 10, Duplication: g.Rand.Float64() / 5, MaxDelayMs: g.Between(1, 60)}
		for _, s := range g.servers {
			s.diskMs = pick(g, diskSpeeds)
		}
	case 10:
		for _, e := range g.electors {
			e.After(g.Between(0, 100), e.begin)
		}
	case 11:
		g.misdirect()
	case 12:
		g.changeVoters()
	case 13:
		g.loseDisk()
	case 18, 19:
		g.cutLog()
	case 15, 16:
		g.failOverInHaste()
	}
}

// failOverInHaste starts an election while the master still has its lease, and perhaps its replicas.
func (g *group) failOverInHaste() {
	master, e := g.master(), pick(g, g.electors)
	if master == nil {
		return
	}
	g.network.Heal()
	cutOff := g.processes()
	if g.Chance(0.5) {
		cutOff = cutOff[len(g.servers):]
	}
	g.network.Split([]*sim.Process{master.Process}, cutOff)
	if g.Chance(0.5) {
		master.onlyReadsUntil = g.Now() + 2*quorum.LeaseMs
	}
	e.After(0, e.begin)
}

// misdirect is an operator's or a foreign sentinel's mistake.
func (g *group) misdirect() {
	s, other := g.victim(), pick(g, g.servers)
	s.After(0, func() {
		if s != other {
			s.pointAt(other)
		} else if s.node.Log().Has(s.node.ID()) && s.node.Term() == nil {
			s.node.Stand(s.now())
		}
	})
}

func (g *group) exists(id string) bool {
	return slices.ContainsFunc(g.servers, func(s *server) bool { return s.promise.ID == id })
}

// changeVoters removes a voter that has lost its disk, or else a live one, which joins again.
func (g *group) changeVoters() {
	master := g.master()
	if master == nil {
		return
	}
	master.After(0, func() {
		voters := master.node.Log().Voters
		at := slices.IndexFunc(voters, func(id string) bool { return !g.exists(id) })
		term := master.node.Term()
		if term != nil && at >= 0 {
			_ = term.Remove(voters[at]) // it may be too early
		} else if term != nil {
			_ = term.Remove(pick(g, voters)) // likewise
		}
	})
}

// intact reports whether all servers agree on voters that all exist and have lost nothing, so that
// a majority is left after one more loss.
func (g *group) intact() bool {
	agreed := g.servers[0].disk.entry
	differs := func(s *server) bool {
		short := s.node.Short() || s.mark.Offset > int64(len(s.disk.log))
		return short || s.disk.entry.String() != agreed.String() || s.node.Log().String() != agreed.String()
	}
	gone := func(id string) bool { return !g.exists(id) }
	return agreed.Formed() && !slices.ContainsFunc(g.servers, differs) && !slices.ContainsFunc(agreed.Voters, gone)
}

// cutLog takes the end off a log that was synced, in a power cut from which the others may return first or last.
func (g *group) cutLog() {
	if !g.intact() {
		return
	}
	s := g.victim()
	for _, other := range g.servers {
		if other == s || other.Up() && g.Chance(0.5) {
			g.crashFor(other, g.Between(0, 3000))
		}
	}
	keep := max(1, int64(len(s.disk.log))-g.Between(1, 60))
	s.disk.log = slices.Clip(s.disk.log[:keep])
	s.disk.entry = s.disk.log[keep-1].entry
	g.count.cutLogs++
}

func (g *group) loseDisk() {
	if !g.intact() {
		return
	}
	s := g.victim()
	g.crashFor(s, g.Between(0, 1000))
	s.disk, s.promise = image{}, quorum.Promise{}
	g.count.lostDisks++
}

// run returns what went wrong with a seed.
func run(seed uint64, flaw flaw, count *counts) error {
	g := newGroup(seed, flaw, count)
	if !g.RunUntil(5000, 20, func() bool { return g.master() != nil }) {
		return errStuck
	}
	g.startElectors()
	g.load()
	for i := 0; i < faultsPerRun && g.failure == nil; i++ {
		g.Run(g.Between(0, pick(g, []int64{100, 1000, 3000})))
		g.injectFault()
	}

	g.network.Heal()
	g.network.Weather = sim.Weather{MaxDelayMs: 2}
	g.Run(3000)
	// A new write is answered only on top of all that was ever shown.
	shown := len(g.shown)
	if !g.RunUntil(60_000, 100, func() bool { return len(g.shown) > shown || g.failure != nil }) {
		g.fail(errStuck, "after a minute%s", g.describe())
	}
	return g.failure
}

func TestChaos(t *testing.T) {
	var count counts
	seeds := 0
	for seed := range sim.Seeds(t, 200) {
		err := run(seed, noFlaw, &count)
		if err != nil {
			t.Fatalf("UNDERSTUDY_SEED=%d: %v", seed, err)
		}
		seeds++
	}
	t.Logf("%d seeds: %+v", seeds, count)
	if seeds >= 100 && min(count.replies, count.epochs, count.voterChanges, count.lostTails, count.lostDisks, count.cutLogs, count.outbid) < seeds/4 {
		t.Error("some kind of event hardly ever happens")
	}
}

func TestEachRuleIsNeeded(t *testing.T) {
	for _, c := range []struct {
		name string
		flaw flaw
		want error
	}{
		{"fencing", noFencing, errLost},
		{"syncing", noSyncing, errLost},
		{"waiting out the lease", noLeaseWait, errStale},
		{"waiting for a fence to take effect", noSettling, errLost},
		{"the mark", noMark, errLost},
	} {
		t.Run(c.name, func(t *testing.T) {
			const most = 1000
			for seed := range uint64(most) {
				err := run(seed+1, c.flaw, &counts{})
				if errors.Is(err, c.want) {
					t.Logf("without it, seed %d: %v", seed+1, err)
					return
				}
			}
			t.Errorf("without it, none of %d seeds finds that %v", most, c.want)
		})
	}
}
