package replication

import (
	"slices"
	"strconv"

	"github.com/understudy-db/understudy/actors/internal/quorum"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const (
	errAsynchronous = engine.Error("ERR This server does not have durability quorum")
	errUnelected    = engine.Error("ERR Under durability quorum only an election makes a master. Use SENTINEL FAILOVER on an Understudy sentinel, " +
		"or QUORUM STAND here. If a majority of the voters is gone for good, see QUORUM HELP.")
)

func (r *Replication) addQuorumCommands() {
	const admin = engine.Admin | engine.NoScript | engine.NoMulti | engine.Stale
	with := func(run func(*voter, *engine.Call) error) func(*engine.Call) error {
		return func(c *engine.Call) error {
			if r.voter == nil {
				return errAsynchronous
			}
			if err := run(r.voter, c); err != nil {
				return engine.Errorf("%v", err)
			}
			r.voter.settle()
			c.OK()
			return nil
		}
	}
	r.e.Commands.Add("server", 0, &engine.Spec{
		Name: "quorum", Arity: -2, Since: "7.2.0", Summary: "Manages the voters of a group with durability quorum.",
		Subcommands: []*engine.Spec{
			{Name: "remove", Arity: 3, Flags: admin, Run: with((*voter).remove), Since: "7.2.0",
				Syntax: "node-id", Summary: "Takes a voter that is gone out of the group."},
			{Name: "stand", Arity: 2, Flags: admin, Run: with((*voter).stand), Since: "7.2.0",
				Summary: "Becomes the master once a majority of the voters is pointed here, if none of them is further on."},
			{Name: "recover", Arity: 3, Flags: admin, Run: with((*voter).recoverGroup), Since: "7.2.0",
				Syntax: "ACCEPT-DATA-LOSS", Summary: "Starts a new group from this node's data, when a majority of the voters is gone for good."},
			{Name: "fence", Arity: 5, Flags: admin, Run: with((*voter).fence), Since: "7.2.0",
				Syntax: "group epoch token", Summary: "For sentinels: stops acknowledging the masters of earlier epochs."},
			{Name: "lead", Arity: 6, Flags: admin, Run: with((*voter).lead), Since: "7.2.0",
				Syntax: "group epoch token milliseconds", Summary: "For sentinels: becomes the master that the fenced voters have elected."},
		},
	})
}

// refusal is an error without a code.
type refusal string

func (r refusal) Error() string { return string(r) }

func (v *voter) remove(c *engine.Call) error {
	id, term := string(c.Args[2]), v.node.Term()
	if term == nil {
		return refusal("Only the master changes the voters")
	}
	if to := v.connected(id); to != nil && to.vote.joins {
		return refusal("That voter would join again at once: stop it first, or set its replica-priority to 0")
	}
	if err := term.Remove(id); err != nil {
		return refusal("Can't remove that voter: " + err.Error())
	}
	c.AwaitCommit()
	return nil
}

func (v *voter) stand(*engine.Call) error {
	switch {
	case v.leads():
		return refusal("This server is the master already")
	case !v.node.Log().Has(v.node.ID()):
		return refusal("This server is not a voter")
	}
	v.r.Promote()
	v.node.Stand(v.nowMs())
	return nil
}

func (v *voter) recoverGroup(c *engine.Call) error {
	link := v.r.Link()
	switch {
	case !engine.Is(c.Args[2], "accept-data-loss"):
		return refusal("Writes that only the lost voters had will be gone: confirm with QUORUM RECOVER ACCEPT-DATA-LOSS")
	case v.nowMs() < v.servesUntil:
		return refusal("This server has a majority, so there is nothing to recover from")
	case link.Up && link.Silence.Milliseconds() < quorum.LeaseMs:
		return refusal("This server's master is running: recover there, since it has the most data")
	}
	v.r.warn("QUORUM RECOVER: starting a new group from the data held here (user request from '%s')", describe(c.Client))
	v.node.Found(v.nowMs())
	c.AwaitCommit()
	return nil
}

func parseBallot(args [][]byte) (quorum.Ballot, error) {
	epoch, err := engine.IntegerIn(args[1], 1, quorum.MaxEpoch-1, nil)
	ballot := quorum.Ballot{Group: string(args[0]), Epoch: epoch, Token: string(args[2])}
	if err != nil || !quorum.IsID(ballot.Group) || !quorum.IsID(ballot.Token) {
		return ballot, refusal("Invalid group, epoch or token")
	}
	return ballot, nil
}

func (v *voter) fence(c *engine.Call) error {
	ballot, err := parseBallot(c.Args[2:])
	if err != nil {
		return err
	}
	return v.node.Fence(v.nowMs(), ballot)
}

func (v *voter) lead(c *engine.Call) error {
	ballot, err := parseBallot(c.Args[2:])
	if err != nil {
		return err
	}
	waitMs, err := engine.IntegerIn(c.Args[5], 0, 60_000, nil)
	if err != nil {
		return refusal("Invalid time to wait")
	}
	return v.node.Lead(v.nowMs(), ballot, waitMs)
}

// promoteOnRequest is a promotion without an election, which no member of a quorum group obeys.
func (r *Replication) promoteOnRequest() error {
	switch v := r.voter; {
	case v == nil:
		r.Promote()
	case !r.started || v.node.Status(v.nowMs()).Promised.Group != "":
		return errUnelected
	default:
		v.node.Found(v.nowMs())
	}
	return nil
}

// installSettings refuses changes that would break the promise, before another feature has acted on them.
func (v *voter) installSettings() {
	e := v.r.e
	dir := e.Settings.Process.Dir
	e.Hooks.SettingsChanged = slices.Insert(e.Hooks.SettingsChanged, 0, func(*engine.Call, *pb.Settings) error {
		switch files := e.Settings.Persistence; {
		case files.Appendfsync != "always" || files.NoAppendfsyncOnRewrite:
			return refusal("durability quorum syncs every write")
		case e.Settings.Process.Dir != dir:
			return refusal("durability quorum keeps this node's promises in its directory")
		}
		return quorum.CheckSettings(e.Settings)
	})
}

// connected returns the replica with a node id, if it has reported lately.
func (v *voter) connected(id string) *replica {
	for _, to := range v.r.replicas {
		if to.vote.id == id && (v.r.now()-to.heardAt).Milliseconds() < 2*quorum.LeaseMs {
			return to
		}
	}
	return nil
}

func (v *voter) state() string {
	syncing := func(to *replica) bool { return to.vote.greeted && to.acked < 0 && to.resumeFrom < 0 }
	switch now := v.nowMs(); {
	case v.r.e.Mode.Replica:
		return "following"
	case v.node.Standing() || !v.r.started:
		return "standing"
	case !v.leads():
		return "fenced"
	case !v.node.Log().Formed():
		return "forming"
	case now < v.servesUntil && !v.overdue:
		return "serving"
	case v.lostMajority(now) && v.r.countReplicas(syncing) == 0:
		// Sentinels replace such a master, which would only start a full sync over.
		return "isolated"
	}
	return "waiting"
}

func (v *voter) writeInfo(info *engine.Info) {
	log, term, commit := v.node.Log(), v.node.Term(), v.toldCommit
	if term != nil {
		commit = max(0, term.Commit())
	}
	info.Text("quorum_state", v.state())
	info.Int("quorum_epoch", log.Epoch)
	info.Int("quorum_commit_offset", commit)
	info.Count("quorum_voters", len(log.Voters))
	for i, id := range log.Voters {
		switch name, to := "quorum_voter"+strconv.Itoa(i), v.connected(id); {
		case term == nil && i == 0:
			info.Format(name, "id=%s,state=master", id)
		case term == nil:
			info.Format(name, "id=%s,state=voter", id)
		case i == 0:
			info.Format(name, "id=%s,state=master,synced=%d", id, max(0, term.SyncedBy(id)))
		case to == nil:
			info.Format(name, "id=%s,state=offline,synced=%d", id, max(0, term.SyncedBy(id)))
		default:
			info.Format(name, "id=%s,state=online,ip=%s,port=%d,synced=%d", id, to.host, to.port, max(0, term.SyncedBy(id)))
		}
	}
	if v.r.started {
		info.Text("quorum_status", v.node.Status(v.nowMs()).String())
	}
}
