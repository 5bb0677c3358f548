// Package command is all that a command on data sees: its call, the data and its reply. Each
// family of commands is a package below this one, with an Install function that adds its rows
// to the Table. None of them knows of clients, rounds, files or replicas.
//
// A handler finds its keys with Read or Write, changes the items, reports each change with
// Changed, and writes one reply. Changed is what wakes waiting clients, breaks watches, sends key
// events and makes the command an effect. A handler that fails returns its error before it has
// changed or written anything.
package command

import (
	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
)

// Spec is a row of the command table.
type Spec = redis.Spec[*Call]

// DebugCommand is a subcommand of DEBUG.
type DebugCommand = redis.DebugCommand[*Call]

// Table is where a family adds itself.
type Table interface {
	// AddCommands enters commands of one documentation group, each with the group's ACL categories.
	AddCommands(group string, categories redis.Category, specs ...*Spec)
	AddDebugCommands(commands ...DebugCommand)
	// DefineKind tells the store how to handle a family's values.
	DefineKind(kind store.Kind, definition store.Type)
}

// Call is one command being run. It, its arguments and its items last until the command returns.
type Call struct {
	redis.Call
	// Data is the keyspace as this call sees it.
	Data
	// Selection is the client's, so SELECT outlasts the call.
	*Selection
	// Targets is where this call's effects go.
	Targets Targets

	ownEffects bool // the command chose its effects
	changed    bool
}

// Selection is the database that a client works in.
type Selection struct{ DB *Database }
