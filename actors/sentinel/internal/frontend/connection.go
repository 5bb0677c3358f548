package frontend

import (
	"strings"

	"github.com/understudy-db/understudy/actors/internal/acl"
	"github.com/understudy-db/understudy/actors/sentinel/internal/terms"
	"github.com/understudy-db/understudy/proto/resp"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
	"github.com/understudy-db/understudy/proto/version"
)

func (f *Frontend) connectionCommands() []*Command {
	const open = "noscript loading stale fast no_auth allow_busy"
	return []*Command{
		{Name: "ping", Arity: -1, Flags: "fast", Summary: "Checks that the sentinel answers.", Run: ping},
		{Name: "auth", Arity: -2, Flags: open, Summary: "Authenticates the connection.", Run: f.auth},
		{Name: "hello", Arity: -1, Flags: open, Summary: "Chooses a protocol version and describes the sentinel.", Run: f.hello},
		{Name: "quit", Arity: -1, Flags: open, Summary: "Closes the connection.", Run: func(c *Call) error {
			c.OK()
			f.close(c.client, pb.Close_CLOSE_AFTER_REPLY)
			return nil
		}},
		{Name: "reset", Arity: 1, Flags: open, Summary: "Makes the connection as new.", Run: func(c *Call) error {
			client, everyone := c.client, f.Users.Default()
			client.user, client.authenticated, client.name, client.tracking = everyone, everyone.Open(), "", tracking{}
			client.channels, client.patterns, client.muted, c.muted, c.RESP3 = nil, nil, false, false, false
			c.Status("RESET")
			return nil
		}},
	}
}

func ping(c *Call) error {
	switch {
	case len(c.Args) > 2:
		return c.WrongArity()
	case c.client.subscriptions() > 0 && !c.RESP3:
		c.BulkStrings("pong", strings.Join(c.Args[1:], ""))
	case len(c.Args) == 2:
		c.BulkString(c.Args[1])
	default:
		c.Status("PONG")
	}
	return nil
}

func (f *Frontend) auth(c *Call) error {
	user := acl.DefaultUser
	switch {
	case len(c.Args) > 3:
		return ErrSyntax
	case len(c.Args) == 3:
		user = c.Args[1]
	case f.Users.Default().NoPassword():
		return Errorf("AUTH <password> called without any password configured for the default user. Are you sure your configuration is correct?")
	}
	if err := f.logIn(c.client, user, c.Args[len(c.Args)-1]); err != nil {
		return err
	}
	c.OK()
	return nil
}

func (f *Frontend) logIn(c *client, name, password string) error {
	user := f.Users.Authenticate(name, []byte(password))
	if user == nil {
		denial := &acl.Denial{Reason: acl.DeniedAuth, User: Excerpt(name), Object: "AUTH"}
		f.denials.Add(denial, "toplevel", f.describe(c), terms.Now())
		return Error(denial.Reply())
	}
	c.user, c.authenticated = user, true
	return nil
}

func (f *Frontend) hello(c *Call) error {
	protocol, name := c.client.protocol(), c.client.name
	var login []string
	if len(c.Args) > 1 {
		var ok bool
		if protocol, ok = resp.ParseInt(c.Args[1]); !ok {
			return Errorf("Protocol version is not an integer or out of range")
		} else if protocol != 2 && protocol != 3 {
			return Error("NOPROTO unsupported protocol version")
		}
	}
	for rest := c.Args[min(2, len(c.Args)):]; len(rest) > 0; {
		switch {
		case strings.EqualFold(rest[0], "auth") && len(rest) >= 3:
			login, rest = rest[1:3], rest[3:]
		case strings.EqualFold(rest[0], "setname") && len(rest) >= 2:
			name, rest = rest[1], rest[2:]
		default:
			return Errorf("Syntax error in HELLO option '%s'", Excerpt(rest[0]))
		}
	}
	if !isLabel(name) {
		return errBadName
	}
	if login != nil {
		if err := f.logIn(c.client, login[0], login[1]); err != nil {
			return err
		}
	}
	if !c.client.authenticated {
		return Error("NOAUTH HELLO must be called with the client already authenticated, otherwise the HELLO <proto> AUTH <user> <pass> " +
			"option can be used to authenticate the client and select the RESP protocol version at the same time")
	}
	c.client.name, c.RESP3 = name, protocol == 3
	c.Map(6)
	writeTexts(c.Writer, "server", "redis", "version", version.Redis, "proto")
	c.Int(protocol)
	c.BulkString("id")
	c.Int(int64(c.client.peer.Connection))
	writeTexts(c.Writer, "mode", "sentinel", "modules")
	c.Array(0)
	return nil
}

func (c *client) protocol() int64 {
	if c.out.RESP3 {
		return 3
	}
	return 2
}

func writeTexts(w *resp.Writer, texts ...string) {
	for _, text := range texts {
		w.BulkString(text)
	}
}

// WriteFields writes names and values, given in turn, as a map.
func WriteFields(w *resp.Writer, fields ...string) {
	w.Map(len(fields) / 2)
	writeTexts(w, fields...)
}
