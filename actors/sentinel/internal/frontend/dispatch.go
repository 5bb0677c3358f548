package frontend

import (
	"fmt"
	"slices"
	"strings"

	"github.com/understudy-db/understudy/actors/internal/acl"
	"github.com/understudy-db/understudy/actors/sentinel/internal/terms"
	"github.com/understudy-db/understudy/proto/resp"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// Error is an error reply. It starts with its code.
type Error string

func (e Error) Error() string { return string(e) }

// Errorf makes an error reply with the code ERR.
func Errorf(format string, args ...any) error { return Error("ERR " + fmt.Sprintf(format, args...)) }

// Errors that many commands share.
const (
	ErrSyntax     = Error("ERR syntax error")
	ErrNotInteger = Error("ERR value is not an integer or out of range")
)

// Command is a command or a subcommand.
type Command struct {
	Name string
	// Arity counts every word; a negative one is a minimum.
	Arity int
	// Flags are COMMAND INFO's, separated by spaces. Access categories follow from them.
	Flags string
	// Usage and Summary feed HELP and COMMAND DOCS.
	Usage, Summary string
	Run            func(*Call) error
	Subcommands    []*Command

	fullName   string
	id         int
	categories []string
}

func (c *Command) has(flag string) bool { return slices.Contains(strings.Fields(c.Flags), flag) }

// Call is one command being run. Replies are written to it.
type Call struct {
	*resp.Writer
	Args []string

	frontend *Frontend
	client   *client
	command  *Command
	muted    bool
}

// Suspend holds the client's reply, and its later commands, until the returned function is called.
// That must happen exactly once, and not before the command has returned.
func (c *Call) Suspend() (finish func(reply func() error)) {
	c.client.waiting = true
	return func(reply func() error) {
		c.client.waiting = false
		c.frontend.respond(c, func(*Call) error { return reply() })
		c.frontend.resume(c.client)
	}
}

// WrongArity is the error for too many or too few arguments.
func (c *Call) WrongArity() error {
	return Errorf("wrong number of arguments for '%s' command", c.command.fullName)
}

// Excerpt shortens a user's word for an error.
func Excerpt(word string) string { return word[:min(len(word), 128)] }

type table struct {
	byName  map[string]*Command // as clients spell them, after rename-command
	all     []*Command          // subcommands too; the index is the id
	catalog *acl.Catalog
}

func (t *table) build(commands []*Command, renames []*pb.Words) error {
	t.byName = map[string]*Command{}
	var listed []acl.Command
	add := func(command *Command, fullName, group string) {
		command.fullName, command.id, command.categories = fullName, len(t.all), categoriesOf(command, group)
		t.all = append(t.all, command)
		listed = append(listed, acl.Command{Name: fullName, Categories: acl.Categories(command.categories...), Unguarded: command.has("no_auth")})
	}
	for _, command := range commands {
		t.byName[command.Name] = command
		add(command, command.Name, command.Name)
		if len(command.Subcommands) > 0 {
			command.Subcommands = append(command.Subcommands, helpFor(command))
		}
		for _, subcommand := range command.Subcommands {
			add(subcommand, command.Name+"|"+subcommand.Name, command.Name)
		}
	}
	t.catalog = acl.NewCatalog(listed)
	for _, rename := range renames {
		from, to := strings.ToLower(rename.Words[0]), strings.ToLower(rename.Words[1])
		command := t.byName[from]
		if delete(t.byName, from); command == nil {
			return fmt.Errorf("no such command in rename-command: %s", from)
		} else if t.byName[to] != nil {
			return fmt.Errorf("the new name of %s in rename-command is already a command", from)
		} else if to != "" {
			t.byName[to] = command
		}
	}
	return nil
}

func categoriesOf(command *Command, container string) []string {
	var categories []string
	include := func(name string, wanted bool) {
		if wanted {
			categories = append(categories, name)
		}
	}
	include("pubsub", command.has("pubsub"))
	include("admin", command.has("admin"))
	include("fast", command.has("fast"))
	include("slow", !command.has("fast"))
	include("dangerous", command.has("admin") || container == "info")
	include("connection", slices.Contains([]string{"auth", "client", "command", "hello", "ping", "quit", "reset"}, container))
	return categories
}

func helpFor(container *Command) *Command {
	return &Command{Name: "help", Arity: 2, Flags: "loading stale", Summary: "Lists the subcommands.", Run: func(c *Call) error {
		c.Array(1 + 2*len(container.Subcommands))
		c.Status(strings.ToUpper(container.Name) + " <subcommand> [<arg> [value] [opt] ...]. Subcommands are:")
		for _, subcommand := range container.Subcommands {
			c.Status(strings.TrimSpace(strings.ToUpper(subcommand.Name) + " " + subcommand.Usage))
			c.Status("    " + subcommand.Summary)
		}
		return nil
	}}
}

func (t *table) find(args []string) (*Command, error) {
	command := t.byName[strings.ToLower(Excerpt(args[0]))]
	if command == nil {
		var quoted strings.Builder
		for _, arg := range args[1:] {
			if quoted.Len() < 128 {
				quoted.WriteString("'" + Excerpt(arg) + "' ")
			}
		}
		return nil, Errorf("unknown command '%s', with args beginning with: %s", Excerpt(args[0]), quoted.String())
	}
	if len(command.Subcommands) > 0 && len(args) > 1 {
		at := slices.IndexFunc(command.Subcommands, func(c *Command) bool { return strings.EqualFold(c.Name, args[1]) })
		if at < 0 {
			return nil, Errorf("unknown subcommand '%s'. Try %s HELP.", Excerpt(args[1]), strings.ToUpper(args[0]))
		}
		command = command.Subcommands[at]
	}
	if command.Arity > 0 && len(args) != command.Arity || len(args) < -command.Arity {
		return nil, Errorf("wrong number of arguments for '%s' command", command.fullName)
	}
	return command, nil
}

func (f *Frontend) dispatch(c *client, args []string) {
	call := &Call{Writer: &c.out, Args: args, frontend: f, client: c, muted: c.muted || c.skipNext}
	c.activeAt, c.skipNext = terms.Now(), false
	f.respond(call, f.run)
}

func (f *Frontend) respond(call *Call, write func(*Call) error) {
	start := len(call.Buf)
	if err := write(call); err != nil {
		call.Buf = call.Buf[:start]
		call.Error(err.Error())
		f.stats.errors++
	}
	if call.muted {
		call.Buf = call.Buf[:start]
	}
	f.touch(call.client)
}

func (f *Frontend) run(call *Call) (err error) {
	c := call.client
	if call.command, err = f.table.find(call.Args); err != nil {
		return err
	}
	command := call.command
	c.lastCommand = command.fullName
	if !c.authenticated && !f.Users.Default().Open() && !command.has("no_auth") {
		return Error("NOAUTH Authentication required.")
	}
	if denial := c.user.Check(accessRequest(command, call.Args)); denial != nil {
		f.denials.Add(denial, "toplevel", f.describe(c), terms.Now())
		return Error(denial.Reply())
	}
	whileSubscribed := strings.HasSuffix(command.fullName, "subscribe") || slices.Contains([]string{"ping", "quit", "reset"}, command.fullName)
	if c.subscriptions() > 0 && !c.out.RESP3 && !whileSubscribed {
		return Errorf("Can't execute '%s': only (P|S)SUBSCRIBE / (P|S)UNSUBSCRIBE / PING / QUIT / RESET are allowed in this context", command.fullName)
	}
	f.stats.commands++
	return command.Run(call)
}

func accessRequest(command *Command, args []string) *acl.Request {
	request := &acl.Request{Command: command.id, Patterns: command.fullName == "psubscribe"}
	for _, arg := range args {
		request.Args = append(request.Args, []byte(arg))
	}
	switch command.fullName {
	case "subscribe", "psubscribe":
		request.Channels = request.Args[1:]
	case "publish":
		request.Channels = request.Args[1:2]
	}
	return request
}
