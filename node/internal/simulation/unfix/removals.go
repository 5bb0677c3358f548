package main

const (
	position    = "actors/internal/position/"
	quorum      = "actors/internal/quorum/"
	replication = "actors/replication/internal/core/"
	journal     = "actors/keyspace/internal/journal/journal.go"
	choice      = "actors/sentinel/internal/choice/choice.go"
	failover    = "actors/sentinel/internal/failover/"
	monitor     = "actors/sentinel/internal/monitor/"
)

var (
	promoteAnyone    = edit{position + "decisions.go", "func Unpromotable(", `return ""`}
	followAnyone     = edit{position + "decisions.go", "func objection(", `return ""`}
	neverAsk         = edit{replication + "restart.go", "func (c *Core) beginAsking(", "return"}
	neverGiveWay     = edit{replication + "reclaim.go", "func (c *Core) considerClaim(", "return"}
	neverWait        = edit{choice, "func (s Survey) masterMayReturn(", "return false"}
	trustAnyMaster   = edit{monitor + "furthest.go", "func (c *Core) mayHoldBetter(", "return false"}
	neverRescue      = edit{replication + "rescue.go", "func (c *Core) needsRescue(", "return false"}
	ignoreStalls     = edit{"actors/snapshot/internal/control/status.go", "func (c *Core) reportDisk(", "return"}
	forgetStrays     = edit{monitor + "strays.go", "func (c *Core) noteStray(", "return"}
	neverWary        = edit{quorum + "wary.go", "func (w *Wariness) Narrow(", "return willing"}
	waitOnce         = edit{quorum + "wary.go", "func (w *Wariness) Attend(", "if w.begun { return }"}
	expectNoElection = edit{"actors/sentinel/internal/choice/voters.go", "func (s Survey) VotersCanElect(", "return false"}
	neverYield       = edit{quorum + "wary.go", "func (n *Node) givesWay(", "return false"}
	ignoreOwnStalls  = edit{"actors/quorum/internal/voter/files.go", "func (v *Voter) diskTrouble(", `return ""`}
)

// Where several checks each prevent a fault, a removal takes out all of them.
var removals = []removal{
	{"TerminatedMasterWithLaggingReplica", "the rule that a handover at shutdown loses nothing", []edit{
		{failover + "handover.go", "func (c *Core) mustLoseNothing(", "return false"},
		{replication + "shutdown.go", "func (c *Core) handoverDue(", "return s.notice.Signalled && !s.asked && !s.demoted"},
	}},
	{"BlankMasterAndSlowReplicas", "waiting for replicas that still load", []edit{neverAsk, neverGiveWay, trustAnyMaster}},
	{"ReplicaBeforeItsFirstSync", "the check of a candidate's position", []edit{
		{choice, "func (s Survey) objection(", `if replica.DownSince == 0 && replica.Info != nil { return "" }`},
		trustAnyMaster,
	}},
	{"FormerMasterBootsFirst", "the checks of epochs", []edit{promoteAnyone, followAnyone, neverWait, neverAsk}},
	{"MasterRestartsFromOldSnapshot", "a restarted master's questions, and its replicas' refusal", []edit{neverAsk, followAnyone}},
	{"NameOnAnothersAddress", "telling two names on one address apart", []edit{
		{monitor + "names.go", "func (c *Core) rivalFor(", "return nil"},
		{monitor + "names.go", "func (c *Core) hasMemberNamed(", "return true"},
	}},
	{"StrangerOnOldMastersAddress", "telling groups apart by lineage", []edit{
		{monitor + "furthest.go", "func (d *groupData) isForeign(", "return false"},
	}},
	{"OnlyCompleteCopyReturnsLast", "the wait for a master that alone has some writes", []edit{neverWait}},
	{"CacheWithoutCandidates", "a master's copying its data back", []edit{
		{replication + "reclaim.go", "func (c *Core) reclaimIfDue(", "return"},
	}},
	{"FormerMasterOnNewAddress", "a restarted master's questions", []edit{neverAsk}},
	{"FormerQuorumMasterOnNewAddress", "a restarted master's questions", []edit{neverAsk}},
	{"ReplicaOnNewAddressMissesFailover", "a lost replica's questions", []edit{
		{replication + "seek.go", "func (c *Core) seekMaster(", "return"},
	}},
	{"SentinelsReturnLate", "judging a replica by its writes, not by the age of its link", []edit{
		{choice, "func (s Survey) objection(", `if replica.Info.GetLinkDownMs() > 10*s.watch.Options.DownAfterMs { return "its link is old" }`},
	}},
	{"ShutdownReportEndsWithItsRun", "giving a failover up when the master is back", []edit{
		{failover + "selection.go", "func (c *Core) masterIsBack(", "return false"},
	}},
	{"ReplacedSentinelHearsItsOldHello", "ignoring hellos from the sentinel's own address", []edit{
		{monitor + "hello.go", "func (c *Core) isOwnAddress(", "return false"},
	}},
	{"IsolatedMasterRescuesItsWrites", "rescue files", []edit{neverRescue}},
	{"OnlyCopyOnNewAddress", "a moved master's telling the sentinels where it is", []edit{
		{replication + "restart.go", "question.Introduces = ", "question.Introduces = false"},
	}},
	{"MasterReturnsUnderNewID", "knowing the furthest position's holder by its new id", []edit{
		{monitor + "identity.go", "func (c *Core) noteNewID(", "return"},
	}},
	{"BlankMasterFollowsBlankReplica", "a new beginning by way of a master that follows another", []edit{
		{monitor + "furthest.go", "func (c *Core) followsMember(", "return false"},
	}},
	{"BlankMasterBehindPartition", "the sentinels' memory of stray lineages", []edit{forgetStrays}},
	{"BlankMasterRestartsWithStrayWrites", "the sentinels' memory of stray lineages", []edit{forgetStrays}},
	{"WayOutNamesTheServerWithData", "preferring data to the master's own master", []edit{
		{monitor + "refusal.go", "func (c *Core) hasMoreThanMaster(", "return false"},
	}},
	{"CacheDropsWritesAloud", "a cache's word that it drops writes", []edit{neverRescue}},
	{"ReadReplicaBootsFirst", "the sentinels' memory of the durability mode", []edit{
		{monitor + "furthest.go", "func (c *Core) observeDurability(", "return"},
	}},
	{"VoterMovesWhileMasterIsDown", "a lost replica's telling the sentinels where it is", []edit{
		{monitor + "info.go", "func (c *Core) meet(", `return ""`},
	}},
	{"MasterLosesEndOfLog", "the voters' marks, and giving way to a voter with more", []edit{
		{quorum + "mark.go", "func (m Mark) isBeyond(", "return false"},
		{quorum + "mark.go", "func (m Mark) Exposes(", "return false"},
		neverWary, neverYield,
	}},
	{"MasterOnDiskOfAMomentAgo", "a restarted master's giving way to a voter with more", []edit{neverWary, neverYield}},
	{"OldMasterDiskAndLaggingVoter", "the wait for absent voters", []edit{neverWary}},
	{"OldReplicaDiskAndLaggingVoter", "the wait for absent voters", []edit{neverWary}},
	{"MajorityComesAndGoes", "beginning the wait anew", []edit{waitOnce}},
	{"ShardMajorityComesAndGoes", "beginning the wait anew", []edit{waitOnce}},
	{"OnlyCompleteMasterReturnsTooLate", "a voter's rescue of what was acknowledged", []edit{
		{quorum + "mark.go", "func (m Mark) Shared(", "return 0"},
	}},
	{"OverrideNamesSlowVoter", "the turns in which an override fences", []edit{
		{"actors/sentinel/internal/failover/override.go", "func (c *Core) turnsMs(", "return 0"},
	}},
	{"OverrideNamesLaggingVoter", "an override's election where a majority answers", []edit{expectNoElection}},
	{"RestartedVotersAreNotRefused", "judging voters as their election does", []edit{expectNoElection}},
	{"ReplacedSentinelIsFoundAtOnce", "joining a known address at which another sentinel answers", []edit{
		{monitor + "hello.go", "member.replaced, c.changed = replaced, true", "member.replaced = false"},
	}},
	{"BlankSentinelLeads", "the sentinels' telling one another of replicas", []edit{
		{monitor + "hello.go", "func (c *Core) orphans(", "return nil"},
	}},
	{"UnwatchedMasterOnOldDisk", "the veto of a voter with more", []edit{neverYield}},
	{"UnwatchedMasterOnOldDisk", "telling the mark between beats", []edit{
		{"actors/keyspace/internal/commit/term.go", "t.refuses, t.overdue = ", "t.toldMarkAt = c.nowMs()"},
	}},
	{"VoterStaysAwayAfterPowerCut", "the bound on the wait for absent voters", []edit{
		{quorum + "wary.go", "func (w *Wariness) Waits(", "return w.begun"},
	}},
	{"VotersKilledInFlushAll", "the position in the batch before a FLUSHALL, and the voters' marks", []edit{
		{journal, "func (j *Journal) Flush(", "if j.e.Effects.Log.Pending() > 0 { j.storedOffset = -7 }"},
		{journal, "j.Position(batch.Position)", "if j.storedOffset == -7 { batch.Position.Reset() }"},
		{"actors/quorum/internal/voter/voter.go", "marked := ", "marked = false"},
	}},
	{"StalledMasterUnderQuorum", "counting a stalled disk as failing", []edit{ignoreStalls, ignoreOwnStalls}},
	{"StalledAsynchronousMaster", "counting a stalled disk as failing", []edit{ignoreStalls}},
	{"LargeWriteOnNarrowLink", "counting arriving bytes as progress", []edit{
		{quorum + "patience.go", "func (t *Term) Receiving(", "return"},
	}},
	{"SlowCommand", "excusing the voters for the master's own delay", []edit{
		{quorum + "patience.go", "func (t *Term) Excuse(", "return"},
	}},
	{"chaos", "rescue files", []edit{neverRescue}},
	{"chaos", "the check of a candidate's position", []edit{promoteAnyone, followAnyone}},
	{"chaos", "the election's demand that the winner has every commit", []edit{
		{quorum + "election.go", "func electable(", "return candidate.Log.Has(candidate.ID)"},
	}},
}
