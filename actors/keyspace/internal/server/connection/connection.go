// Package connection has the commands that greet, probe and end a connection.
package connection

import (
	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/internal/session"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	"github.com/understudy-db/understudy/proto/version"
)

// Install adds the commands.
func Install(e *engine.Engine, sessions *session.Sessions) {
	const (
		anytime  = redis.Loading | redis.Stale | redis.Fast
		greeting = anytime | redis.NoScript | redis.NoAuth | redis.AllowBusy
		ending   = greeting | redis.Unqueued | redis.Subscribed
	)
	e.Commands.Add("connection", redis.CatConnection,
		&engine.Spec{Name: "ping", Arity: -1, Flags: redis.Fast | redis.Subscribed, Run: engine.Shared(session.Ping), Since: "1.0.0",
			Tips:   []string{"request_policy:all_shards", "response_policy:all_succeeded"},
			Syntax: "[message]", Summary: "Answers PONG, or with the message."},
		&engine.Spec{Name: "echo", Arity: 2, Flags: anytime, Run: echo, Since: "1.0.0",
			Syntax: "message", Summary: "Answers with the message."},
		&engine.Spec{Name: "quit", Arity: -1, Flags: ending, Run: engine.Shared(session.Quit), Since: "1.0.0",
			Summary: "Ends the connection once its replies have been sent."},
		&engine.Spec{Name: "reset", Arity: 1, Flags: ending, Run: reset, Since: "6.2.0",
			Summary: "Makes the connection as it was when new."},
		&engine.Spec{Name: "hello", Arity: -1, Flags: greeting, Run: engine.Shared(sessions.Hello), Since: "6.0.0",
			Syntax: "[protover [AUTH username password] [SETNAME clientname]]", Summary: "Chooses the protocol version and describes the server."},
	)
	e.Commands.Add("server", 0,
		&engine.Spec{Name: "time", Arity: 1, Flags: anytime, Run: unixTime, Since: "2.6.0", Tips: []string{"nondeterministic_output"},
			Summary: "Gives the server's Unix time in seconds and microseconds."},
		&engine.Spec{Name: "lolwut", Arity: -1, Flags: redis.ReadOnly | redis.Fast, Run: lolwut, Since: "5.0.0",
			Syntax: "[VERSION version]", Summary: "Draws a stage and gives the version."},
		moduleCommand(),
	)
	addIntrospection(e)
}

func echo(c *engine.Call) error {
	c.Bulk(c.Args[1])
	return nil
}

func reset(c *engine.Call) error {
	if c.Client.Kind != engine.Connection || c.Client.Has(engine.IsReplica) {
		return redis.Error("ERR can only reset normal client connections")
	}
	c.Engine().ResetClient(c.Client)
	c.Status("RESET")
	return nil
}

func unixTime(c *engine.Call) error {
	now := c.Engine().NowUs()
	c.Array(2)
	c.BulkInt(now / 1e6)
	c.BulkInt(now % 1e6)
	return nil
}

const stage = `.-------------------------.
|)))))               (((((|
|))))        o        ((((|
|)))        /|\        (((|
|))    o    / \         ((|
'-------------------------'
`

func lolwut(c *engine.Call) error {
	if len(c.Args) > 2 && redis.Is(c.Args[1], "version") {
		_, err := redis.Integer(c.Args[2])
		if err != nil {
			return err
		}
	}
	c.Verbatim("txt", stage+"The show goes on. Understudy "+version.Understudy+", in the part of Redis ver. "+c.Settings().Process.RedisVersion+"\n")
	return nil
}

func moduleCommand() *engine.Spec {
	const listing = redis.Admin | redis.NoScript
	const loading = listing | redis.NoAsyncLoading
	unsupported := func(*engine.Call) error { return redis.Error("ERR modules are not supported by Understudy") }
	none := func(c *engine.Call) error {
		c.Array(0)
		return nil
	}
	return &engine.Spec{Name: "module", Arity: -2, Since: "4.0.0", Summary: "Modules, which are not supported.", Subcommands: []*engine.Spec{
		{Name: "list", Arity: 2, Flags: listing, Run: none, Since: "4.0.0", Tips: []string{"nondeterministic_output_order"},
			Summary: "Lists the loaded modules: always none."},
		{Name: "load", Arity: -3, Flags: loading, Run: unsupported, Since: "4.0.0", Syntax: "path [arg ...]", Summary: "Not supported."},
		{Name: "loadex", Arity: -3, Flags: loading, Run: unsupported, Since: "7.0.0", Syntax: "path [arg ...]", Summary: "Not supported."},
		{Name: "unload", Arity: 3, Flags: loading, Run: unsupported, Since: "4.0.0", Syntax: "name", Summary: "Not supported."},
	}}
}
