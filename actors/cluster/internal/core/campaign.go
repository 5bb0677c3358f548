package core

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/understudy-db/understudy/actors/internal/quorum"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// The nodes of a quorum shard say nothing of it while all is well. One that misses its master sends
// the others notes, which they answer with their own. Once a majority of the voters complains, any of
// them may run a quorum.Election, whose ballot and result travel in its notes.

const (
	noteMs = 2 * beatMs
	// A note says how its sender stands for this long.
	noteLifeMs = 1500
	// turnMs is the head start of each node over the next in running an election, and how long one
	// waits for the voters beyond a majority.
	turnMs = 300
	// linkGraceMs lets a replica that is back reconnect, before it believes that its master is isolated.
	linkGraceMs = 2000
	// absenteeMs is how long a majority that rests on a restarted voter waits for the other voters.
	absenteeMs = 5000
	// An election gets this long, and twice as long after each that has not helped, up to the limit.
	firstCampaignMs = 2000
	maxCampaignMs   = 16_000

	noComplaint = pb.ShardComplaint_SHARD_COMPLAINT_UNSPECIFIED
	noMaster    = pb.ShardComplaint_SHARD_COMPLAINT_NO_MASTER
	isolated    = pb.ShardComplaint_SHARD_COMPLAINT_ISOLATED
	cutOff      = pb.ShardComplaint_SHARD_COMPLAINT_CUT_OFF
)

// campaign is this node's part in its shard's elections.
type campaign struct {
	complaint              pb.ShardComplaint
	complainedAt, calmedAt int64
	// noteAt is when the next notes are due, and askedUntil how long others want them.
	noteAt, askedUntil int64
	// No election is begun before quietUntil. fences counts those since the shard was last calm.
	quietUntil int64
	fences     int
	// viableAt is since when this node could have begun one.
	viableAt int64
	wariness quorum.Wariness
	// seasoned is set once this process has led or followed a master.
	seasoned bool
	// insistUntil is how long an operator's failover is tried again, if another voter wins it.
	insistUntil int64
	// spentHandover is the stamp of the last that has had its election.
	spentHandover int64

	// The election that this node runs.
	election        *quorum.Election
	ballot          *pb.ShardBallot
	openedAt, endAt int64
}

// word is a node's latest note.
type word struct {
	*pb.ShardNote
	status quorum.Status
	// at is when it came, and since when the node has had that complaint.
	at, since int64
}

func (c *Core) current(w word) bool { return w.ShardNote != nil && c.now-w.at <= noteLifeMs }

func (c *Core) takeNote(from *node, note *pb.ShardNote) {
	s := &c.shard
	status, err := quorum.ParseStatus(note.Status)
	if err != nil || s.report == nil || s.status.ID == s.retired || !c.isKin(from) {
		return
	}
	isNews := !c.current(from.word) || from.word.Complaint != note.Complaint
	if isNews {
		from.word.since = c.now
	}
	from.word.ShardNote, from.word.status, from.word.at = note, status, c.now
	if note.Asks {
		s.campaign.askedUntil = c.now + 2*noteMs
	}
	if note.Asks && isNews {
		s.campaign.noteAt = 0
	}
	c.obey(note.Ballot)
	c.stirred = true
}

func (c *Core) obey(ballot *pb.ShardBallot) {
	status := c.shard.status
	fences := ballot.GetEpoch() > status.Promised.Epoch
	elects := ballot.GetWinner() == status.ID && ballot.Epoch > status.Log.Epoch
	if ballot.GetGroup() == status.Promised.Group && (fences || elects) {
		c.order(&pb.ShardOrder{Ballot: ballot})
	}
}

func (e *campaign) patienceMs() int64 {
	return min(int64(firstCampaignMs)<<min(e.fences, 8), maxCampaignMs)
}

// noteFenced leaves an election the time to end, whoever runs it.
func (c *Core) noteFenced() {
	e := &c.shard.campaign
	e.quietUntil = c.now + e.patienceMs() + c.random.Int64N(turnMs)
	e.fences++
}

// complaint says why this node wants an election, if it does.
func (c *Core) complaint() pb.ShardComplaint {
	s, master := &c.shard, c.master()
	switch {
	case s.status.Promised.Group == "" && master != nil:
		return noComplaint
	case master == nil:
		return c.mastersComplaint()
	case master.Voter.GetGroup() != c.me.Voter.Group:
		outranks := reignsOver(c.me.Voter, master.Voter) && (c.me.Voter.Formed || c.me.Voter.Recoveries > 0)
		if outranks {
			return noMaster
		}
		return noComplaint
	case master.suspected || !master.isMaster() || c.current(master.word) && c.agrees(master.word):
		return noMaster
	}
	return noComplaint
}

func (c *Core) mastersComplaint() pb.ShardComplaint {
	state := c.shard.report.State
	switch {
	case state == "fenced" || state == "stalled":
		return noMaster
	case state == "isolated":
		return isolated
	case state == "" && c.me.isVoter() && c.unsupportedAt != 0 && c.due(c.unsupportedAt+c.config.TimeoutMs):
		return cutOff
	}
	return noComplaint
}

// agrees reports whether an election could help with a master's complaint.
func (c *Core) agrees(master word) bool {
	switch master.Complaint {
	case isolated:
		return c.due(max(master.since, c.shard.readyAt) + linkGraceMs)
	case cutOff:
		return c.supportedAt != 0 && c.due(max(master.since, c.supportedAt)+c.config.TimeoutMs)
	}
	return master.Complaint == noMaster
}

func (c *Core) holdElections() {
	e := &c.shard.campaign
	e.seasoned = e.seasoned || c.shard.status.Leading || c.local.status.LinkUp
	complaint := c.complaint()
	if complaint != e.complaint {
		e.complaint, e.noteAt = complaint, 0
	}
	if c.lasted(&e.calmedAt, complaint == noComplaint, min(e.patienceMs(), 2*linkGraceMs)) {
		e.fences = 0
	}
	if c.lasted(&e.complainedAt, c.missesMaster(), firstCampaignMs+c.config.TimeoutMs) {
		c.orderSparingly(&pb.ShardOrder{Masterless: true})
	}
	c.attend()
	c.insist()
	if e.election == nil {
		c.considerElection()
	}
	if e.election != nil {
		c.runElection()
	}
	c.sendNotes()
}

func (c *Core) missesMaster() bool {
	master := c.master()
	return master != nil && c.governed() && (c.shard.campaign.complaint != noComplaint || master.suspected)
}

// insist repeats an operator's failover that another voter has won, as one that was further on must.
func (c *Core) insist() {
	e, master := &c.shard.campaign, c.master()
	settled := master != nil && e.complaint == noComplaint && e.election == nil && c.local.status.LinkUp &&
		c.shard.status.Log.Epoch == c.shard.status.Promised.Epoch
	if c.now < e.insistUntil && c.handover.endAt == 0 && settled {
		c.handover = handover{stamp: c.now, endAt: c.now + handoverMs}
		c.changed()
		c.wake(c.now)
	}
}

// byHand reports whether this replica is due to replace its master, whatever the others think of that.
func (c *Core) byHand() bool { return c.handover.ready && c.governed() }

func (c *Core) ownWord() word {
	s, e := &c.shard, &c.shard.campaign
	note := &pb.ShardNote{
		Status: s.report.Status, Complaint: e.complaint, Ballot: e.ballot, Distrusted: c.distrusted(), Restarted: !e.seasoned,
		Asks: e.complaint != noComplaint || e.election != nil || c.handover.endAt != 0 && !c.me.isMaster(),
	}
	able := s.report.State != "stalled" && e.complaint != cutOff && !c.me.Stalled && c.disk.data == ""
	note.Willing = c.byHand() || able && (c.me.isMaster() || !c.config.NoFailover && !c.config.Reluctant)
	return word{ShardNote: note, status: s.status, at: c.now}
}

// distrusted returns the master that this voter last followed, if that is back from an old copy of
// its disk. It cannot know so itself, and its vote would let a voter win that lacks commits.
func (c *Core) distrusted() string {
	report := c.shard.report
	entry, _ := quorum.ParseEntry(report.MarkedEntry) // this process wrote it
	n := c.voterNode(entry.Master())
	if n == nil || !c.current(n.word) || n.word.Complaint != noMaster || n.word.status.Leading {
		return ""
	}
	mark, status := quorum.Mark{Entry: entry, MasterOffset: report.MasterOffset}, n.word.status
	if mark.Exposes(status) || status.Log.Epoch < entry.Epoch && mark.MasterOffset > 0 {
		return status.ID
	}
	return ""
}

// electorate returns the current words of the group's nodes, this one's first, without the distrusted.
func (c *Core) electorate() []word {
	all := []word{c.ownWord()}
	for _, n := range c.kin() {
		if c.current(n.word) && n.word.status.Promised.Group == c.me.Voter.Group {
			all = append(all, n.word)
		}
	}
	return slices.DeleteFunc(slices.Clone(all), func(w word) bool {
		return slices.ContainsFunc(all, func(other word) bool { return other.Distrusted == w.status.ID })
	})
}

// candidates returns the test for whom an election may choose now. An operator's waits for no absent voter.
func (c *Core) candidates(election *quorum.Election, words []word, byHand bool) func(quorum.Status) bool {
	willing := func(s quorum.Status) bool {
		return slices.ContainsFunc(words, func(w word) bool { return w.status.ID == s.ID && w.Willing })
	}
	if byHand {
		return willing
	}
	restarted := func(s quorum.Status) bool {
		return !slices.ContainsFunc(words, func(w word) bool { return w.status.ID == s.ID && !w.Restarted })
	}
	return c.shard.campaign.wariness.Narrow(c.now, election, willing, restarted)
}

// attend keeps the wait for absent voters, which runs only while this node misses its master.
func (c *Core) attend() {
	e := &c.shard.campaign
	var present []quorum.Status
	if e.complaint != noComplaint {
		for _, w := range c.electorate() {
			present = append(present, w.status)
		}
	}
	e.wariness.WaitMs = absenteeMs
	e.wariness.Attend(c.now, present)
}

func (c *Core) considerElection() {
	e, byHand := &c.shard.campaign, c.byHand() && c.handover.stamp != c.shard.campaign.spentHandover
	// A node that could not store its own vote would only get in the others' way.
	if !byHand && (e.complaint == noComplaint || c.disk.data != "" || !c.shard.status.Stored) || c.me.Voter.Group == "" {
		e.viableAt = 0
		return
	}
	words, ahead := c.electorate(), 0
	election := quorum.NewElection(fmt.Sprintf("%016x", c.random.Uint64()), c.lastEpoch(words)+1)
	for _, w := range words {
		if w.Complaint != noComplaint || byHand {
			election.Observe(w.status)
		}
		if w.Complaint != noComplaint && w.status.ID < c.shard.status.ID {
			ahead++
		}
	}
	ballot, viable := election.Open(c.candidates(election, words, byHand))
	delayMs := int64(ahead) * turnMs
	if slices.ContainsFunc(c.kin(), func(n *node) bool { return n.Voter.GetGroup() != "" && !n.suspected && !c.current(n.word) }) {
		// It may be about to answer, and have the most.
		delayMs += turnMs
	}
	if byHand {
		delayMs = 0
	}
	if !c.lasted(&e.viableAt, viable && (byHand || c.due(e.quietUntil)), delayMs) {
		return
	}
	c.notice("Asking the shard's voters to choose a master for quorum epoch %d.", ballot.Epoch)
	e.election, e.openedAt, e.endAt = election, c.now, c.now+e.patienceMs()
	e.viableAt, e.quietUntil = 0, e.endAt
	e.ballot, e.noteAt = &pb.ShardBallot{Group: ballot.Group, Epoch: ballot.Epoch, Token: ballot.Token}, 0
	if byHand {
		e.spentHandover = c.handover.stamp
	}
}

// lastEpoch returns the highest of the group that this node has heard of.
func (c *Core) lastEpoch(words []word) (epoch int64) {
	for _, w := range words {
		epoch = max(epoch, w.status.Promised.Epoch)
	}
	for _, n := range append(c.kin(), c.me) {
		if n.Voter.GetGroup() == c.me.Voter.Group {
			epoch = max(epoch, n.Voter.Epoch)
		}
	}
	return epoch
}

func (c *Core) runElection() {
	e, words := &c.shard.campaign, c.electorate()
	awaited, led, storing := false, false, false
	for _, w := range words {
		e.election.Observe(w.status)
		awaited = awaited || !e.election.Fenced(w.status.ID)
		storing = storing || w.status.Promised.Token == e.ballot.Token && !w.status.Stored
		led = led || w.status.Log.Epoch >= e.ballot.Epoch
	}
	// To start over would only make a slow disk begin again.
	storing = storing && c.now < e.openedAt+maxCampaignMs
	if storing {
		e.endAt = max(e.endAt, c.now+firstCampaignMs)
	}
	if led || e.election.Outbid() || c.due(e.endAt) {
		c.endElection()
		return
	}
	// A replica that replaces a live master takes its stream to the end first.
	if !c.byHand() || !c.local.status.LinkUp || c.due(e.openedAt+turnMs/2) {
		c.obey(e.ballot)
	}
	if e.ballot.Winner != "" || awaited && !c.due(e.openedAt+turnMs) {
		return
	}
	winner, waitMs, decided := e.election.Decide(c.candidates(e.election, words, c.byHand()), c.compareCandidates)
	if !decided {
		return
	}
	if c.byHand() && winner != c.shard.status.ID {
		c.notice("CLUSTER FAILOVER: another voter is further on, and leads until this one has caught up.")
	}
	e.ballot, e.noteAt = &pb.ShardBallot{Group: e.ballot.Group, Epoch: e.ballot.Epoch, Token: e.ballot.Token, Winner: winner, WaitMs: waitMs}, 0
	c.obey(e.ballot)
}

func (c *Core) endElection() {
	e := &c.shard.campaign
	if c.byHand() && e.ballot.Winner != c.shard.status.ID {
		c.handover = handover{}
		c.changed()
	}
	e.election, e.ballot = nil, nil
}

// compareCandidates orders voters that all have every commit: an operator's choice, then the
// furthest, then the master that there was.
func (c *Core) compareCandidates(a, b quorum.Status) int {
	is := func(id string) int {
		switch id {
		case a.ID:
			return 1
		case b.ID:
			return -1
		}
		return 0
	}
	chosen := 0
	if c.byHand() {
		chosen = is(c.shard.status.ID)
	}
	return cmp.Or(chosen, quorum.Compare(a, b), is(cmp.Or(c.master(), c.me).Voter.GetId()), cmp.Compare(a.ID, b.ID))
}

func (c *Core) sendNotes() {
	e := &c.shard.campaign
	speaks := e.complaint != noComplaint || e.election != nil || c.handover.endAt != 0 || c.now < e.askedUntil
	if !speaks && e.noteAt != 0 || !c.due(e.noteAt) {
		return
	}
	e.noteAt = c.now + noteMs
	c.wake(e.noteAt)
	message := c.message(pb.ClusterKind_CLUSTER_KIND_UPDATE, c.ownRecords()...)
	message.Note = c.ownWord().ShardNote
	for _, n := range c.kin() {
		c.send(n, message)
	}
}
