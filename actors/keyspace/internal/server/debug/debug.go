// Package debug is the DEBUG dispatcher, its general subcommands, and ACTOR.
package debug

import (
	"slices"
	"strings"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/internal/tree"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
)

// ErrNotAllowed answers a client that enable-debug-command does not cover.
const ErrNotAllowed = redis.Error(`ERR DEBUG command not allowed. If the enable-debug-command option is set to "local", ` +
	`you can run it from a local connection, otherwise you need to set this option in the configuration file, and then restart the server.`)

// Subcommands of Redis that reach into its C structures, allocator or process.
var unsupported = strings.Fields(`aof-flush-sleep assert client-eviction clusterlink crash-and-recover dict-resizing
	htstats htstats-key jmap leak listpack mallctl mallctl-str oom quicklist
	replybuffer restart sdslen set-skip-checksum-validation structsize ziplist`)

// Install adds DEBUG and ACTOR.
func Install(e *engine.Engine, system *tree.System) {
	e.Commands.Add("server", 0, &engine.Spec{
		Name: "debug", Arity: -2, Run: dispatch, Since: "1.0.0",
		Flags:  redis.Admin | redis.NoScript | redis.Loading | redis.Stale | redis.Protected | redis.Suspends,
		Syntax: "subcommand [arg ...]", Summary: "Tools for testing the server. DEBUG HELP lists them.",
	})
	e.Commands.AddDebug(engine.DebugCommand{Name: "help", Arity: 2, Run: help, Summary: "Lists the subcommands."})
	installTools(e)
	installActors(e, system)
}

func dispatch(c *engine.Call) error {
	name, count := strings.ToLower(string(c.Args[1])), len(c.Args)
	for _, sub := range c.Engine().Commands.Debug() {
		if sub.Name != name {
			continue
		}
		if count == sub.Arity || sub.Arity < 0 && count >= -sub.Arity {
			return sub.Run(c)
		}
		return c.SubcommandSyntax()
	}
	if slices.Contains(unsupported, name) {
		return redis.Errorf("DEBUG %s is not supported: it concerns internals of Redis that Understudy does not have", strings.ToUpper(name))
	}
	return c.SubcommandSyntax()
}

func help(c *engine.Call) error {
	subs := slices.SortedFunc(slices.Values(c.Engine().Commands.Debug()), func(a, b engine.DebugCommand) int {
		return strings.Compare(a.Name, b.Name)
	})
	c.Array(1 + 2*len(subs))
	c.Status("DEBUG <subcommand> [<arg> [value] [opt] ...]. Subcommands are:")
	for _, sub := range subs {
		c.Status(strings.TrimSpace(strings.ToUpper(sub.Name) + " " + sub.Syntax))
		c.Status("    " + sub.Summary)
	}
	return nil
}
