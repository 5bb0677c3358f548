// Package actors creates the system that a process's actors live in. Each actor is a package below it.
package actors

import (
	"log/slog"

	"github.com/understudy-db/understudy/actors/internal/disk"
	"github.com/understudy-db/understudy/actors/internal/slots"
	"github.com/understudy-db/understudy/actors/internal/tree"
)

type (
	// System spawns, supervises and lists actors.
	System = tree.System
	// Spec describes an actor to spawn.
	Spec = tree.Spec
	// File is an open file of a system's disk.
	File = disk.File
)

// LevelVerbose is Redis's log level between debug and notice (slog's info).
const LevelVerbose = tree.LevelVerbose

// VerbatimLogKey names the attribute of a log entry that hide-user-data-from-log leaves alone.
const VerbatimLogKey = tree.VerbatimLogKey

// Paths of the actors that a node addresses.
const (
	NodePath     = tree.Node
	GatewayPath  = tree.Gateway
	KeyspacePath = tree.Keyspace
	SentinelPath = tree.Sentinel
	AdminPath    = tree.Admin
)

// KeySlot returns the slot of a cluster that a key belongs to.
func KeySlot(key []byte) int { return slots.Of(key) }

// NewSystem returns an empty system. It calls fatal when going on would be unsafe.
func NewSystem(log *slog.Logger, fatal func(error)) *System {
	return tree.New(log, fatal)
}
