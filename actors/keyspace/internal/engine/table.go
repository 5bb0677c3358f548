package engine

import (
	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
)

// Spec is a row of the command table whose handler sees the client and the engine.
type Spec = redis.Spec[*Call]

// DebugCommand is a subcommand of DEBUG.
type DebugCommand = redis.DebugCommand[*Call]

// Table is the one table of commands, and the subcommands of DEBUG.
type Table struct {
	redis.Table[*Call]
	debug []DebugCommand
}

// AddDebug adds subcommands of DEBUG.
func (t *Table) AddDebug(commands ...DebugCommand) { t.debug = append(t.debug, commands...) }

// Debug returns the subcommands of DEBUG.
func (t *Table) Debug() []DebugCommand { return t.debug }

// AddCommands enters a family's commands, whose handlers get only the narrow view.
func (e *Engine) AddCommands(group string, categories redis.Category, specs ...*command.Spec) {
	e.Commands.Add(group, categories, redis.Widen(specs, narrowed)...)
}

// AddDebugCommands enters a family's subcommands of DEBUG.
func (e *Engine) AddDebugCommands(commands ...command.DebugCommand) {
	for _, sub := range commands {
		e.Commands.AddDebug(DebugCommand{Name: sub.Name, Arity: sub.Arity, Syntax: sub.Syntax, Summary: sub.Summary, Run: narrowed(sub.Run)})
	}
}

// DefineKind tells the store how to handle a family's values.
func (e *Engine) DefineKind(kind store.Kind, definition store.Type) { e.Store.Define(kind, definition) }

func narrowed(run func(*command.Call) error) func(*Call) error {
	return func(c *Call) error { return run(&c.Call) }
}
