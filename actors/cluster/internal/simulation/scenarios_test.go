package simulation

import (
	"slices"
	"testing"

	"github.com/understudy-db/understudy/actors/internal/position"
	"github.com/understudy-db/understudy/actors/internal/sim"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// scenario runs a story on three masters and some replicas. Node 3 is a replica of node 0, as is node 6.
func scenario(t *testing.T, replicas int, story func(w *world, n []*node)) {
	for seed := range sim.Seeds(t, 3) {
		w := newWorld(t, seed)
		w.form(3, replicas)
		story(w, w.nodes)
	}
}

func TestTheReplicaWithMostDataReplacesADeadMaster(t *testing.T) {
	scenario(t, 4, func(w *world, n []*node) {
		w.network.Cut(n[0].Process, n[3].Process)
		w.Run(timeoutMs)
		n[0].Crash()
		w.await(3*timeoutMs, "node 6 serving", n[6].serves)
		w.heal()
		w.await(timeoutMs, "convergence", w.converged)
		if n[0].master() != n[6] || n[3].master() != n[6] {
			w.fail("the shard does not follow its new master")
		}
	})
}

func TestAMasterInTheMinorityStopsBeforeItIsReplaced(t *testing.T) {
	scenario(t, 3, func(w *world, n []*node) {
		neverBoth := func() {
			if n[0].serves() && n[3].serves() {
				w.fail("two masters serve the same slots")
			}
		}
		w.isolate(n[0], n[4])
		w.await(timeoutMs+100, "node 0 refusing", func() bool { return !n[0].serves() })
		w.await(2*timeoutMs, "node 3 serving", func() bool { neverBoth(); return n[3].serves() })
		w.heal()
		if !w.RunUntil(3*timeoutMs, 1, func() bool { neverBoth(); return n[0].master() == n[3] }) {
			w.fail("node 0 did not become a replica")
		}
	})
}

func TestAMinorityElectsNobody(t *testing.T) {
	scenario(t, 3, func(w *world, n []*node) {
		w.isolate(n[0], n[4], n[5])
		w.Run(10 * timeoutMs)
		if n[4].isMaster() || n[5].isMaster() {
			w.fail("a replica was promoted by one master of three")
		}
	})
}

func TestAMasterThatReturnsEmptyYields(t *testing.T) {
	scenario(t, 3, func(w *world, n []*node) {
		offset := n[3].offset
		n[0].Crash()
		n[0].revive(true)
		if !w.RunUntil(timeoutMs, 1, func() bool { return n[3].serves() || n[0].serves() }) || n[0].serves() || n[3].offset < offset {
			w.fail("the replica's data did not prevail")
		}
	})
}

func TestAMasterYieldsToAReplicaThatItHadNoTimeToHearOf(t *testing.T) {
	for seed := range sim.Seeds(t, 3) {
		w := newWorld(t, seed)
		w.form(3, 0)
		master, replica := w.nodes[0], w.add()
		replica.boot()
		replica.meet(master)
		w.await(timeoutMs, "a fourth node", w.converged)
		w.Run(timeoutMs)
		replica.must(&pb.ClusterCommand{Verb: pb.ClusterVerb_CLUSTER_VERB_REPLICATE, Node: master.id()})
		replica.report()
		master.Crash()
		w.Run(10)
		master.revive(true)
		w.await(timeoutMs, "the replica serving", replica.serves)
	}
}

func TestAnEmptyMasterServesIfItsReplicaIsEmptyOrGone(t *testing.T) {
	scenario(t, 3, func(w *world, n []*node) {
		for _, i := range []int{0, 3, 1, 4} {
			n[i].Crash()
		}
		for _, i := range []int{0, 3, 1} {
			n[i].revive(true)
		}
		w.await(2*timeoutMs, "both masters serving", func() bool { return n[0].serves() && n[1].serves() })
	})
}

func TestAManualFailoverLosesNoWrite(t *testing.T) {
	scenario(t, 3, func(w *world, n []*node) {
		n[3].must(&pb.ClusterCommand{Verb: pb.ClusterVerb_CLUSTER_VERB_FAILOVER})
		if !w.RunUntil(5000, 1, n[3].isMaster) || n[0].pause == 0 || n[3].offset != n[0].offset {
			w.fail("the replica is at %d, and its master at %d", n[3].offset, n[0].offset)
		}
	})
}

func TestAStuckKeyspaceIsReplacedUnlessItIsMovingAKey(t *testing.T) {
	scenario(t, 3, func(w *world, n []*node) {
		n[1].core.Busy()
		n[0].stalled, n[1].stalled = true, true
		w.await(2*timeoutMs, "node 3 serving", n[3].serves)
		w.Run(10 * timeoutMs)
		if !n[1].serves() || n[4].isMaster() {
			w.fail("a master was replaced while it moved a key")
		}
	})
}

func TestASpareReplicaMovesToAMasterWithNone(t *testing.T) {
	scenario(t, 4, func(w *world, n []*node) {
		n[4].Crash()
		w.await(20_000, "a migration", func() bool { return n[3].master() == n[1] || n[6].master() == n[1] })
		w.Run(20_000)
		if n[3].master() == n[6].master() {
			w.fail("both replicas moved")
		}
	})
}

func TestAStaleReplicaDoesNotStand(t *testing.T) {
	scenario(t, 3, func(w *world, n []*node) {
		w.network.Cut(n[0].Process, n[3].Process)
		w.Run(11*timeoutMs + 11_000)
		n[0].Crash()
		w.Run(5 * timeoutMs)
		if n[3].isMaster() {
			w.fail("a replica with old data was promoted")
		}
		n[3].must(&pb.ClusterCommand{Verb: pb.ClusterVerb_CLUSTER_VERB_FAILOVER_FORCE})
		w.await(timeoutMs, "node 3 serving", n[3].serves)
	})
}

func TestAReplicaThatTheRuleExcludesWinsOnlyWhenForced(t *testing.T) {
	for name, spoil := range map[string]func(*node){
		"never synced":  func(n *node) { n.offset, n.data = 0, position.Report{} },
		"earlier epoch": func(n *node) { n.master().data.Epoch++ },
		"foreign":       func(n *node) { n.data.Lineage, n.data.Branches = n.id(), nil },
		"halted":        func(n *node) { n.data.Halted = true },
	} {
		t.Run(name, func(t *testing.T) {
			scenario(t, 3, func(w *world, n []*node) {
				w.config.ValidityFactor = 0
				w.network.Cut(n[0].Process, n[3].Process)
				spoil(n[3])
				w.Run(2 * timeoutMs)
				// Only the files are left to say what the master held.
				for _, each := range n {
					each.Crash()
				}
				for _, each := range n[1:] {
					each.revive(false)
				}
				w.Run(5 * timeoutMs)
				if n[3].isMaster() {
					w.fail("it was promoted unasked")
				}
				n[3].must(&pb.ClusterCommand{Verb: pb.ClusterVerb_CLUSTER_VERB_FAILOVER_FORCE})
				w.await(timeoutMs, "node 3 serving", n[3].serves)
			})
		})
	}
}

func TestAHigherOffsetOfAnEarlierEpochHoldsNobodyUp(t *testing.T) {
	scenario(t, 4, func(w *world, n []*node) {
		w.network.Cut(n[0].Process, n[3].Process)
		n[0].data.Epoch++
		n[3].offset += 1000
		w.Run(timeoutMs)
		n[0].Crash()
		w.await(3*timeoutMs, "node 6 serving", n[6].serves)
	})
}

func TestAMasterThatReturnsFromAnOldFileYieldsOnceItIsOutranked(t *testing.T) {
	scenario(t, 3, func(w *world, n []*node) {
		n[0].Crash()
		n[0].offset, n[0].data.Standing = 1, position.Outranked
		n[0].revive(false)
		w.RunUntil(timeoutMs, 1, func() bool { return n[3].serves() || n[0].serves() })
		if !n[3].serves() || n[3].offset <= 1 {
			w.fail("the replica's data did not prevail")
		}
	})
}

func TestAForgottenNodeStaysOutUntilItIsMet(t *testing.T) {
	scenario(t, 3, func(w *world, n []*node) {
		n[1].must(&pb.ClusterCommand{Verb: pb.ClusterVerb_CLUSTER_VERB_FORGET, Node: n[5].id()})
		for _, waitMs := range []int64{100, 70_000} {
			w.Run(waitMs)
			if slices.ContainsFunc(n[:5], func(n *node) bool { return n.core.Size() != 5 }) {
				w.fail("a node still knows the forgotten one")
			}
		}
		n[0].meet(n[5])
		w.await(3*timeoutMs, "its return", w.converged)

		// A meeting also ends a ban that is still in force.
		n[1].must(&pb.ClusterCommand{Verb: pb.ClusterVerb_CLUSTER_VERB_FORGET, Node: n[5].id()})
		w.Run(1000)
		n[5].meet(n[0])
		w.await(3*timeoutMs, "its second return", w.converged)
	})
}

func TestMastersEndUpWithDifferentEpochs(t *testing.T) {
	for seed := range sim.Seeds(t, 3) {
		w := newWorld(t, seed)
		w.form(8, 0)
		w.await(20_000, "different epochs", func() bool {
			epochs := map[uint64]bool{}
			for _, n := range w.nodes {
				epochs[n.core.Myself().ConfigEpoch] = true
			}
			return len(epochs) == len(w.nodes)
		})
	}
}
