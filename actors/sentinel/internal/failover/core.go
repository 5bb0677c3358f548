// Package failover holds one master's vote, stands for election, and replaces the master.
//
// Core is the logic, with no socket, disk, clock or global randomness. It knows the group only
// from the monitor's views, and acts on it only through orders to the monitor.
//
// An attempt goes through the phases electing, selecting, handing over, promoting and re-pointing.
// Its invariants:
//
//   - A vote is on disk before anyone hears of it, and an epoch gets one vote.
//   - Unasked, only a leader with a majority of all known sentinels promotes, and only a replica that
//     the choice package accepts. An operator's override is the one way around both.
//   - A master that is only shutting down is replaced by a replica that has all its writes, or not at all.
//
// A vote passes through no actor that has nothing to add: from the candidate's coordinator by gossip
// to the voter's, to that one's store and back, and by gossip to the candidate's again.
package failover

import (
	"math/rand/v2"

	"google.golang.org/protobuf/proto"

	"github.com/understudy-db/understudy/actors/internal/quorum"
	"github.com/understudy-db/understudy/actors/sentinel/internal/terms"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const (
	idle        = pb.SentinelPhase_SENTINEL_PHASE_UNSPECIFIED
	electing    = pb.SentinelPhase_SENTINEL_PHASE_ELECTING
	selecting   = pb.SentinelPhase_SENTINEL_PHASE_SELECTING
	handingOver = pb.SentinelPhase_SENTINEL_PHASE_HANDING_OVER
	promoting   = pb.SentinelPhase_SENTINEL_PHASE_PROMOTING
	repointing  = pb.SentinelPhase_SENTINEL_PHASE_REPOINTING
)

// Outputs is what one step sends, by receiver. It is valid until the next step.
type Outputs struct {
	Sentinel []proto.Message
	Monitor  []proto.Message
	Peers    []*pb.SentinelMessage // by gossip
	Store    []*pb.SentinelSave
	// Crash is set when SENTINEL SIMULATE-FAILURE asks for the process to end.
	Crash bool
}

// Core is the state of one coordinator.
type Core struct {
	watch  *pb.SentinelWatch
	view   *pb.SentinelView // nil until the monitor has sent one
	random *rand.Rand
	alarm  terms.Alarm
	now    int64
	out    Outputs

	ballot
	notBefore int64 // no election is started earlier
	heldUntil int64 // nor while a peer has the master paused
	splits    int   // split votes in a row
	attempt   *attempt
	reported  *pb.SentinelProgress

	heardEpoch int64 // the highest in a peer's request or vote
	peerVotes  map[string]*pb.SentinelVote

	hadReplica    bool // the last view had one to promote
	lackedReplica bool // this sentinel's last attempt found none
}

// attempt is one failover, from the candidacy on.
type attempt struct {
	phase      pb.SentinelPhase
	phaseSince int64
	epoch      int64
	forced     bool
	from       *pb.SentinelAddress
	chosen     *pb.SentinelAddress
	orderedAt  int64 // when the phase's request was last repeated

	wasMaster bool // the chosen server was one before it was promoted
	polledAt  int64

	acceptsLoss bool // it is an override
	byElection  bool // of a group with durability quorum whose voters can still elect a master
	// named is the override's server. It gets this many further elections, if another wins.
	named   *pb.SentinelAddress
	retries int

	canvassed bool
	votes     map[string]*pb.SentinelVote // by the peers that have answered
	handover  handover
	fencing   *fencing // only in a group with durability quorum
	wariness  quorum.Wariness
	replicas  []*follower
}

// New returns a coordinator that starts from the last vote it stored.
func New(watch *pb.SentinelWatch, vote *pb.SentinelVote, seed uint64) *Core {
	c := &Core{watch: watch, random: rand.New(rand.NewPCG(seed, 0))}
	c.vote, c.storedEpoch, c.alarm.Next = vote, vote.GetEpoch(), terms.Never
	return c
}

// Deadline is when Step must next be called, if no message comes first.
func (c *Core) Deadline() int64 { return c.alarm.Next }

// Step takes a message, or nil when only time has passed.
func (c *Core) Step(now int64, message proto.Message) *Outputs {
	c.out = Outputs{Sentinel: c.out.Sentinel[:0], Monitor: c.out.Monitor[:0], Peers: c.out.Peers[:0], Store: c.out.Store[:0]}
	stalled := now-c.alarm.Next > c.watch.Periods.TiltTrigger
	c.now = now
	c.alarm.Start(now)
	if stalled && c.attempt != nil && c.attempt.phase != repointing {
		c.abort("-failover-abort-tilt", 0)
		c.view = nil // the group has moved on; the monitor will say how
	}
	c.receive(message)
	if c.view != nil {
		c.advance()
	}
	progress := c.progress()
	if !proto.Equal(progress, c.reported) {
		c.reported = progress
		c.toMonitor(progress)
	}
	return &c.out
}

func (c *Core) receive(message proto.Message) {
	switch message := message.(type) {
	case *pb.SentinelWatch:
		c.watch = message
	case *pb.SentinelView:
		c.observe(message)
	case *pb.SentinelSaved:
		c.saved(message)
	case *pb.SentinelPaused:
		c.paused(message)
	case *pb.SentinelRequest:
		c.request(message)
	case *pb.SentinelMessage:
		c.peerMessage(message)
	case *pb.GossipReceived:
		c.gossiped(terms.Decode(message))
	}
}

func (c *Core) observe(view *pb.SentinelView) {
	if view.ConfigEpoch > c.view.GetConfigEpoch() {
		c.notBefore, c.heldUntil, c.splits = 0, 0, 0
	}
	// If a master that has come back fails again, that is a new failure and not a retry.
	if c.view.GetMaster().GetDownSince() != 0 && view.Master.DownSince == 0 {
		c.notBefore, c.splits = 0, 0
	}
	c.view = view
	c.watchForReplica()
	if view.Progress.GetPhase() != c.phase() {
		c.reported = nil // the monitor may have restarted
	}
	a := c.attempt
	switch {
	case a == nil:
	case a.phase == repointing:
		if view.ConfigEpoch > a.epoch || view.ConfigEpoch == a.epoch && !terms.Same(view.Master.Address, a.chosen) {
			c.attempt = nil
		}
	case view.ConfigEpoch >= a.epoch || !terms.Same(view.Master.Address, a.from):
		c.attempt = nil // another sentinel has done it
	case view.TiltSince != 0 && !a.acceptsLoss:
		c.abort("-failover-abort-tilt", 0)
	}
}

// advance runs phase after phase until one has to wait.
func (c *Core) advance() {
	for {
		before := c.phase()
		switch before {
		case idle:
			c.considerStanding()
		case electing:
			c.campaign()
		case selecting:
			c.choose()
		case handingOver:
			c.handOver()
		case promoting:
			c.promote()
		case repointing:
			c.repoint()
		}
		if c.phase() == before || c.out.Crash {
			return
		}
	}
}

func (c *Core) phase() pb.SentinelPhase {
	if c.attempt == nil {
		return idle
	}
	return c.attempt.phase
}

func (c *Core) enter(phase pb.SentinelPhase) {
	c.attempt.phase, c.attempt.phaseSince, c.attempt.orderedAt = phase, c.now, 0
}

// every reports whether it is time to make the phase's request, or to make it again.
func (c *Core) every(periodMs int64) bool {
	if !c.alarm.Due(c.attempt.orderedAt + periodMs) {
		return false
	}
	c.attempt.orderedAt = c.now
	c.alarm.Due(c.now + periodMs)
	return true
}

func (c *Core) request(request *pb.SentinelRequest) {
	if request.Action == pb.SentinelRequest_ACTION_RESET {
		// A failover that has touched the servers is finished, not left half done.
		if c.phase() == electing || c.phase() == selecting {
			c.attempt = nil
		}
		c.notBefore, c.splits = 0, 0
		return
	}
	answer := &pb.SentinelAnswer{Request: request.Request}
	switch {
	case request.Target != nil:
		answer.Error = c.beginOverride(request.Target)
	case c.attempt != nil:
		answer.Error = "INPROG Failover already in progress"
	case c.view == nil || c.view.TiltSince != 0:
		answer.Error = "TILT This sentinel was stalled a moment ago, and does not yet trust what it knows"
	case c.survey(0).Best() == nil:
		c.explainRejections(c.survey(0))
		answer.Error = "NOGOODSLAVE No suitable replica to promote"
	default:
		c.stand(true)
	}
	c.toSentinel(answer)
}

// abort gives the attempt up. The next may start retryMs after now.
func (c *Core) abort(event string, retryMs int64) {
	a := c.attempt
	c.warn(event, c.describeMaster())
	if a.handover.requested {
		c.order(pb.SentinelOrder_ACTION_UNPAUSE, a.from)
	}
	c.attempt = nil
	if !a.forced {
		c.notBefore = max(c.notBefore, c.now+retryMs)
	}
}

// backoffMs is the wait after a failed attempt, or after a vote for another sentinel.
func (c *Core) backoffMs() int64 { return 2*c.watch.Options.FailoverTimeoutMs + c.random.Int64N(1000) }

func (c *Core) progress() *pb.SentinelProgress {
	a := c.attempt
	progress := &pb.SentinelProgress{Epoch: max(c.heardEpoch, c.vote.GetEpoch()), Votes: c.peerVotes}
	if a == nil {
		return progress
	}
	progress.Phase, progress.Forced, progress.Chosen = a.phase, a.forced, a.chosen
	for _, replica := range a.replicas {
		progress.Replicas = append(progress.Replicas, &pb.SentinelRepointing{Address: replica.address, Stage: replica.stage})
	}
	return progress
}

func (c *Core) toSentinel(message proto.Message) { c.out.Sentinel = append(c.out.Sentinel, message) }
func (c *Core) toMonitor(message proto.Message)  { c.out.Monitor = append(c.out.Monitor, message) }

func (c *Core) order(action pb.SentinelOrder_Action, address *pb.SentinelAddress) {
	a := c.attempt
	c.toMonitor(&pb.SentinelOrder{Action: action, Address: address, Epoch: a.epoch, PauseMs: pauseMs, AcceptLoss: a.acceptsLoss})
}

func (c *Core) notice(kind, text string) {
	c.toSentinel(&pb.SentinelEvent{Watch: c.watch.Watch, Type: kind, Text: text})
}

func (c *Core) warn(kind, text string) {
	c.toSentinel(&pb.SentinelEvent{Watch: c.watch.Watch, Type: kind, Text: text, Warning: true})
}

// Events name the master that is being replaced until the failover has ended.
func (c *Core) eventMaster() *pb.SentinelAddress {
	if c.attempt != nil {
		return c.attempt.from
	}
	return c.view.Master.Address
}

func (c *Core) describeMaster() string { return terms.DescribeMaster(c.watch, c.eventMaster()) }

func (c *Core) describeReplica(address *pb.SentinelAddress) string {
	return terms.DescribeReplica(c.watch, address, c.eventMaster())
}

func (c *Core) replicaAt(address *pb.SentinelAddress) *pb.SentinelInstance {
	for _, replica := range c.view.GetReplicas() {
		if terms.Same(replica.Address, address) {
			return replica
		}
	}
	return nil
}
