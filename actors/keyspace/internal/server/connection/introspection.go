package connection

import (
	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/internal/session"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
)

// addIntrospection adds COMMAND.
func addIntrospection(e *engine.Engine) {
	const anytime = redis.Loading | redis.Stale
	unordered := []string{"nondeterministic_output_order"}
	of := session.Introspection[*engine.Call]{Table: &e.Commands.Table}
	e.Commands.Add("server", redis.CatConnection, &engine.Spec{
		Name: "command", Arity: -1, Flags: anytime, Categories: redis.CatConnection, Run: of.Info, Since: "2.8.13", Tips: unordered,
		Summary: "Describes every command.",
		Subcommands: []*engine.Spec{
			{Name: "count", Arity: 2, Flags: anytime, Run: of.Count, Since: "2.8.13", Summary: "Counts the commands."},
			{Name: "docs", Arity: -2, Flags: anytime, Run: of.Docs, Since: "7.0.0", Tips: unordered,
				Syntax: "[command-name ...]", Summary: "Gives the summaries and arguments of some commands, or all."},
			{Name: "getkeys", Arity: -3, Flags: anytime, Run: of.GetKeys, Since: "2.8.13",
				Syntax: "command [arg ...]", Summary: "Picks the keys out of a command line."},
			{Name: "getkeysandflags", Arity: -3, Flags: anytime, Run: of.GetKeysAndFlags, Since: "7.0.0",
				Syntax: "command [arg ...]", Summary: "Picks the keys out of a command line, with what is done to each."},
			{Name: "info", Arity: -2, Flags: anytime, Run: of.Info, Since: "2.8.13", Tips: unordered,
				Syntax: "[command-name ...]", Summary: "Gives the arity, flags, categories and key places of some commands, or all."},
			{Name: "list", Arity: -2, Flags: anytime, Run: of.List, Since: "7.0.0", Tips: unordered,
				Syntax: "[FILTERBY <MODULE module-name|ACLCAT category|PATTERN pattern>]", Summary: "Names the commands and subcommands."},
		},
	})
}
