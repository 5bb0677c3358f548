package engine

import (
	"errors"

	"github.com/understudy-db/understudy/actors/keyspace/internal/command"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// Features is all that happens around commands, beside the engine's own work. The server package
// implements it, with one function for each moment that calls the features in their order.
type Features interface {
	// Admit checks a connection's command before it runs or is queued. It returns nil, the error to
	// reply with, or ErrPostpone.
	Admit(c *Call) error
	// Check repeats one stage of that, for a nested call or one that has waited.
	Check(stage Stage, c *Call) error
	// MayReadAllKeys says whether the caller's user may read keys that a command does not name.
	MayReadAllKeys(c *Call) bool

	// BeforeScript runs ahead of a Scripted command.
	BeforeScript(c *Call)
	// AfterCommand follows every command that ran, nested or not, even one that left its client waiting.
	AfterCommand(c *Call)
	// KeyModified gets the client responsible, or nil.
	KeyModified(db *command.Database, key []byte, by *Client)
	// DataReplaced follows a flush, or the swap to a loaded dataset, of one database or all.
	DataReplaced()
	// FlushedAll follows the FLUSHALL command. It may suspend the call.
	FlushedAll(c *Call)
	// EndMessage runs after the commands of every message, and before their replies leave.
	EndMessage()
	// Tick runs hz times a second, even while a command is suspended.
	Tick()

	// ClientOpened runs for connections only; the other two for every client.
	ClientOpened(client *Client)
	ClientClosed(client *Client)
	ClientReset(client *Client)

	// CheckSettings may refuse new settings before anything has acted on them.
	CheckSettings() error
	// ApplySettings acts on them, and may suspend c. If it fails it runs again with the old ones.
	ApplySettings(c *Call, previous *pb.Settings) error
	// RoleChanged follows a change of Mode.Replica.
	RoleChanged()
	ResetStats()
	Close()
}

// Stage is a check of admission that scripts, EXEC and waiting commands repeat.
type Stage int

// The stages.
const (
	StageACL Stage = iota
	StageCluster
	StageMemory
	StageDisk
	StageReplicas
	StageReadOnly
	StageStale
)

// Check runs one stage of admission.
func (c *Call) Check(stage Stage) error { return c.engine.Features.Check(stage, c) }

// Redirection, from a guard, ends a transaction at EXEC with Reply as it is, for a cluster client to follow.
type Redirection struct{ Reply error }

func (r Redirection) Error() string { return r.Reply.Error() }

// ErrPostpone, from a guard, holds the command and those behind it until ResumePostponed.
var ErrPostpone = errors.New("postponed")

// NoFeatures is the bare engine. A test of one feature embeds it and overrides what that needs.
type NoFeatures struct{}

func (NoFeatures) Admit(c *Call) error                            { return c.engine.CheckTurn(c) }
func (NoFeatures) Check(Stage, *Call) error                       { return nil }
func (NoFeatures) MayReadAllKeys(*Call) bool                      { return true }
func (NoFeatures) BeforeScript(*Call)                             {}
func (NoFeatures) AfterCommand(*Call)                             {}
func (NoFeatures) KeyModified(*command.Database, []byte, *Client) {}
func (NoFeatures) DataReplaced()                                  {}
func (NoFeatures) FlushedAll(*Call)                               {}
func (NoFeatures) EndMessage()                                    {}
func (NoFeatures) Tick()                                          {}
func (NoFeatures) ClientOpened(*Client)                           {}
func (NoFeatures) ClientClosed(*Client)                           {}
func (NoFeatures) ClientReset(*Client)                            {}
func (NoFeatures) CheckSettings() error                           { return nil }
func (NoFeatures) ApplySettings(*Call, *pb.Settings) error        { return nil }
func (NoFeatures) RoleChanged()                                   {}
func (NoFeatures) ResetStats()                                    {}
func (NoFeatures) Close()                                         {}
