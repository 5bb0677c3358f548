package quorum

import "testing"

// waryMaster returns the epoch's master, restarted at offset 50, and a way to have a voter greet it and hear its answer.
func waryMaster(watched bool) (master *Node, greet func(now int64, voter *Node, h *host)) {
	master, own := voterAt(1, 50)
	master.Stand(0)
	master.BeWary(1000, watched)
	return master, func(now int64, voter *Node, h *host) {
		for range 2 {
			master.Greet(now, voter.Status(now))
			master.Stored(now, own.promise)
			voter.Canvassed(now, master.Status(now))
			voter.Stored(now, h.promise)
		}
	}
}

func TestARestartedMasterWaitsForAnAbsentVoterButNotForEver(t *testing.T) {
	master, greet := waryMaster(true)
	lagging, h := voterAt(2, 40)
	greet(7000, lagging, h)
	greet(7999, lagging, h)
	if master.Term() != nil {
		t.Error("it leads before the wait, which begins with a majority, is over")
	}
	greet(8000, lagging, h)
	if master.Term() == nil {
		t.Error("it still waits")
	}
}

func TestARestartedMasterThatHasHeardEveryVoterDoesNotWait(t *testing.T) {
	master, greet := waryMaster(true)
	for n := 2; n <= 3; n++ {
		voter, h := voterAt(n, 50)
		greet(0, voter, h)
	}
	if master.Term() == nil {
		t.Error("it does not lead")
	}
}

func TestOnlyAnUnwatchedMasterLeadsAVoterThatHasMore(t *testing.T) {
	for _, watched := range []bool{false, true} {
		master, greet := waryMaster(watched)
		ahead, h := voterAt(2, 60)
		greet(0, ahead, h)
		greet(1000, ahead, h)
		leads := master.Term() != nil
		if leads == watched {
			t.Errorf("watched %t, leads %t", watched, leads)
		}
	}
}

func TestAMasterStopsGivingWayToAVoterThatHasFallenSilent(t *testing.T) {
	master, greet := waryMaster(true)
	lagging, laggingHost := voterAt(2, 40)
	ahead, aheadHost := voterAt(3, 60)
	greet(0, ahead, aheadHost)
	greet(greetingHoldsMs, lagging, laggingHost)
	if master.Term() != nil {
		t.Error("it leads by the lagging voter")
	}
	greet(greetingHoldsMs+1, lagging, laggingHost)
	greet(greetingHoldsMs+1001, lagging, laggingHost)
	if master.Term() == nil {
		t.Error("it still gives way")
	}
}

func TestTheWaitBeginsAnewWhenAMajorityReturns(t *testing.T) {
	master, greet := waryMaster(true)
	lagging, h := voterAt(2, 40)
	greet(0, lagging, h)
	const back = greetingHoldsMs + 1
	greet(back, lagging, h)
	greet(back+999, lagging, h)
	if master.Term() != nil {
		t.Error("the time without a majority has counted")
	}
	greet(back+1000, lagging, h)
	if master.Term() == nil {
		t.Error("it still waits")
	}
}
