package simulation

import (
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/understudy-db/understudy/actors/internal/sim"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// member is a server or a sentinel, as a thing to break.
type member struct {
	*sim.Process
	start func()
}

func (g *group) members() (all []member) {
	for _, s := range g.servers {
		all = append(all, member{s.Process, s.start})
	}
	for _, s := range g.sentinels {
		all = append(all, member{s.Process, s.start})
	}
	return all
}

func (g *group) crash(victim member, forMs int64) {
	victim.Crash()
	g.After(forMs, func() {
		if !victim.Up() {
			victim.start()
		}
	})
}

// strike does one bad thing, most often to whichever server is a master.
func (g *group) strike() {
	all := g.members()
	victim, anySentinel := all[g.Rand.IntN(len(all))], g.sentinels[g.Rand.IntN(len(g.sentinels))]
	if at := slices.IndexFunc(g.servers, func(s *server) bool { return s.Up() && s.upstream == nil }); at >= 0 && g.Chance(0.5) {
		victim = all[at]
	}
	switch g.Rand.IntN(12) {
	case 0, 1, 2:
		g.crash(victim, g.Between(1, 6000))
	case 3, 4:
		victim.Pause()
		g.After(g.Between(1, 4000), victim.Resume)
	case 5, 6:
		var sides [2][]*sim.Process
		for _, m := range all {
			side := g.Rand.IntN(2)
			sides[side] = append(sides[side], m.Process)
		}
		g.network.Heal()
		g.network.Split(sides[0], sides[1])
	case 7:
		for _, other := range all {
			if g.Chance(0.4) {
				g.network.Cut(victim.Process, other.Process)
			} else if g.Chance(0.4) {
				g.network.Cut(other.Process, victim.Process)
			}
		}
	case 8:
		g.network.Heal()
	case 9, 10:
		g.network.Weather = sim.Weather{Loss: g.Rand.Float64() / 4, Duplication: g.Rand.Float64() / 4, MaxDelayMs: g.Between(1, 250)}
		g.maxDiskMs, anySentinel.diskFull = g.Between(1, 150), g.Chance(0.1)
	case 11:
		anySentinel.After(0, func() { anySentinel.stepMonitor(&pb.SentinelRequest{Action: pb.SentinelRequest_ACTION_FAILOVER}) })
	}
}

func (g *group) heal() {
	g.network.Heal()
	g.network.Weather, g.maxDiskMs, g.afterVote = sim.Weather{MaxDelayMs: 2}, 5, nil
	for _, s := range g.sentinels {
		s.diskFull = false
	}
	for _, m := range g.members() {
		if m.Resume(); !m.Up() {
			m.start()
		}
	}
}

func runChaos(seed uint64, injected faults) *group {
	random := rand.New(rand.NewPCG(seed, 2))
	count := []int{3, 3, 3, 4, 5}[random.IntN(5)]
	g := newGroup(seed, shape{
		sentinels: count, servers: 2 + random.IntN(2), quorum: 1 + random.Int64N(int64(count/2+1)),
		respOnly: []int{0, 0, 1, count}[random.IntN(4)], lineages: random.IntN(2) == 0, faults: injected,
	})
	// Just after a vote is the worst moment to restart.
	g.afterVote = func(voter *sentinel) {
		if g.Chance(0.2) {
			g.After(g.Between(0, 5), func() { g.crash(member{voter.Process, voter.start}, g.Between(1, 20)) })
		}
	}
	for range 12 {
		g.strike()
		g.Run(g.Between(0, 2000))
	}
	g.heal()
	// Orders that a cut had held up may still arrive, so the calm has to last.
	var calm int
	settled := func() bool {
		if calm++; g.master() == nil {
			calm = 0
		}
		return calm >= 20
	}
	if !g.RunUntil(90_000, 100, settled) {
		g.violate("no convergence on one master after healing")
	}
	return g
}

func TestChaos(t *testing.T) {
	var runs, elections int
	for seed := range sim.Seeds(t, 200) {
		g := runChaos(seed, faults{})
		if len(g.violations) > 0 {
			t.Fatalf("%s\n%s\nReplay with UNDERSTUDY_SEED=%d", g.transcript(), strings.Join(g.violations, "\n"), seed)
		}
		runs, elections = runs+1, elections+g.elections
	}
	if t.Logf("%d seeds, %d elections", runs, elections); runs > 10 && elections < runs/2 {
		t.Error("too few elections to show anything")
	}
}

func TestASeedReplaysExactly(t *testing.T) {
	if first, second := runChaos(3, faults{}), runChaos(3, faults{}); first.transcript() != second.transcript() {
		t.Fatal("two runs of one seed differ")
	}
}

func TestChaosCatchesFaults(t *testing.T) {
	for name, test := range map[string]struct {
		faults    faults
		violation string
	}{
		"a vote that is not persisted":         {faults{forgetVotes: true}, "two votes"},
		"a majority counted from live members": {faults{countLiveMembers: true}, "minority"},
	} {
		t.Run(name, func(t *testing.T) {
			for seed := range uint64(1000) {
				for _, violation := range runChaos(seed, test.faults).violations {
					if strings.HasPrefix(violation, test.violation) {
						t.Logf("seed %d: %s", seed, violation)
						return
					}
				}
			}
			t.Fatal("the fault went unnoticed")
		})
	}
}
