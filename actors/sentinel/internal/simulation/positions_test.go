package simulation

import (
	"slices"
	"strings"
	"testing"

	"github.com/understudy-db/understudy/actors/internal/position"
	"github.com/understudy-db/understudy/actors/internal/sim"
	"github.com/understudy-db/understudy/actors/sentinel/internal/terms"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

func (s scene) isMaster(server *server) func() bool {
	return func() bool { return s.master() == server }
}

func (s scene) powerCut() {
	for _, m := range s.members() {
		m.Crash()
	}
}

func (s scene) startSentinels() {
	for _, each := range s.sentinels {
		each.start()
	}
}

// awaitRefusal returns the way out of the first sentinel's refusal.
func (s scene) awaitRefusal(cause string) string {
	s.t.Helper()
	first := s.sentinels[0]
	s.within(10_000, "a refusal for: "+cause, func() bool { return strings.Contains(first.view.Refusal, cause) })
	return first.view.WayOut
}

// paste runs a way out on a sentinel.
func (s scene) paste(on *sentinel, wayOut string) {
	s.t.Helper()
	words := strings.Fields(wayOut)
	request := &pb.SentinelRequest{Action: pb.SentinelRequest_ACTION_FORGET, ForcedPeers: words[3 : len(words)-1]}
	if words[1] == "FAILOVER" {
		request = &pb.SentinelRequest{Action: pb.SentinelRequest_ACTION_FAILOVER, Target: terms.ParseAddress(words[4], words[5])}
	}
	s.expect(on.submit(request) == "", wayOut+" to be taken")
}

func overrideTo(target *server) string {
	return "SENTINEL FAILOVER m TO " + target.ip + " 6379 ACCEPT-DATA-LOSS"
}

// settlesOn also checks that the master lasts, and that no refusal is left.
func (s scene) settlesOn(master *server) {
	s.t.Helper()
	s.within(15_000, master.ip+" as the master", s.isMaster(master))
	attempts := len(s.events("+try-failover"))
	s.Run(20_000)
	troubled := func(each *sentinel) bool {
		return each.Up() && (each.view.Refusal != "" || each.view.Master.DownSince != 0)
	}
	s.expect(s.master() == master && len(s.events("+try-failover")) == attempts && !slices.ContainsFunc(s.sentinels, troubled), "calm")
}

func TestAShutdownIsNotHandedOverToAReplicaThatLacksWrites(t *testing.T) {
	s := stage(t, 1, shape{sentinels: 3, servers: 2, quorum: 2, lineages: true})
	master := s.servers[0]
	s.servers[1].lagging = true
	s.Run(500)
	master.askForHandover()
	s.Run(3000)
	master.Crash()
	s.Run(200)
	master.start()
	s.settlesOn(master)
	s.expect(len(s.events("+promoted-slave")) == 0, "no promotion")
}

func TestAShutdownIsHandedOverToTheReplicaThatHasEverything(t *testing.T) {
	s := stage(t, 1, usual)
	s.servers[1].priority, s.servers[1].lagging = 1, true
	s.Run(500)
	s.servers[0].askForHandover()
	s.within(2000, "the complete replica as master", s.isMaster(s.servers[2]))
}

func TestARequestForAHandoverEndsWithItsRun(t *testing.T) {
	s := stage(t, 1, usual)
	for _, each := range s.sentinels {
		each.diskFull = true
	}
	s.servers[0].askForHandover()
	s.Run(300)
	s.servers[0].Crash()
	s.servers[0].start()
	for _, each := range s.sentinels {
		each.diskFull = false
	}
	s.Run(500)
	s.settlesOn(s.servers[0])
}

func TestABlankMasterIsNotAdoptedWhileAReplicaMayHoldTheData(t *testing.T) {
	s := stage(t, 1, usual)
	s.powerCut()
	s.servers[0].wipe()
	s.servers[0].start()
	s.startSentinels()
	s.awaitRefusal("does not hold the group's data")
	s.Run(60_000)
	for _, replica := range s.servers[1:] {
		replica.loading = true
		replica.start()
	}
	s.Run(3000)
	s.servers[1].loading, s.servers[2].loading = false, false
	s.within(5000, "a failover", s.replaced(s.servers[0]))
	s.expect(s.master().Lineage == groupLineage, "the group's data")
}

func TestAGroupThatIsBlankEverywhereStartsAfresh(t *testing.T) {
	s := stage(t, 1, usual)
	for _, each := range s.servers {
		each.wipe()
		each.start()
	}
	s.settlesOn(s.servers[0])
	s.servers[0].Crash()
	s.within(3000, "a failover in the new lineage", s.replaced(s.servers[0]))
}

func TestTheChoiceWaitsForBetterDataThatIsLoading(t *testing.T) {
	s := stage(t, 1, usual)
	s.servers[1].lagging = true
	s.Run(1000)
	s.servers[0].Crash()
	s.servers[2].loading = true
	s.Run(2500)
	s.servers[2].loading = false
	s.settlesOn(s.servers[2])
}

func TestAReplicaThatNeverSyncedIsPromotedOnlyByAnOverride(t *testing.T) {
	s := stage(t, 1, shape{sentinels: 3, servers: 2, quorum: 2, lineages: true})
	master, blank := s.servers[0], s.servers[1]
	master.Crash()
	blank.wipe()
	blank.start()
	wayOut := s.awaitRefusal("has not finished a first sync")
	s.expect(wayOut == overrideTo(blank) && blank.upstream == master, "the override as the way out")
	s.paste(s.sentinels[0], wayOut)
	s.settlesOn(blank)
	master.start()
	s.settlesOn(blank)
}

// depose leaves the first server down, and the others in the next epoch.
func (s scene) depose() (successor *server) {
	s.servers[0].Crash()
	s.within(3000, "a failover", s.replaced(s.servers[0]))
	s.Run(1000)
	return s.master()
}

func TestAFormerMasterThatBootsFirstIsNotPromoted(t *testing.T) {
	s := stage(t, 1, usual)
	successor := s.depose()
	s.powerCut()
	s.servers[0].start()
	s.startSentinels()
	s.awaitRefusal("its data is of epoch 1, and the group has reached epoch 2")
	s.Run(12_000)
	s.expect(s.servers[0].report().Standing == position.Superseded, "it to have been told")
	s.servers[1].start()
	s.servers[2].start()
	s.settlesOn(successor)
}

func TestASentinelThatMissedAnEpochLearnsItFromAPeer(t *testing.T) {
	s := stage(t, 1, usual)
	s.sentinels[0].Crash()
	s.depose()
	s.powerCut()
	s.servers[0].start()
	s.startSentinels()
	s.awaitRefusal("the group has reached epoch 2")
}

func TestAnOverrideToAnEarlierEpochWins(t *testing.T) {
	s := stage(t, 1, usual)
	s.depose()
	s.powerCut()
	s.servers[0].start()
	s.startSentinels()
	s.paste(s.sentinels[0], s.awaitRefusal("the group has reached epoch 2"))
	s.settlesOn(s.servers[0])
	s.servers[1].start()
	s.servers[2].start()
	s.settlesOn(s.servers[0])
}

func TestAMasterGoesOnIfEveryServerHasLostItsEpoch(t *testing.T) {
	s := stage(t, 1, usual)
	saved := s.servers[0].Position
	successor := s.depose()
	for _, each := range s.servers {
		each.Crash()
		each.Position = saved
		each.start()
	}
	s.settlesOn(successor)
}

func TestAnOverrideKeepsABlankMasterWhoseReplicasHavePriorityZero(t *testing.T) {
	s := stage(t, 1, usual)
	s.servers[1].priority, s.servers[2].priority = 0, 0
	s.servers[0].wipe()
	s.servers[0].start()
	s.expect(s.awaitRefusal("replica-priority is 0") == overrideTo(s.servers[1]), "the way out to keep the data")
	s.paste(s.sentinels[1], overrideTo(s.servers[0]))
	s.settlesOn(s.servers[0])
}

func TestReplicasStayEligibleWhileNoSentinelWatches(t *testing.T) {
	for _, lineages := range []bool{true, false} {
		s := stage(t, 1, shape{sentinels: 3, servers: 3, quorum: 2, lineages: lineages})
		s.servers[1].lagging, s.servers[2].lagging = true, true
		s.Run(11_000)
		for _, each := range s.sentinels {
			each.Crash()
		}
		s.servers[0].Crash()
		s.Run(60 * downAfterMs)
		s.startSentinels()
		s.within(3000, "a failover", s.replaced(s.servers[0]))
	}
}

func TestAReplicaThatWasAwayForLongIsNotPromotedAfterARestart(t *testing.T) {
	s := stage(t, 1, shape{sentinels: 3, servers: 2, quorum: 2, lineages: true})
	s.servers[1].Crash()
	s.Run(60_000)
	s.powerCut()
	s.servers[1].start()
	s.startSentinels()
	s.awaitRefusal("lost its link")
	s.servers[0].start()
	s.settlesOn(s.servers[0])
}

func TestAReplicaPromotedByHandIsTurnedBack(t *testing.T) {
	for _, restarts := range []bool{false, true} {
		s := stage(t, 1, usual)
		s.Run(10_000)
		s.servers[1].follow(nil)
		s.within(11_000, "every sentinel to notice", func() bool { return len(s.events("-role-change")) == 3 })
		if restarts {
			s.servers[1].Crash()
			s.servers[1].start()
		}
		s.settlesOn(s.servers[0])
		s.expect(len(s.events("+try-failover")) == 0, "no failover")
	}
}

func TestARestoredServerWinsOverThePromotedReplica(t *testing.T) {
	s := stage(t, 1, usual)
	restored := s.servers[0]
	s.depose()
	restored.Epoch = position.RestoredEpoch(restored.Epoch, 1_800_000_000_000)
	restored.start()
	s.settlesOn(restored)
}

func TestAMasterThatSwapsAddressesWithAReplicaStaysTheMaster(t *testing.T) {
	s := stage(t, 1, usual)
	master, replica := s.servers[0], s.servers[1]
	master.Crash()
	replica.Crash()
	master.ip, replica.ip, replica.storedUpstream = replica.ip, master.ip, replica
	s.servers[2].follow(replica)
	master.start()
	replica.start()
	s.settlesOn(master)
}

func TestASetOfMostlyDeadSentinelsHasAWayOut(t *testing.T) {
	s := stage(t, 1, shape{sentinels: 5, servers: 2, quorum: 2, lineages: true})
	for _, each := range s.sentinels[2:] {
		each.Crash()
	}
	s.paste(s.sentinels[0], s.awaitRefusal("only 2 of the 5 known sentinels answer"))
	s.within(1000, "the peer to follow", func() bool { return terms.Voters(s.sentinels[1].view) == 2 })
	s.sentinels = s.sentinels[:2]
	s.servers[0].Crash()
	s.within(3000, "a failover", s.replaced(s.servers[0]))
}

func TestAGroupWhoseAddressesAllChangedHasAWayOut(t *testing.T) {
	s := stage(t, 1, usual)
	for _, each := range s.servers {
		each.Crash()
		each.ip += "0"
		each.start()
	}
	s.expect(strings.Contains(s.awaitRefusal("it is down"), "<host> <port>"), "an address to be asked for")
	s.paste(s.sentinels[0], overrideTo(s.servers[0]))
	s.settlesOn(s.servers[0])
	s.expect(len(s.sentinels[1].view.Replicas) == 2, "the old addresses to be dropped")
}

func TestSentinelsThatNameDifferentMastersHaveAWayOut(t *testing.T) {
	s := stage(t, 1, usual)
	s.servers[1].Crash()
	odd := s.sentinels[0]
	odd.Crash()
	odd.storedTopology = &pb.SentinelTopology{Master: terms.Address(s.servers[2].ip, serverPort)}
	odd.start()
	wayOut := s.awaitRefusal("another master")
	s.expect(wayOut == overrideTo(s.servers[0]), "the true master in the way out")
	s.paste(odd, wayOut)
	s.settlesOn(s.servers[0])
}

func TestAnOverrideNeedsNoMajorityAndNoDisk(t *testing.T) {
	s := stage(t, 1, usual)
	alone := s.sentinels[0]
	s.network.Split([]*sim.Process{alone.Process}, []*sim.Process{s.sentinels[1].Process, s.sentinels[2].Process})
	alone.diskFull, s.servers[2].priority = true, 0
	s.paste(alone, overrideTo(s.servers[2]))
	s.within(3000, "the chosen server as master", s.isMaster(s.servers[2]))
	s.expect(len(s.events("+handover-caught-up")) == 1, "a handover, since one was possible")
	s.expect(strings.Contains(alone.submit(&pb.SentinelRequest{Action: pb.SentinelRequest_ACTION_FAILOVER, Target: terms.Address("10.0.0.77", serverPort)}), "does not answer"), "an error")
	s.expect(len(alone.view.Replicas) == 2, "the mistyped address to be forgotten")
}

func TestAMasterThatAloneHasSomeWritesIsWaitedForBriefly(t *testing.T) {
	for _, returns := range []bool{true, false} {
		s := stage(t, 1, shape{sentinels: 3, servers: 2, quorum: 2, lineages: true})
		master, replica := s.servers[0], s.servers[1]
		s.Run(15_000)
		replica.Crash()
		s.Run(1500)
		master.Crash()
		replica.start()
		s.Run(5000)
		if returns {
			master.start()
			s.settlesOn(master)
		} else {
			s.settlesOn(replica)
		}
	}
}

func TestANameThatTakesAnothersAddressLosesNoServer(t *testing.T) {
	for seed := range uint64(24) {
		s := stage(t, seed, shape{sentinels: 3, servers: 3, quorum: 2, lineages: seed%2 == 0, named: true})
		order := s.Rand.Perm(3)
		first, second := s.servers[order[0]], s.servers[order[1]]
		first.Crash()
		second.Crash()
		first.ip, second.ip = second.ip, "10.0.0.77"
		s.dns[first.name] = []string{first.ip}
		if seed%4 < 2 {
			s.dns[second.name] = nil // otherwise it is stale
		}
		s.Run(s.Between(0, 1500))
		first.start()
		s.Run(4000)
		s.dns[second.name] = []string{second.ip}
		second.start()
		s.within(20_000, "every sentinel to reach every server", func() bool {
			return s.master() != nil && !slices.ContainsFunc(s.sentinels, func(each *sentinel) bool {
				return len(each.view.Replicas) != 2 || slices.ContainsFunc(each.view.Replicas, func(r *pb.SentinelInstance) bool {
					return !r.FollowsMaster || r.DownSince != 0 || s.serverAt(r.Address.Host).ip != r.Address.Ip
				})
			})
		})
		s.Run(1000)
		old := s.master()
		old.Crash()
		s.within(5000, "the next failover", s.replaced(old))
	}
}

func TestServersAreRepointedOnlyOnceTheyHaveLoaded(t *testing.T) {
	s := stage(t, 1, usual)
	s.servers[2].lagging = true
	s.Run(500)
	s.servers[0].Crash()
	s.servers[2].loading = true
	s.within(3000, "a promotion", func() bool { return s.servers[1].upstream == nil })
	s.servers[0].loading = true
	s.servers[0].start()
	s.Run(2000)
	s.servers[0].loading, s.servers[2].loading = false, false
	s.within(1500, "both to follow", s.isMaster(s.servers[1]))
}

func TestAMasterThatHasMadeWayIsSoonReplaced(t *testing.T) {
	s := stage(t, 1, usual)
	s.servers[1].follow(nil)
	s.servers[0].follow(s.servers[1])
	s.within(7000, "the other server as master", s.isMaster(s.servers[1]))
}
