// Package clients is the CLIENT command, and the limits that drop idle and greedy connections.
//
// It is also the keyspace's session.Host. The subcommands that both roles have are in that package.
package clients

import (
	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/internal/session"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	"github.com/understudy-db/understudy/actors/keyspace/internal/server/tracking"
)

// Clients is the feature's state.
type Clients struct {
	host
	Sessions *session.Sessions
	pause    pause
	limits   limits
}

// Install makes the keyspace's sessions, and adds CLIENT.
func Install(e *engine.Engine, caches *tracking.Tracking) *Clients {
	s := &Clients{host: host{e, caches}}
	sessions := session.New(s.host)
	s.Sessions = sessions
	const (
		own   = redis.NoScript | redis.Loading | redis.Stale
		admin = own | redis.Admin
	)
	varying := []string{"nondeterministic_output"}
	everywhere := []string{"request_policy:all_nodes", "response_policy:all_succeeded"}
	e.Commands.Add("connection", redis.CatConnection, &engine.Spec{
		Name: "client", Arity: -2, Since: "2.4.0", Summary: "Inspects and controls connections.",
		Subcommands: append([]*engine.Spec{
			{Name: "id", Arity: 2, Flags: own, Run: engine.Shared(session.ClientID), Since: "5.0.0", Summary: "Gives the connection's id."},
			{Name: "getname", Arity: 2, Flags: own, Run: engine.Shared(session.ClientGetName), Since: "2.6.9", Summary: "Gives the connection's name."},
			{Name: "setname", Arity: 3, Flags: own, Run: engine.Shared(session.ClientSetName), Since: "2.6.9", Tips: everywhere,
				Syntax: "connection-name", Summary: "Names the connection."},
			{Name: "setinfo", Arity: 4, Flags: own, Run: engine.Shared(session.ClientSetInfo), Since: "7.2.0", Tips: everywhere,
				Syntax: "<LIB-NAME libname|LIB-VER libver>", Summary: "Records the client library's name or version."},
			{Name: "info", Arity: 2, Flags: own, Run: engine.Shared(sessions.ClientInfo), Since: "6.2.0", Tips: varying, Summary: "Describes the connection."},
			{Name: "list", Arity: -2, Flags: admin, Run: engine.Shared(sessions.ClientList), Since: "2.4.0", Tips: varying,
				Syntax: session.FilterSyntax, Summary: "Describes the connections that match every filter. NOT- before a filter reverses it."},
			{Name: "kill", Arity: -3, Flags: admin, Run: engine.Shared(sessions.ClientKill), Since: "2.4.0",
				Syntax: "[ip:port] " + session.FilterSyntax, Summary: "Closes the connections that match every filter. NOT- before a filter reverses it."},
			{Name: "capa", Arity: -3, Flags: own, Run: engine.Shared(session.ClientCapa), Since: "8.0.0",
				Syntax: "capability [capability ...]", Summary: "With redirect, has a replica answer reads and writes with its master's address."},
			{Name: "unblock", Arity: -3, Flags: admin, Run: unblock, Since: "5.0.0",
				Syntax: "client-id [TIMEOUT|ERROR]", Summary: "Ends another connection's wait in a blocking command."},
			{Name: "pause", Arity: -3, Flags: admin, Run: s.startPause, Since: "3.0.0",
				Syntax: "timeout [WRITE|ALL]", Summary: "Holds back writes, or all commands, for some milliseconds."},
			{Name: "unpause", Arity: 2, Flags: admin, Run: s.unpause, Since: "6.2.0", Summary: "Ends a pause early."},
			{Name: "reply", Arity: 3, Flags: own, Run: engine.Shared(session.ClientReply), Since: "3.2.0",
				Syntax: "<ON|OFF|SKIP>", Summary: "Turns replies on or off, or skips the next one."},
			{Name: "no-evict", Arity: 3, Flags: admin, Run: engine.Shared(session.ClientSwitch(session.NoEvict)), Since: "7.0.0",
				Syntax: "<ON|OFF>", Summary: "Exempts the connection from maxmemory-clients."},
			{Name: "no-touch", Arity: 3, Flags: own, Run: engine.Shared(session.ClientSwitch(engine.NoTouch)), Since: "7.2.0",
				Syntax: "<ON|OFF>", Summary: "Keeps the connection's commands from counting as uses of keys."},
			{Name: "import-source", Arity: 3, Flags: own, Run: importSource, Since: "8.1.0",
				Syntax: "<ON|OFF>", Summary: "Under import-mode, lets the connection see keys whose time is past."},
		}, caches.Commands(sessions)...),
	})
	s.installLimits()
	return s
}

func importSource(c *engine.Call) error {
	if !c.Settings().Keyspace.ImportMode && !redis.Is(c.Args[2], "off") {
		return redis.Error("ERR Server is not in import mode")
	}
	return session.ClientSwitch(engine.IsImportSource)(c.Session())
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
	waiting := target != nil && target.Interruptible()
	if waiting && withError {
		e.Resume(target, func(*engine.Call) error { return redis.Error("UNBLOCKED client unblocked via CLIENT UNBLOCK") })
	} else if waiting {
		e.TimeOut(target)
	}
	c.Flag(waiting)
	return nil
}
