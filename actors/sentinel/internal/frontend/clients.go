package frontend

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/understudy-db/understudy/actors/sentinel/internal/terms"
	"github.com/understudy-db/understudy/proto/resp"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const errBadName = Error("ERR Client names cannot contain spaces, newlines or special characters.")

func (f *Frontend) clientCommand() *Command {
	const flags, admin = "noscript loading stale", "admin noscript loading stale"
	command := &Command{Name: "client", Arity: -2, Summary: "Inspects and manages connections.", Subcommands: []*Command{
		{Name: "id", Arity: 2, Flags: flags, Summary: "Gives this connection's id.", Run: func(c *Call) error {
			c.Int(int64(c.client.peer.Connection))
			return nil
		}},
		{Name: "getname", Arity: 2, Flags: flags, Summary: "Gives this connection's name.", Run: func(c *Call) error {
			if c.client.name == "" {
				c.Null()
			} else {
				c.BulkString(c.client.name)
			}
			return nil
		}},
		{Name: "setname", Arity: 3, Flags: flags, Usage: "<name>", Summary: "Names this connection.", Run: func(c *Call) error {
			if !isLabel(c.Args[2]) {
				return errBadName
			}
			c.client.name = c.Args[2]
			c.OK()
			return nil
		}},
		{Name: "setinfo", Arity: 4, Flags: flags, Usage: "(LIB-NAME|LIB-VER) <value>", Summary: "Names the client library.", Run: setInfo},
		{Name: "info", Arity: 2, Flags: flags, Summary: "Describes this connection.", Run: func(c *Call) error {
			c.Verbatim("txt", f.describe(c.client)+"\n")
			return nil
		}},
		{Name: "list", Arity: -2, Flags: admin, Usage: "[TYPE <type> | ID <id> ...]", Summary: "Describes connections.", Run: f.listClients},
		{Name: "kill", Arity: -3, Flags: admin, Usage: "<ip:port> | (ID|ADDR|LADDR|TYPE|USER|SKIPME) <value> ...", Summary: "Closes connections.", Run: f.killClients},
		{Name: "reply", Arity: 3, Flags: flags, Usage: "(ON|OFF|SKIP)", Summary: "Turns replies on or off.", Run: setReplies},
		{Name: "no-evict", Arity: 3, Flags: admin, Usage: "(ON|OFF)", Summary: "Changes nothing: a sentinel evicts no client.", Run: func(c *Call) error {
			if !strings.EqualFold(c.Args[2], "on") && !strings.EqualFold(c.Args[2], "off") {
				return ErrSyntax
			}
			c.OK()
			return nil
		}},
	}}
	for name := range strings.FieldsSeq("pause unblock unpause") {
		command.Subcommands = append(command.Subcommands, &Command{
			Name: name, Arity: -2, Flags: flags, Summary: "Not supported by a sentinel.",
			Run: func(*Call) error { return Errorf("CLIENT %s is not supported by a sentinel", strings.ToUpper(name)) },
		})
	}
	command.Subcommands = append(command.Subcommands, f.trackingCommands()...)
	return command
}

func isLabel(text string) bool {
	return !strings.ContainsFunc(text, func(r rune) bool { return r < '!' || r > '~' })
}

func setInfo(c *Call) error {
	attribute := strings.ToLower(c.Args[2])
	field := map[string]*string{"lib-name": &c.client.library, "lib-ver": &c.client.libraryVers}[attribute]
	if field == nil {
		return Errorf("Unrecognized option '%s'", Excerpt(c.Args[2]))
	}
	if !isLabel(c.Args[3]) {
		return Errorf("%s cannot contain spaces, newlines or special characters.", attribute)
	}
	*field = c.Args[3]
	c.OK()
	return nil
}

func setReplies(c *Call) error {
	switch strings.ToLower(c.Args[2]) {
	case "on":
		c.client.muted, c.muted = false, false
		c.OK()
	case "off":
		c.client.muted = true
	case "skip":
		c.client.skipNext = true
	default:
		return ErrSyntax
	}
	return nil
}

func (c *client) kind() string {
	if c.subscriptions() > 0 {
		return "pubsub"
	}
	return "normal"
}

func (f *Frontend) describe(c *client) string {
	now, flags := terms.Now(), ""
	if c.subscriptions() > 0 {
		flags += "P"
	}
	if c.tracking.on {
		flags += "t"
	}
	if c.peer.UnixSocket {
		flags += "U"
	}
	return fmt.Sprintf("id=%d addr=%s laddr=%s fd=%d name=%s age=%d idle=%d flags=%s db=0 sub=%d psub=%d ssub=0 multi=-1 "+
		"qbuf=%d omem=%d cmd=%s user=%s redir=%d resp=%d lib-name=%s lib-ver=%s",
		c.peer.Connection, c.peer.RemoteAddress, c.peer.LocalAddress, c.peer.Fd, c.name, (now-c.openedAt)/1000, (now-c.activeAt)/1000,
		cmp.Or(flags, "N"), len(c.channels), len(c.patterns), c.inputBytes, c.outputBytes, c.lastCommand, c.user.Name(),
		c.tracking.redirection(), c.protocol(), c.library, c.libraryVers)
}

type filter func(*client) bool

// matching lists the open connections that pass every filter, oldest first.
func (f *Frontend) matching(filters ...filter) []*client {
	var found []*client
	for _, c := range f.clients {
		if c.closing == pb.Close_CLOSE_UNSPECIFIED && !slices.ContainsFunc(filters, func(passes filter) bool { return !passes(c) }) {
			found = append(found, c)
		}
	}
	slices.SortFunc(found, func(a, b *client) int { return cmp.Compare(a.peer.Connection, b.peer.Connection) })
	return found
}

func (f *Frontend) parseFilter(option string, values ...string) (filter, error) {
	value := values[0]
	switch strings.ToLower(option) {
	case "id":
		ids := map[uint64]bool{}
		for _, value := range values {
			id, ok := resp.ParseInt(value)
			if !ok || id < 1 {
				return nil, Errorf("client-id should be greater than 0")
			}
			ids[uint64(id)] = true
		}
		return func(c *client) bool { return ids[c.peer.Connection] }, nil
	case "addr":
		return func(c *client) bool { return c.peer.RemoteAddress == value }, nil
	case "laddr":
		return func(c *client) bool { return c.peer.LocalAddress == value }, nil
	case "type":
		if !slices.Contains([]string{"normal", "pubsub", "master", "replica", "slave"}, strings.ToLower(value)) {
			return nil, Errorf("Unknown client type '%s'", Excerpt(value))
		}
		return func(c *client) bool { return strings.EqualFold(c.kind(), value) }, nil
	case "user":
		if f.Users.Get(value) == nil {
			return nil, Errorf("No such user '%s'", Excerpt(value))
		}
		return func(c *client) bool { return c.user.Name() == value }, nil
	}
	return nil, ErrSyntax
}

func (f *Frontend) listClients(c *Call) error {
	var filters []filter
	if options := c.Args[2:]; len(options) > 0 {
		if len(options) < 2 || !strings.EqualFold(options[0], "id") && (len(options) > 2 || !strings.EqualFold(options[0], "type")) {
			return ErrSyntax
		}
		passes, err := f.parseFilter(options[0], options[1:]...)
		if err != nil {
			return err
		}
		filters = append(filters, passes)
	}
	var text strings.Builder
	for _, found := range f.matching(filters...) {
		text.WriteString(f.describe(found) + "\n")
	}
	c.Verbatim("txt", text.String())
	return nil
}

func (f *Frontend) killClients(c *Call) error {
	options, oldForm := c.Args[2:], len(c.Args) == 3
	if oldForm {
		options = []string{"addr", c.Args[2], "skipme", "no"}
	}
	if len(options)%2 != 0 {
		return ErrSyntax
	}
	skipCaller := true
	filters := []filter{func(other *client) bool { return !skipCaller || other != c.client }}
	for pair := range slices.Chunk(options, 2) {
		if strings.EqualFold(pair[0], "skipme") {
			if skipCaller = strings.EqualFold(pair[1], "yes"); !skipCaller && !strings.EqualFold(pair[1], "no") {
				return ErrSyntax
			}
			continue
		}
		passes, err := f.parseFilter(pair[0], pair[1])
		if err != nil {
			return err
		}
		filters = append(filters, passes)
	}
	victims := f.matching(filters...)
	for _, victim := range victims {
		f.dismiss(victim, c)
	}
	switch {
	case !oldForm:
		c.Count(len(victims))
	case len(victims) == 0:
		return Errorf("No such client")
	default:
		c.OK()
	}
	return nil
}

// dismiss closes a connection, but lets the caller's own reply leave first.
func (f *Frontend) dismiss(victim *client, caller *Call) {
	if victim == caller.client {
		f.close(victim, pb.Close_CLOSE_AFTER_REPLY)
	} else {
		f.close(victim, pb.Close_CLOSE_NOW)
	}
}
