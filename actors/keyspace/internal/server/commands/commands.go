// Package commands is COMMAND: the command table as clients see it.
package commands

import (
	"maps"
	"slices"
	"strings"

	"github.com/understudy-db/understudy/actors/internal/acl"
	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	"github.com/understudy-db/understudy/proto/glob"
)

// Install adds COMMAND.
func Install(e *engine.Engine) {
	const anytime = redis.Loading | redis.Stale
	unordered := []string{"nondeterministic_output_order"}
	e.Commands.Add("server", redis.CatConnection, &engine.Spec{
		Name: "command", Arity: -1, Flags: anytime, Categories: redis.CatConnection, Run: info, Since: "2.8.13", Tips: unordered,
		Summary: "Describes every command.",
		Subcommands: []*engine.Spec{
			{Name: "count", Arity: 2, Flags: anytime, Run: count, Since: "2.8.13", Summary: "Counts the commands."},
			{Name: "docs", Arity: -2, Flags: anytime, Run: docs, Since: "7.0.0", Tips: unordered,
				Syntax: "[command-name ...]", Summary: "Gives the summaries and arguments of some commands, or all."},
			{Name: "getkeys", Arity: -3, Flags: anytime, Run: getKeys(false), Since: "2.8.13",
				Syntax: "command [arg ...]", Summary: "Picks the keys out of a command line."},
			{Name: "getkeysandflags", Arity: -3, Flags: anytime, Run: getKeys(true), Since: "7.0.0",
				Syntax: "command [arg ...]", Summary: "Picks the keys out of a command line, with what is done to each."},
			{Name: "info", Arity: -2, Flags: anytime, Run: info, Since: "2.8.13", Tips: unordered,
				Syntax: "[command-name ...]", Summary: "Gives the arity, flags, categories and key places of some commands, or all."},
			{Name: "list", Arity: -2, Flags: anytime, Run: list, Since: "7.0.0", Tips: unordered,
				Syntax: "[FILTERBY <MODULE module-name|ACLCAT category|PATTERN pattern>]", Summary: "Names the commands and subcommands."},
		},
	})
}

// callable returns the top-level commands that rename-command has not removed.
func callable(c *engine.Call) []*engine.Spec {
	return slices.SortedFunc(maps.Values(c.Engine().Commands.Callable()), func(a, b *engine.Spec) int { return a.ID - b.ID })
}

// asked returns the commands that the arguments name, with nil for an unknown one, or else all.
func asked(c *engine.Call) []*engine.Spec {
	if len(c.Args) <= 2 {
		return callable(c)
	}
	table := &c.Engine().Commands
	specs := make([]*engine.Spec, len(c.Args)-2)
	for i, arg := range c.Args[2:] {
		name, sub, hasSub := strings.Cut(strings.ToLower(string(arg)), "|")
		if specs[i] = table.Callable()[name]; specs[i] != nil && hasSub {
			specs[i] = table.Named(specs[i].Name + "|" + sub)
		}
	}
	return specs
}

func count(c *engine.Call) error {
	c.Count(len(c.Engine().Commands.Callable()))
	return nil
}

func list(c *engine.Call) error {
	keep, err := parseFilter(c.Args[2:])
	if err != nil {
		return err
	}
	var names []string
	for _, top := range callable(c) {
		for _, spec := range append([]*engine.Spec{top}, top.Subcommands...) {
			if keep(spec) {
				names = append(names, spec.FullName)
			}
		}
	}
	c.BulkStrings(names...)
	return nil
}

func parseFilter(args [][]byte) (func(*engine.Spec) bool, error) {
	switch {
	case len(args) == 0:
		return func(*engine.Spec) bool { return true }, nil
	case len(args) != 3 || !redis.Is(args[0], "filterby"):
	case redis.Is(args[1], "module"):
		return func(*engine.Spec) bool { return false }, nil
	case redis.Is(args[1], "aclcat"):
		category := redis.Category(acl.Categories(string(args[2])))
		return func(spec *engine.Spec) bool { return spec.Categories&category != 0 }, nil
	case redis.Is(args[1], "pattern"):
		return func(spec *engine.Spec) bool { return glob.MatchFold(args[2], spec.FullName) }, nil
	}
	return nil, redis.ErrSyntax
}

func getKeys(withUses bool) func(*engine.Call) error {
	return func(c *engine.Call) error {
		args := c.Args[2:]
		spec, err := c.Engine().Commands.Find(args)
		switch {
		case spec == nil:
			return redis.Error("ERR Invalid command specified")
		case spec.FindKeys == nil && !slices.ContainsFunc(spec.Keys, func(k redis.KeySpec) bool { return k.Use&redis.NotKey == 0 }):
			return redis.Error("ERR The command has no key arguments")
		case err != nil:
			return redis.Error("ERR Invalid number of arguments specified for command")
		}
		refs, _ := spec.AppendKeys(nil, args)
		if len(refs) == 0 && spec.Flags&redis.NoMandatoryKeys == 0 {
			return redis.Error("ERR Invalid arguments specified for command")
		}
		c.Array(len(refs))
		for _, ref := range refs {
			if withUses {
				c.Array(2)
			}
			c.Bulk(args[ref.Index])
			if withUses {
				writeStatusSet(c.Writer, named(ref.Use, useNames))
			}
		}
		return nil
	}
}
