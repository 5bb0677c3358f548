package session

import (
	"maps"
	"slices"
	"strings"

	"github.com/understudy-db/understudy/actors/internal/acl"
	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/proto/glob"
)

// Introspected is a role's view of a call, as COMMAND needs it.
type Introspected interface {
	redis.Caller
	// Overflowing reports that the reply has grown too large to be sent.
	Overflowing() bool
}

// Introspection is COMMAND: a role's table as clients see it.
type Introspection[C Introspected] struct {
	Table *redis.Table[C]
	// Brief is the sentinel's form: commands in order of name, and docs without versions and arguments.
	Brief bool
}

// callable returns the top-level commands that rename-command has not removed.
func (of Introspection[C]) callable() []*redis.Spec[C] {
	sorted := slices.SortedFunc(maps.Values(of.Table.Callable()), func(a, b *redis.Spec[C]) int {
		if of.Brief {
			return strings.Compare(a.Name, b.Name)
		}
		return a.ID - b.ID
	})
	// A command with an alias is there twice.
	return slices.Compact(sorted)
}

// asked returns the commands that the arguments name, with nil for an unknown one, or else all.
func (of Introspection[C]) asked(c *redis.Call) []*redis.Spec[C] {
	if len(c.Args) <= 2 {
		return of.callable()
	}
	table := of.Table
	specs := make([]*redis.Spec[C], len(c.Args)-2)
	for i, arg := range c.Args[2:] {
		name, sub, hasSub := strings.Cut(strings.ToLower(string(arg)), "|")
		specs[i] = table.Callable()[name]
		if specs[i] != nil && hasSub {
			specs[i] = table.Named(specs[i].Name + "|" + sub)
		}
	}
	return specs
}

// Count is COMMAND COUNT.
func (of Introspection[C]) Count(call C) error {
	c := call.Base()
	c.Count(len(of.callable()))
	return nil
}

// List is COMMAND LIST.
func (of Introspection[C]) List(call C) error {
	c := call.Base()
	keep, err := parseFilter[C](c.Args[2:])
	if err != nil {
		return err
	}
	var names []string
	callable := of.callable()
	slices.SortFunc(callable, func(a, b *redis.Spec[C]) int { return a.ID - b.ID })
	for _, top := range callable {
		for _, spec := range append([]*redis.Spec[C]{top}, top.Subcommands...) {
			if keep(spec) {
				names = append(names, spec.FullName)
			}
		}
	}
	c.BulkStrings(names...)
	return nil
}

func parseFilter[C redis.Caller](args [][]byte) (func(*redis.Spec[C]) bool, error) {
	switch {
	case len(args) == 0:
		return func(*redis.Spec[C]) bool { return true }, nil
	case len(args) != 3 || !redis.Is(args[0], "filterby"):
	case redis.Is(args[1], "module"):
		return func(*redis.Spec[C]) bool { return false }, nil
	case redis.Is(args[1], "aclcat"):
		category := redis.Category(acl.Categories(string(args[2])))
		return func(spec *redis.Spec[C]) bool { return spec.Categories&category != 0 }, nil
	case redis.Is(args[1], "pattern"):
		return func(spec *redis.Spec[C]) bool { return glob.MatchFold(args[2], spec.FullName) }, nil
	}
	return nil, redis.ErrSyntax
}

// GetKeys is COMMAND GETKEYS.
func (of Introspection[C]) GetKeys(call C) error { return of.getKeys(call.Base(), false) }

// GetKeysAndFlags is COMMAND GETKEYSANDFLAGS.
func (of Introspection[C]) GetKeysAndFlags(call C) error { return of.getKeys(call.Base(), true) }

func (of Introspection[C]) getKeys(c *redis.Call, withUses bool) error {
	args := c.Args[2:]
	spec, err := of.Table.Find(args)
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
