package redis

import (
	"errors"
	"fmt"
	"maps"
	"strings"

	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// Table is the one table of commands.
type Table[C Caller] struct {
	byName map[string]*Spec[C]
	// Original names, for the AOF and the master's stream, which rename-command must not break.
	original map[string]*Spec[C]
	all      []*Spec[C]

	// Pipelines repeat a command.
	lastName string
	last     *Spec[C]
}

// Add enters commands of one documentation group, each with its group's ACL categories.
func (t *Table[C]) Add(group string, categories Category, specs ...*Spec[C]) {
	if t.byName == nil {
		t.byName, t.original = map[string]*Spec[C]{}, map[string]*Spec[C]{}
	}
	for _, spec := range specs {
		if t.original[spec.Name] != nil {
			panic("command defined twice: " + spec.Name)
		}
		t.byName[spec.Name], t.original[spec.Name] = spec, spec
		if spec.Alias != "" {
			t.byName[spec.Alias], t.original[spec.Alias] = spec, spec
		}
		if len(spec.Subcommands) == 0 {
			t.enter(spec, nil, group, categories)
			continue
		}
		t.enter(spec, nil, group, 0)
		spec.Subcommands = append(spec.Subcommands, helpFor(spec))
		for _, sub := range spec.Subcommands {
			t.enter(sub, spec, group, categories)
		}
	}
}

func (t *Table[C]) enter(spec, parent *Spec[C], group string, categories Category) {
	spec.ID, spec.Parent, spec.Group, spec.FullName = len(t.all), parent, group, spec.Name
	if parent != nil {
		spec.FullName = parent.Name + "|" + spec.Name
	}
	spec.Categories |= categories
	spec.Categories |= impliedCategories(spec.Flags, spec.Categories)
	spec.command = Command{Name: spec.Name, FullName: spec.FullName, ID: spec.ID, Flags: spec.Flags, keys: spec.Keys, findKeys: spec.FindKeys}
	t.all = append(t.all, spec)
}

func helpFor[C Caller](container *Spec[C]) *Spec[C] {
	return &Spec[C]{
		Name: "help", Arity: 2, Flags: Loading | Stale, Since: container.Since, Summary: "Lists the subcommands.",
		Run: func(call C) error {
			c := call.Base()
			c.Array(1 + 2*len(container.Subcommands))
			c.Status(strings.ToUpper(container.Name) + " <subcommand> [<arg> [value] [opt] ...]. Subcommands are:")
			for _, sub := range container.Subcommands {
				c.Status(strings.TrimSpace(strings.ToUpper(sub.Name) + " " + sub.Syntax))
				c.Status("    " + sub.Summary)
			}
			return nil
		},
	}
}

// All returns every command and subcommand, indexed by ID.
func (t *Table[C]) All() []*Spec[C] { return t.all }

// Callable returns the top-level commands by the names that clients may use. Do not change it.
func (t *Table[C]) Callable() map[string]*Spec[C] { return t.byName }

// Named finds a command by its original full name, such as "config|get", in any case.
func (t *Table[C]) Named(fullName string) *Spec[C] {
	name, sub, hasSub := strings.Cut(strings.ToLower(fullName), "|")
	spec := t.original[name]
	if spec == nil || !hasSub {
		return spec
	}
	return spec.subcommand([]byte(sub))
}

// ApplyRenames follows the rename-command directives. An empty new name removes a command.
func (t *Table[C]) ApplyRenames(directives []*pb.Words) error {
	for _, directive := range directives {
		if len(directive.Words) != 2 {
			return errors.New("rename-command takes a command and its new name")
		}
		err := t.rename(directive.Words[0], directive.Words[1])
		if err != nil {
			return err
		}
	}
	return nil
}

func (t *Table[C]) rename(from, to string) error {
	from, to = strings.ToLower(from), strings.ToLower(to)
	spec := t.byName[from]
	if spec == nil {
		return fmt.Errorf("no such command in rename-command: %s", from)
	}
	if t.byName[to] != nil && to != from {
		return fmt.Errorf("the new name of %s in rename-command is already a command", from)
	}
	maps.DeleteFunc(t.byName, func(_ string, named *Spec[C]) bool { return named == spec })
	if to != "" {
		t.byName[to] = spec
	}
	t.lastName, t.last = "", nil
	return nil
}

// Find returns the command that args call. If there is none, or their number is wrong, it returns
// the error for the client too.
func (t *Table[C]) Find(args [][]byte) (*Spec[C], error) { return t.Resolve(args, false) }

// Resolve is Find, but may also accept the names that commands had before rename-command.
func (t *Table[C]) Resolve(args [][]byte, originalNames bool) (*Spec[C], error) {
	spec := t.last
	if string(args[0]) != t.lastName || spec == nil {
		var scratch [64]byte
		name := appendLower(scratch[:0], args[0])
		spec = t.byName[string(name)]
		if spec != nil {
			t.remember(args[0], spec)
		} else {
			spec = t.original[string(name)]
			if spec == nil || !originalNames {
				return nil, unknownCommand(args)
			}
		}
	}
	if len(spec.Subcommands) > 0 && len(args) > 1 {
		spec = spec.subcommand(args[1])
		if spec == nil {
			return nil, unknownSubcommand(args)
		}
	}
	if !spec.accepts(len(args)) {
		return spec, Errorf("wrong number of arguments for '%s' command", spec.FullName)
	}
	return spec, nil
}

// remember caches a spelling. Each command keeps its last one, so that alternating allocates nothing.
func (t *Table[C]) remember(spelling []byte, spec *Spec[C]) {
	if spec.spelling != string(spelling) {
		spec.spelling = string(spelling)
	}
	t.lastName, t.last = spec.spelling, spec
}

func (s *Spec[C]) subcommand(name []byte) *Spec[C] {
	for _, sub := range s.Subcommands {
		if Is(name, sub.Name) || sub.Alias != "" && Is(name, sub.Alias) {
			return sub
		}
	}
	return nil
}

const longestName = 1024

func appendLower(buf, text []byte) []byte {
	for _, char := range text[:min(len(text), longestName)] {
		buf = append(buf, lower(char))
	}
	return buf
}
