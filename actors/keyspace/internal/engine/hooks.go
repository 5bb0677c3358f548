package engine

import (
	"errors"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/internal/tree"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// Hooks are the moments that features may append to.
type Hooks struct {
	// ClientOpened runs for connections only; the others for every client.
	ClientOpened, ClientClosed, ClientReset []func(*Client)
	// BeforeScript runs ahead of a Scripted command. AfterCommand follows every command that ran,
	// nested or not, even one that left its client waiting. Both are on the hot path.
	BeforeScript, AfterCommand []func(*Call)
	// KeyModified gets the client responsible, or nil.
	KeyModified []func(db *command.Database, key []byte, by *Client)
	// DataReplaced follows a flush, or the swap to a loaded dataset, of one database or all.
	DataReplaced []func()
	// FlushedAll follows the FLUSHALL command. It may suspend the call.
	FlushedAll []func(*Call)
	// Tick runs hz times a second, even while a command is suspended.
	Tick []func()
	// BeforeFlush ends every message: the place to send effects on.
	BeforeFlush []func()
	// SettingsChanged may refuse, and then runs again with the settings put back. It may suspend c.
	SettingsChanged []func(c *Call, previous *pb.Settings) error
	// MayReadAllKeys, if set, says whether the caller's user may read keys that a command does not name.
	MayReadAllKeys func(*Call) bool
	// RoleChanged follows a change of Mode.Replica.
	RoleChanged         []func()
	ResetStats, Closing []func()
}

func run(hooks []func()) {
	for _, hook := range hooks {
		hook()
	}
}

// Stage orders the checks that a command passes before it runs or is queued.
type Stage int

// The stages, in Redis's order, which decides the error when several apply.
const (
	StageProtected Stage = iota
	StageAuth
	StageACL
	StageCluster
	StageMemory
	StageDisk
	StageReplicas
	StageReadOnly
	StageSubscribed
	StageStale
	StageLoading
	StageBusy
	StagePause
)

// Redirection, from a guard, ends a transaction at EXEC with Reply as it is, for a cluster client to follow.
type Redirection struct{ Reply error }

func (r Redirection) Error() string { return r.Reply.Error() }

type guard struct {
	stage Stage
	check func(*Call) error
}

// Guard adds a check. It returns nil, the error to reply with, or ErrPostpone. Guards run before
// every command of a connection, so the usual case must cost a comparison or two.
func (e *Engine) Guard(stage Stage, check func(*Call) error) {
	e.guards = append(e.guards, guard{stage, check})
	slices.SortStableFunc(e.guards, func(a, b guard) int { return int(a.stage - b.stage) })
}

// Check runs one stage's guards, for a nested call.
func (c *Call) Check(stage Stage) error {
	for _, g := range c.engine.guards {
		if g.stage == stage {
			err := g.check(c)
			if err != nil {
				return err
			}
		}
	}
	return nil
}

// WatchSettings calls apply now and after every change of settings.
func (e *Engine) WatchSettings(apply func(*pb.Settings)) {
	apply(e.Settings)
	e.Hooks.SettingsChanged = append(e.Hooks.SettingsChanged, func(*Call, *pb.Settings) error {
		apply(e.Settings)
		return nil
	})
}

// ApplySettings makes next the settings and tells the other actors, or changes nothing.
func (c *Call) ApplySettings(next *pb.Settings) error {
	e, previous := c.engine, c.engine.Settings
	e.Settings, e.Store.Limits = next, next.Keyspace
	for i, hook := range e.Hooks.SettingsChanged {
		err := hook(c, previous)
		if err != nil {
			e.Settings, e.Store.Limits = previous, previous.Keyspace
			for _, undo := range e.Hooks.SettingsChanged[:i+1] {
				undoErr := undo(c, next)
				if undoErr != nil {
					e.Log.Warn("Could not put a setting back: " + undoErr.Error())
				}
			}
			return err
		}
	}
	e.AnnounceSettings()
	return nil
}

// AnnounceSettings gives every other actor a copy of the settings.
func (e *Engine) AnnounceSettings() {
	for _, path := range []string{tree.Node, tree.Admin, tree.Gateway, tree.AOF, tree.Snapshot, tree.Backup, tree.Replication, tree.Quorum, tree.Rescue, tree.Cluster} {
		e.Send(path, &pb.Reconfigure{Settings: proto.CloneOf(e.Settings)})
	}
	// Directly, so that a loop has new limits before it has the reply to CONFIG SET.
	for _, loop := range e.output.loops {
		e.Send(loop.path, &pb.Reconfigure{Settings: proto.CloneOf(e.Settings)})
	}
}

// SetReplica changes the server's role. Clients waiting on keys of a demoted master are let go.
func (e *Engine) SetReplica(replica bool) {
	if e.Mode.Replica == replica {
		return
	}
	e.Mode.Replica = replica
	if replica {
		for _, client := range e.Clients() {
			if client.wait != nil && !client.wait.SurvivesDemotion {
				e.Resume(client, func(*Call) error { return errDemoted })
				e.CloseAfterReply(client)
			}
		}
	}
	e.Send(tree.Node, &pb.RoleChanged{Replica: replica})
	run(e.Hooks.RoleChanged)
}

// ErrPostpone, from a guard, holds the command and those behind it until ResumePostponed.
var ErrPostpone = errors.New("postponed")

const errDemoted = redis.Error("UNBLOCKED force unblock from blocking operation, instance state changed (master -> replica?)")
