package simulation

import (
	"slices"
	"strings"
	"testing"

	"github.com/understudy-db/understudy/actors/internal/sim"
	"github.com/understudy-db/understudy/actors/sentinel/internal/terms"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

var usual = shape{sentinels: 3, servers: 3, quorum: 2, lineages: true}

type scene struct {
	*group
	t *testing.T
}

func stage(t *testing.T, seed uint64, shape shape) scene {
	s := scene{newGroup(seed, shape), t}
	t.Cleanup(func() {
		if len(s.violations) > 0 || t.Failed() {
			t.Errorf("%s%s", s.transcript(), strings.Join(s.violations, "\n"))
		}
	})
	s.Run(2500)
	return s
}

func (s scene) expect(holds bool, what string) {
	s.t.Helper()
	if !holds {
		s.t.Fatal("expected " + what)
	}
}

func (s scene) within(limitMs int64, what string, condition func() bool) {
	s.t.Helper()
	s.expect(s.RunUntil(limitMs, 5, condition), what)
}

func (s scene) replaced(old *server) func() bool {
	return func() bool { return s.master() != nil && s.master() != old }
}

func TestEveryoneSwitchesSoonAfterDownAfterInOneEpoch(t *testing.T) {
	for seed := range uint64(20) {
		shape := shape{sentinels: 3 + 2*int(seed%2), servers: 3, quorum: 2}
		s := stage(t, seed, shape)
		s.Run(s.Between(0, 1000))
		limitMs := int64(downAfterMs + 100)
		if seed%4 < 2 {
			s.servers[0].Crash()
		} else {
			s.servers[0].Pause()
			limitMs += downAfterMs / 5 // until the next PING
		}
		s.Run(downAfterMs - 5)
		s.expect(len(s.events("+sdown")) == 0, "no SDOWN before down-after")
		s.within(limitMs-downAfterMs+100, "a quick switch", func() bool { return len(s.events("+switch-master")) == shape.sentinels })
		s.expect(s.sentinels[0].view.ConfigEpoch == 1, "no split vote")
	}
}

func TestASplitVoteIsRetriedAtOnce(t *testing.T) {
	splits := 0
	for seed := range uint64(20) {
		s := stage(t, seed, shape{sentinels: 3, servers: 2, quorum: 1})
		s.maxDiskMs = 300
		s.servers[0].Crash()
		s.within(downAfterMs+2*failoverTimeoutMs-500, "a failover before the usual retry", s.replaced(s.servers[0]))
		splits += len(s.events("-failover-abort-split-vote"))
	}
	if splits == 0 {
		t.Fatal("no vote was split")
	}
}

func TestAStallOfTheWholeMachineIsNoFailure(t *testing.T) {
	s := stage(t, 1, usual)
	for range 30 {
		s.servers[0].Pause()
		s.Run(300) // a PING is now unanswered
		for _, m := range s.members() {
			m.Pause()
		}
		s.Run(s.Between(800, 1700))
		for _, m := range slices.Backward(s.members()) {
			m.Resume()
		}
		s.Run(s.Between(100, 1000))
	}
	s.expect(len(s.events("+odown")) == 0, "no ODOWN")
}

func TestReplicaChoice(t *testing.T) {
	for name, arrange := range map[string]func(winner, loser *server){
		"priority before offset": func(winner, _ *server) { winner.priority, winner.lagging = 10, true },
		"offset":                 func(_, loser *server) { loser.lagging = true },
		"priority 0 is never":    func(winner, loser *server) { winner.lagging, loser.priority = true, 0 },
		"a failing disk":         func(winner, loser *server) { winner.lagging, loser.diskFailing = true, true },
		"link age": func(winner, loser *server) {
			loser.priority = 1
			loser.group.network.Cut(loser.Process, loser.upstream.Process)
		},
	} {
		t.Run(name, func(t *testing.T) {
			s := stage(t, 1, usual)
			arrange(s.servers[2], s.servers[1]) // by run id alone the other would win
			s.Run(15_000)
			s.servers[0].Crash()
			s.within(3000, "the better replica as master", func() bool { return s.master() == s.servers[2] })
		})
	}
}

func TestWithNoEligibleReplicaItSaysWhyAndRetriesOnceThereIsOne(t *testing.T) {
	s := stage(t, 1, usual)
	s.servers[1].priority = 0
	s.servers[2].Crash()
	s.servers[0].Crash()
	s.within(3000, "an abort", func() bool { return len(s.events("-failover-abort-no-good-slave")) == 1 })
	reasons := s.events("-slave-not-eligible")
	s.expect(len(reasons) == 2 && strings.HasSuffix(reasons[0].Text, "replica-priority is 0") && strings.HasSuffix(reasons[1].Text, "it is down"), "a reason for each")
	s.Run(2*failoverTimeoutMs - 3000)
	s.expect(len(s.events("+try-failover")) == 1, "no retry in vain")
	s.servers[1].priority = 100
	s.within(2500, "a retry", s.replaced(s.servers[0]))
}

func TestParallelSyncs(t *testing.T) {
	s := stage(t, 1, shape{sentinels: 3, servers: 5, quorum: 2})
	s.servers[0].Crash()
	s.within(5000, "a failover", s.replaced(s.servers[0]))
	sent, done := s.events("+slave-reconf-sent"), s.events("+slave-reconf-done")
	s.expect(len(sent) == 3 && len(done) == 3 && sent[1].at >= done[0].at && sent[2].at >= done[1].at, "one replica at a time")
}

func TestHandoverWaitsForTheReplicaOrGivesUp(t *testing.T) {
	s := stage(t, 1, shape{sentinels: 3, servers: 2, quorum: 2})
	master, replica := s.servers[0], s.servers[1]
	replica.lagging = true
	s.Run(500)
	s.expect(s.sentinels[0].request(pb.SentinelRequest_ACTION_FAILOVER, "") == "", "the request to be taken")
	s.within(6000, "an abort", func() bool { return len(s.events("-failover-abort-handover-timeout")) == 1 })
	s.Run(50)
	s.expect(s.master() == master && master.pausedUntil == 0, "the old master to take writes again")

	s.expect(s.sentinels[0].request(pb.SentinelRequest_ACTION_FAILOVER, "") == "", "a second request to be taken")
	s.Run(1000)
	final := master.Offset
	s.expect(replica.upstream == master && replica.Offset < final, "no promotion while the replica is behind")
	replica.lagging = false
	s.within(500, "a promotion", func() bool { return replica.upstream == nil })
	s.expect(replica.Offset >= final && master.Offset == final, "every write on the new master")
	s.within(500, "the old master to follow", s.replaced(master))
}

func TestAMasterThatAnswersCanBeUnfit(t *testing.T) {
	for name, spoil := range map[string]func(*server){
		"blank disk":   func(s *server) { s.wipe(); s.start() },
		"failing disk": func(s *server) { s.diskFailing = true },
		"stopping":     (*server).askForHandover,
	} {
		t.Run(name, func(t *testing.T) {
			s := stage(t, 1, usual)
			spoil(s.servers[0])
			s.within(2500, "a failover", s.replaced(s.servers[0]))
			s.expect(s.master().Lineage == groupLineage && len(s.events("+unfit-master")) >= 2, "the data to survive, and a reason")
		})
	}
}

func TestAReplicaOfAnotherLineageDeposesNobody(t *testing.T) {
	s := stage(t, 1, usual)
	s.servers[1].becomeOf(otherLineage)
	s.Run(30_000)
	s.expect(len(s.events("+sdown")) == 0, "no SDOWN")
	s.servers[0].Crash()
	s.within(3000, "the other replica to be promoted", func() bool { return s.servers[2].upstream == nil })
}

func TestAnotherGroupOnTheMastersAddressIsLeftAlone(t *testing.T) {
	s := stage(t, 1, usual)
	stranger := s.servers[0]
	stranger.Crash()
	stranger.becomeOf(otherLineage)
	follower := &server{Process: s.NewProcess(), group: s.group, ip: "10.0.0.99", Position: stranger.Position, nodeID: "99", storedUpstream: stranger}
	s.servers = append(s.servers, follower)
	follower.start()
	stranger.start()
	s.Run(30_000)
	s.expect(s.servers[1].upstream == nil && s.servers[2].upstream == s.servers[1], "the group to carry on")
	s.expect(stranger.upstream == nil && follower.upstream == stranger && len(s.sentinels[0].view.Replicas) == 2, "the other group to be untouched")
}

func TestResetWhileTheMasterIsDyingStillFailsOver(t *testing.T) {
	s := stage(t, 1, usual)
	s.servers[0].Crash()
	for _, each := range s.sentinels {
		s.expect(each.request(pb.SentinelRequest_ACTION_RESET, "") == "", "RESET to succeed")
	}
	s.within(3000, "a failover", s.replaced(s.servers[0]))
}

func TestResetDropsOnlyWhatIsGone(t *testing.T) {
	s := stage(t, 1, usual)
	s.servers[2].Crash()
	s.sentinels[2].Crash()
	first := s.sentinels[0]
	first.request(pb.SentinelRequest_ACTION_RESET, "")
	s.expect(terms.Voters(first.view) == 3, "the voters to count meanwhile")
	s.Run(11_000)
	s.expect(len(first.storedTopology.Peers) == 1 && len(first.storedTopology.Replicas) == 1, "the dead to be dropped")
	s.expect(!first.view.Peers[0].Hidden && !first.view.Replicas[0].Hidden, "the living to be listed")
}

func TestForgettingTakesAMajority(t *testing.T) {
	s := stage(t, 1, shape{sentinels: 5, servers: 2, quorum: 2})
	first, forget := s.sentinels[0], pb.SentinelRequest_ACTION_FORGET
	s.expect(strings.Contains(first.request(forget, s.sentinels[4].id()), "not down"), "a live sentinel to be kept")
	s.sentinels[3].Crash()
	s.sentinels[4].Crash()
	s.network.Split([]*sim.Process{first.Process, s.sentinels[1].Process}, []*sim.Process{s.sentinels[2].Process})
	s.Run(3000)
	s.expect(strings.HasPrefix(first.request(forget, s.sentinels[4].id()), "NOQUORUM"), "two of five to be refused")
	s.network.Heal()
	s.Run(3000)
	s.expect(first.request(forget, s.sentinels[4].id()) == "" && first.request(forget, s.sentinels[3].id()) == "", "three to succeed")
	s.Run(100)

	s.sentinels = s.sentinels[:3]
	s.sentinels[0].Crash()
	s.servers[0].Crash()
	s.within(3000, "two of the remaining three to fail over", s.replaced(s.servers[0]))
}

func TestForgetAfter(t *testing.T) {
	s := stage(t, 1, usual)
	s.sentinels[0].watch.Options.ForgetAfterMs = 20_000
	s.sentinels[2].Crash()
	s.Run(19_000)
	s.expect(terms.Voters(s.sentinels[1].view) == 3, "patience")
	s.within(5000, "it to be forgotten everywhere", func() bool { return terms.Voters(s.sentinels[1].view) == 2 })
	s.sentinels[2].start()
	s.within(3000, "it to be taken back", func() bool { return terms.Voters(s.sentinels[0].view) == 3 })
}

func TestMembersAreRecognisedOnNewAddresses(t *testing.T) {
	s := stage(t, 1, usual)
	moved, replica := s.sentinels[2], s.servers[2]
	moved.Crash()
	replica.Crash()
	s.Run(3000)
	moved.ip, replica.ip = "10.0.1.77", "10.0.0.77"
	moved.start()
	replica.start()
	s.within(15_000, "the old addresses to be replaced", func() bool {
		view := s.sentinels[0].view
		down := func(i *pb.SentinelInstance) bool { return i.DownSince != 0 }
		return len(view.Peers) == 2 && len(view.Replicas) == 2 && !slices.ContainsFunc(slices.Concat(view.Peers, view.Replicas), down)
	})
}

func TestANamedMasterIsFollowedToItsNewAddress(t *testing.T) {
	named := usual
	named.hostName = "master.test"
	s := stage(t, 1, named)
	master := s.servers[0]
	master.Crash()
	master.ip, s.dns["master.test"] = "10.0.0.77", []string{"10.0.0.77"}
	master.start()
	s.Run(5000)
	s.expect(s.master() == master && len(s.events("+odown")) == 0, "the same master, and no failover")
}

func TestDNSThatNeverAnswersStallsNothing(t *testing.T) {
	named := usual
	named.hostName = "master.test"
	s := stage(t, 1, named)
	clear(s.dns)
	s.servers[0].Crash()
	s.servers[0].start()
	s.Run(5000)
	s.expect(len(s.events("+sdown")) == 0, "the last known address to serve")
	s.servers[0].Crash()
	s.within(downAfterMs+400, "a failover at the usual pace", s.replaced(s.servers[0]))
}

func TestASentinelThatCannotStoreAVoteGivesNone(t *testing.T) {
	s := stage(t, 1, usual)
	s.sentinels[0].diskFull, s.sentinels[1].diskFull = true, true
	s.servers[0].Crash()
	s.Run(20_000)
	s.expect(len(s.events("+try-failover")) > 0 && s.elections == 0, "candidates, and no leader")
}
