package simulation

import (
	"testing"

	"github.com/understudy-db/understudy/actors/internal/sim"
	"github.com/understudy-db/understudy/actors/internal/slots"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// TestChaos checks one owner for each slot and epoch, and one stored vote for each master and epoch,
// at every step; and that the cluster converges once it is healed. In every fourth seed an operator
// also moves slots and takes over. Those take epochs without a vote, so only that part of the
// first check is off from then on.
func TestChaos(t *testing.T) {
	var seeds, strict, elections, fixed int
	var slowestMs int64
	for seed := range sim.Seeds(t, 25) {
		w := newWorld(t, seed)
		masters := int(w.Between(3, 5))
		w.form(masters, int(w.Between(int64(masters), 2*int64(masters))))
		for range 12 {
			w.strike(seed%4 == 0)
			w.Run(w.Between(0, 2*timeoutMs))
		}
		w.heal()
		healedAt := w.Now()
		w.await(60_000, "convergence", func() bool {
			if w.overridden && w.Now() > healedAt+30_000 {
				fixed += w.coverSlots()
			}
			return w.converged()
		})
		seeds, elections, slowestMs = seeds+1, elections+w.elections, max(slowestMs, w.Now()-healedAt)
		if !w.overridden {
			strict++
		}
	}
	if seeds >= 25 && elections < seeds/2 {
		t.Errorf("only %d elections were won in %d seeds, so the faults are too mild", elections, seeds)
	}
	t.Logf("%d seeds (%d without an operator's override), %d elections won, %d slots fixed, slowest convergence %d ms", seeds, strict, elections, fixed, slowestMs)
}

func (w *world) pick() *node { return w.nodes[w.Rand.IntN(len(w.nodes))] }

func (w *world) strike(override bool) {
	n := w.pick()
	master := n.master()
	if master != nil && w.Chance(0.5) {
		n = master
	}
	fault := w.Rand.IntN(12)
	w.note("fault %d at node %d", fault, n.index)
	switch fault {
	case 0, 1:
		n.Crash()
		w.After(w.Between(0, 5*timeoutMs), func() { n.revive(w.Chance(0.3)) })
	case 2:
		n.Pause()
		w.After(w.Between(0, 4*timeoutMs), n.Resume)
	case 3:
		n.stalled = true
		w.After(w.Between(0, 4*timeoutMs), func() { n.stalled = false })
	case 4:
		w.isolate(n, w.pick(), w.pick())
	case 5:
		for range len(w.nodes) {
			w.network.Cut(n.Process, w.pick().Process)
			w.network.Cut(w.pick().Process, w.pick().Process)
		}
	case 6, 7:
		w.network.Heal()
	case 8:
		w.network.Weather = sim.Weather{Loss: w.Rand.Float64() * 0.3, Duplication: w.Rand.Float64() * 0.2, MaxDelayMs: w.Between(1, 600)}
	default:
		w.operate(override)
	}
}

// revive starts a crashed node, perhaps without its data.
func (n *node) revive(empty bool) {
	if n.Up() {
		return
	}
	if empty {
		n.offset = 0
	}
	n.w.note("node %d starts at offset %d", n.index, n.offset)
	n.boot()
}

// operate gives commands that may be refused, or cut short by a crash.
func (w *world) operate(override bool) {
	n := w.pick()
	order := func(n *node, delayMs int64, command *pb.ClusterCommand) {
		n.After(delayMs, func() { _ = n.command(command) })
	}
	switch choice := w.Rand.IntN(4); {
	case override && choice == 0:
		w.overridden = true
		order(n, 0, &pb.ClusterCommand{Verb: pb.ClusterVerb_CLUSTER_VERB_FAILOVER_TAKEOVER})
	case override && choice < 3:
		w.moveSlot(w.pick(), n, uint32(w.Rand.IntN(slots.Count)))
	case choice%2 == 0:
		order(n, 0, &pb.ClusterCommand{Verb: pb.ClusterVerb_CLUSTER_VERB_FAILOVER_FORCE})
	default:
		order(n, 0, &pb.ClusterCommand{Verb: pb.ClusterVerb_CLUSTER_VERB_FAILOVER})
	}
}

// moveSlot takes redis-cli's steps, and stops at the first that is refused.
func (w *world) moveSlot(asked, target *node, slot uint32) {
	owner := asked.core.Owner(slot)
	master := target.master()
	if master != nil {
		target = master
	}
	if owner == nil {
		return
	}
	source := w.byID[owner.Id]
	steps := []struct {
		at, about *node
		verb      pb.ClusterVerb
	}{
		{target, source, pb.ClusterVerb_CLUSTER_VERB_SLOT_IMPORTING}, {source, target, pb.ClusterVerb_CLUSTER_VERB_SLOT_MIGRATING},
		{target, target, pb.ClusterVerb_CLUSTER_VERB_SLOT_NODE}, {source, target, pb.ClusterVerb_CLUSTER_VERB_SLOT_NODE},
	}
	var take func(int)
	take = func(i int) {
		if i == len(steps) {
			return
		}
		steps[i].at.After(w.Between(0, 50), func() {
			w.overridden = true
			if steps[i].at.command(&pb.ClusterCommand{Verb: steps[i].verb, Slots: []uint32{slot}, Node: steps[i].about.id()}) == nil {
				take(i + 1)
			}
		})
	}
	take(0)
}

// coverSlots does as redis-cli --cluster fix, for a slot whose target was replaced before anyone heard
// that it had taken it.
func (w *world) coverSlots() (count int) {
	unclaimed := slots.Ranges{0, slots.Count - 1}
	var taker *node
	for _, n := range w.nodes {
		own := n.core.Myself().Slots
		unclaimed = unclaimed.Minus(own)
		if len(own) > 0 {
			taker = n
		}
	}
	// Only a move's single slot: a shard without a master is a failure.
	if unclaimed.Len() != 1 {
		return 0
	}
	if taker.command(&pb.ClusterCommand{Verb: pb.ClusterVerb_CLUSTER_VERB_SLOT_NODE, Slots: unclaimed[:1], Node: taker.id()}) != nil {
		return 0
	}
	return 1
}

func (w *world) heal() {
	w.note("healing")
	w.network.Heal()
	w.network.Weather = sim.Weather{MaxDelayMs: 2}
	for _, n := range w.nodes {
		n.revive(false)
		n.Resume()
		n.stalled = false
	}
}
