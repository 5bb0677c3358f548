// Package clients is the CLIENT command, and the limits that drop idle and greedy connections.
package clients

import (
	"slices"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
)

// Peers is what other features know about a client.
type Peers struct {
	// Subscriptions counts a client's channels, patterns and shard channels, and the bytes of their names.
	Subscriptions func(*engine.Client) (counts [3]int, bytes int64)
	// Tracking gives a client's tracking flags, its redirection or -1, and the bytes of its prefixes.
	Tracking   func(*engine.Client) (flags string, redirect, bytes int64)
	UserExists func(name string) bool
}

// Clients is the feature's state.
type Clients struct {
	engine    *engine.Engine
	peers     Peers
	libraries engine.Attachment[library]
	pause     pause
	limits    limits
}

type library struct{ name, version string }

// Install adds CLIENT, with further subcommands from other features.
func Install(e *engine.Engine, peers Peers, more ...*engine.Spec) *Clients {
	s := &Clients{engine: e, peers: peers, libraries: engine.NewAttachment[library](e)}
	const (
		own   = redis.NoScript | redis.Loading | redis.Stale
		admin = own | redis.Admin
	)
	varying := []string{"nondeterministic_output"}
	everywhere := []string{"request_policy:all_nodes", "response_policy:all_succeeded"}
	e.Commands.Add("connection", redis.CatConnection, &engine.Spec{
		Name: "client", Arity: -2, Since: "2.4.0", Summary: "Inspects and controls connections.",
		Subcommands: append([]*engine.Spec{
			{Name: "id", Arity: 2, Flags: own, Run: id, Since: "5.0.0", Summary: "Gives the connection's id."},
			{Name: "getname", Arity: 2, Flags: own, Run: getName, Since: "2.6.9", Summary: "Gives the connection's name."},
			{Name: "setname", Arity: 3, Flags: own, Run: setName, Since: "2.6.9", Tips: everywhere,
				Syntax: "connection-name", Summary: "Names the connection."},
			{Name: "setinfo", Arity: 4, Flags: own, Run: s.setInfo, Since: "7.2.0", Tips: everywhere,
				Syntax: "<LIB-NAME libname|LIB-VER libver>", Summary: "Records the client library's name or version."},
			{Name: "info", Arity: 2, Flags: own, Run: s.info, Since: "6.2.0", Tips: varying, Summary: "Describes the connection."},
			{Name: "list", Arity: -2, Flags: admin, Run: s.list, Since: "2.4.0", Tips: varying,
				Syntax: "[TYPE <NORMAL|MASTER|REPLICA|PUBSUB>] [ID client-id [client-id ...]]", Summary: "Describes connections, one a line."},
			{Name: "kill", Arity: -3, Flags: admin, Run: s.kill, Since: "2.4.0",
				Syntax:  "[ip:port] [ID client-id] [TYPE <NORMAL|MASTER|REPLICA|PUBSUB>] [USER username] [ADDR ip:port] [LADDR ip:port] [SKIPME <YES|NO>]",
				Summary: "Closes the connections that match every filter."},
			{Name: "unblock", Arity: -3, Flags: admin, Run: unblock, Since: "5.0.0",
				Syntax: "client-id [TIMEOUT|ERROR]", Summary: "Ends another connection's wait in a blocking command."},
			{Name: "pause", Arity: -3, Flags: admin, Run: s.startPause, Since: "3.0.0",
				Syntax: "timeout [WRITE|ALL]", Summary: "Holds back writes, or all commands, for some milliseconds."},
			{Name: "unpause", Arity: 2, Flags: admin, Run: s.unpause, Since: "6.2.0", Summary: "Ends a pause early."},
			{Name: "reply", Arity: 3, Flags: own, Run: reply, Since: "3.2.0",
				Syntax: "<ON|OFF|SKIP>", Summary: "Turns replies on or off, or skips the next one."},
			{Name: "no-evict", Arity: 3, Flags: admin, Run: toggle(engine.NoEvict), Since: "7.0.0",
				Syntax: "<ON|OFF>", Summary: "Exempts the connection from maxmemory-clients."},
			{Name: "no-touch", Arity: 3, Flags: own, Run: toggle(engine.NoTouch), Since: "7.2.0",
				Syntax: "<ON|OFF>", Summary: "Keeps the connection's commands from counting as uses of keys."},
		}, more...),
	})
	s.installLimits()
	return s
}

func id(c *engine.Call) error {
	c.Int(int64(c.Client.ID))
	return nil
}

func getName(c *engine.Call) error {
	if c.Client.Name == "" {
		c.Null()
	} else {
		c.BulkString(c.Client.Name)
	}
	return nil
}

// CheckName refuses a name that would break a line of CLIENT LIST.
func CheckName(name []byte) error { return checkWord("Client names", name) }

func checkWord(what string, word []byte) error {
	if slices.ContainsFunc(word, func(char byte) bool { return char < '!' || char > '~' }) {
		return redis.Errorf("%s cannot contain spaces, newlines or special characters.", what)
	}
	return nil
}

func setName(c *engine.Call) error {
	if err := CheckName(c.Args[2]); err != nil {
		return err
	}
	c.Client.Name = string(c.Args[2])
	c.OK()
	return nil
}

func (s *Clients) setInfo(c *engine.Call) error {
	var field *string
	switch known := s.libraries.Of(c.Client); {
	case redis.Is(c.Args[2], "lib-name"):
		field = &known.name
	case redis.Is(c.Args[2], "lib-ver"):
		field = &known.version
	default:
		return redis.Errorf("Unrecognized option '%s'", c.Args[2])
	}
	if err := checkWord(string(c.Args[2]), c.Args[3]); err != nil {
		return err
	}
	*field = string(c.Args[3])
	c.OK()
	return nil
}

func toggle(flag engine.ClientFlags) func(*engine.Call) error {
	return func(c *engine.Call) error {
		on := redis.Is(c.Args[2], "on")
		if !on && !redis.Is(c.Args[2], "off") {
			return redis.ErrSyntax
		}
		c.Client.Set(flag, on)
		c.OK()
		return nil
	}
}

func reply(c *engine.Call) error {
	switch mode := c.Args[2]; {
	case redis.Is(mode, "on"):
		c.Client.Set(engine.RepliesOff|engine.SkipNextReply, false)
		c.KeepReply()
		c.OK()
		return nil
	case redis.Is(mode, "off"):
		c.Client.Set(engine.RepliesOff, true)
	case redis.Is(mode, "skip"):
		c.Client.Set(engine.SkipNextReply, !c.Client.Has(engine.RepliesOff))
	default:
		return redis.ErrSyntax
	}
	if c.Caller != nil {
		// EXEC has already promised an element for this command.
		c.OK()
	}
	return nil
}

func unblock(c *engine.Call) error {
	if len(c.Args) > 4 {
		return c.SubcommandSyntax()
	}
	withError := len(c.Args) == 4 && redis.Is(c.Args[3], "error")
	if len(c.Args) == 4 && !withError && !redis.Is(c.Args[3], "timeout") {
		return redis.Error("ERR CLIENT UNBLOCK reason should be TIMEOUT or ERROR")
	}
	id, err := redis.Integer(c.Args[2])
	if err != nil {
		return err
	}
	e := c.Engine()
	target := e.Client(uint64(id))
	waiting := target != nil && target.Waiting().Spec != nil
	if waiting && withError {
		e.Resume(target, func(*engine.Call) error { return redis.Error("UNBLOCKED client unblocked via CLIENT UNBLOCK") })
	} else if waiting {
		e.TimeOut(target)
	}
	c.Flag(waiting)
	return nil
}
