package frontend

import (
	"maps"
	"slices"
	"strings"

	"github.com/understudy-db/understudy/actors/internal/acl"
	"github.com/understudy-db/understudy/proto/glob"
	"github.com/understudy-db/understudy/proto/observe"
	"github.com/understudy-db/understudy/proto/resp"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

func (f *Frontend) commandCommand() *Command {
	const flags = "loading stale"
	noKeys := func(c *Call) error {
		if _, err := f.table.find(c.Args[2:]); err != nil {
			return Errorf("Invalid command specified")
		}
		return Errorf("The command has no key arguments")
	}
	return &Command{Name: "command", Arity: -1, Flags: flags, Summary: "Describes the commands.", Run: f.commandInfo, Subcommands: []*Command{
		{Name: "count", Arity: 2, Flags: flags, Summary: "Counts the commands.", Run: func(c *Call) error {
			c.Count(len(f.table.byName))
			return nil
		}},
		{Name: "docs", Arity: -2, Flags: flags, Usage: "[<command> ...]", Summary: "Summarises commands.", Run: func(c *Call) error {
			writeDocs(c.Writer, slices.DeleteFunc(f.named(c), func(command *Command) bool { return command == nil }))
			return nil
		}},
		{Name: "getkeys", Arity: -3, Flags: flags, Usage: "<command> ...", Summary: "No command of a sentinel has keys.", Run: noKeys},
		{Name: "getkeysandflags", Arity: -3, Flags: flags, Usage: "<command> ...", Summary: "No command of a sentinel has keys.", Run: noKeys},
		{Name: "info", Arity: -2, Flags: flags, Usage: "[<command> ...]", Summary: "Gives commands' arity, flags and categories.", Run: f.commandInfo},
		{Name: "list", Arity: -2, Flags: flags, Usage: "[FILTERBY (ACLCAT|PATTERN|MODULE) <value>]", Summary: "Lists the commands' names.", Run: f.commandList},
	}}
}

// named finds the commands that a call names, or all of them. An unknown one is nil.
func (f *Frontend) named(c *Call) []*Command {
	var commands []*Command
	if len(c.Args) <= 2 {
		for _, name := range slices.Sorted(maps.Keys(f.table.byName)) {
			commands = append(commands, f.table.byName[name])
		}
		return commands
	}
	for _, name := range c.Args[2:] {
		var command *Command
		if id, known := f.table.catalog.ID(strings.ToLower(name)); known {
			command = f.table.all[id]
		}
		commands = append(commands, command)
	}
	return commands
}

func (f *Frontend) commandInfo(c *Call) error {
	writeInfo(c.Writer, f.named(c))
	return nil
}

func writeInfo(w *resp.Writer, commands []*Command) {
	w.Array(len(commands))
	for _, command := range commands {
		if command == nil {
			w.Null()
			continue
		}
		w.Array(10)
		w.BulkString(command.fullName)
		w.Count(command.Arity)
		writeStatuses(w, "", strings.Fields(command.Flags))
		for range 3 {
			w.Int(0) // no first key, last key or step
		}
		writeStatuses(w, "@", command.categories)
		w.Set(0)
		w.Set(0)
		writeInfo(w, command.Subcommands)
	}
}

func writeStatuses(w *resp.Writer, prefix string, words []string) {
	w.Set(len(words))
	for _, word := range words {
		w.Status(prefix + word)
	}
}

func writeDocs(w *resp.Writer, commands []*Command) {
	w.Map(len(commands))
	for _, command := range commands {
		group := "server"
		if strings.HasPrefix(command.fullName, "sentinel") {
			group = "sentinel"
		} else if at := slices.IndexFunc(command.categories, func(name string) bool { return name == "pubsub" || name == "connection" }); at >= 0 {
			group = command.categories[at]
		}
		w.BulkString(command.fullName)
		w.Map(2 + min(len(command.Subcommands), 1))
		writeTexts(w, "summary", command.Summary, "group", group)
		if len(command.Subcommands) > 0 {
			w.BulkString("subcommands")
			writeDocs(w, command.Subcommands)
		}
	}
}

func (f *Frontend) commandList(c *Call) error {
	wanted := func(*Command) bool { return true }
	if len(c.Args) > 2 {
		if len(c.Args) != 5 || !strings.EqualFold(c.Args[2], "filterby") {
			return ErrSyntax
		}
		switch value := c.Args[4]; strings.ToLower(c.Args[3]) {
		case "aclcat":
			wanted = func(command *Command) bool { return acl.Categories(command.categories...)&acl.Categories(value) != 0 }
		case "pattern":
			wanted = func(command *Command) bool { return glob.MatchFold(value, command.fullName) }
		case "module":
			wanted = func(*Command) bool { return false }
		default:
			return ErrSyntax
		}
	}
	var names []string
	for _, command := range f.table.all {
		if wanted(command) {
			names = append(names, command.fullName)
		}
	}
	c.BulkStrings(names...)
	return nil
}

func (f *Frontend) actorCommand() *Command {
	return &Command{Name: "actor", Arity: -2, Summary: "Looks at the process's actors.", Subcommands: []*Command{
		{Name: "tree", Arity: 2, Flags: "admin noscript loading stale", Summary: "Lists the actors and their state.", Run: func(c *Call) error {
			observe.WriteTree(c.Writer, f.system.Tree())
			return nil
		}},
	}}
}

func (f *Frontend) debugCommand() *Command {
	return &Command{Name: "debug", Arity: -2, Summary: "Helps to test the sentinel.", Subcommands: []*Command{
		{Name: "actor-panic", Arity: 3, Flags: "admin noscript loading stale", Usage: "<path>", Summary: "Makes an actor fail.", Run: func(c *Call) error {
			if allowed := f.settings.Security.EnableDebugCommand; allowed != "yes" && (allowed != "local" || !c.client.peer.Local) {
				return Errorf("DEBUG command not allowed. Set enable-debug-command in the config file, and restart the sentinel.")
			}
			if !f.system.Has(c.Args[2]) {
				return Errorf("no actor has that path")
			}
			f.system.SendTo(c.Args[2], &pb.InjectPanic{})
			c.OK()
			return nil
		}},
	}}
}
