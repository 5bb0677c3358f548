package commit

import (
	"slices"
	"strings"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
)

const (
	errNoQuorumToWrite = redis.Error("NOREPLICAS Not enough good replicas to write.")
	errNoQuorumToRead  = redis.Error("MASTERDOWN No majority of the voters confirms this server as the master.")
	errDeposed         = redis.Error("MASTERDOWN This server was the master, and has yet to sync with the new one.")

	seesData = redis.Write | redis.ReadOnly | redis.Scripted | redis.Blocking
)

// inspections are the subcommands of DEBUG that describe data.
var inspections = []string{"digest", "digest-value", "object", "sdslen", "listpack", "quicklist", "htstats", "htstats-key"}

// Check lets a command see data only under a lease.
func (c *Commits) Check(call *engine.Call) error {
	if call.Flags&seesData == 0 && c.readsUnflagged(call) {
		call.Flags |= redis.ReadOnly
	}
	err := c.admit(call)
	if err != nil {
		// The command sees nothing, so its refusal must not wait for a commit.
		call.Flags &^= seesData
	}
	return err
}

// readsUnflagged reports whether a command's reply depends on the data, though Redis's flags do not say so.
func (c *Commits) readsUnflagged(call *engine.Call) bool {
	switch call.Spec.FullName {
	case "function|list", "function|dump", "cluster|countkeysinslot", "cluster|getkeysinslot":
		return true
	case "cluster|setslot":
		// A step of a move counts only if it commits. A shard that has never served has no keys to
		// lose, and is told of other shards' moves.
		forming := c.leads() && !c.log.Formed()
		return !forming && !c.e.Mode.Replica
	case "exec":
		watched, _ := call.Client.Watching()
		return watched > 0
	case "debug":
		// A master that does not serve must still be open to inspection.
		serves := c.nowMs() < c.term.servesUntil && !c.term.overdue
		inspects := func(name string) bool { return redis.Is(call.Args[1], name) }
		return serves && len(call.Args) > 1 && slices.ContainsFunc(inspections, inspects)
	}
	return false
}

// admit reads the clock after the command has arrived, so a lease that holds now held at some
// moment of the command, however long the process is stopped afterwards.
func (c *Commits) admit(call *engine.Call) error {
	mode, t := c.e.Mode, &c.term
	if call.Flags&(seesData|redis.MayReplicate) == 0 || call.Caller != nil || call.Obeyed() || mode.Loading {
		return nil
	}
	sees, writes := call.Flags&seesData != 0, call.Flags&redis.Write != 0
	if mode.Replica {
		wasMaster := c.log.Group != "" && c.log.Master() == c.status.ID
		// A master that had lost its files has no log to say that it was one.
		if sees && !writes && (wasMaster || c.demoted) {
			return errDeposed
		}
		return nil
	}
	switch now := c.nowMs(); {
	case !c.leads() && sees && c.expectsTerm(now):
		return c.postpone()
	case !c.leads() || t.overdue:
	case now < t.servesUntil || !sees || c.preparesShard(call):
		return nil
	case !t.refuses:
		return c.postpone()
	}
	if call.Flags&redis.ReadOnly != 0 && !writes {
		return errNoQuorumToRead
	}
	return errNoQuorumToWrite
}

// preparesShard lets the tools that add a master to a cluster count its keys and give it the
// functions, which they do before it has replicas.
func (c *Commits) preparesShard(call *engine.Call) bool {
	isNew := c.e.Settings.Cluster.Enabled && !c.log.Formed() && c.e.Databases()[0].Data.Len() == 0
	name := call.Spec.FullName
	return isNew && (name == "dbsize" || name == "cluster|countkeysinslot" || strings.HasPrefix(name, "function|"))
}

// expectsTerm reports whether the server has just been elected, or has just restarted and may well be.
func (c *Commits) expectsTerm(now int64) bool {
	elected := c.view.State == "" && !c.status.Leading
	// In a shard, the view that follows the end of a term says how long to wait for the next.
	deposed := c.status.Leading && c.e.Settings.Cluster.Enabled
	return elected || deposed || now < c.view.ExpectsElectionUntilMs
}

func (c *Commits) postpone() error {
	c.postponed = true
	return engine.ErrPostpone
}

func (c *Commits) resumePostponed() {
	if c.postponed {
		c.postponed = false
		c.e.ResumePostponed()
	}
}
