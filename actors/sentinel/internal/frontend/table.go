package frontend

import (
	"cmp"
	"strings"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/internal/session"
)

const (
	anytime  = redis.Loading | redis.Stale
	ordinary = anytime | redis.NoScript
	admin    = ordinary | redis.Admin
)

// addCommands fills the table: the session's commands as a sentinel offers them, then its own.
func (f *Frontend) addCommands(own []*Command) {
	const (
		greeting    = ordinary | redis.Fast | redis.NoAuth | redis.AllowBusy
		subscribing = ordinary | redis.PubSub | redis.Subscribed
	)
	s := f.Sessions
	f.table.Add("connection", redis.CatConnection, []*Command{
		{Name: "ping", Arity: -1, Flags: redis.Fast | redis.Subscribed, Summary: "Checks that the sentinel answers.", Run: shared(session.Ping)},
		{Name: "auth", Arity: -2, Flags: greeting, Summary: "Authenticates the connection.", Run: shared(s.Auth)},
		{Name: "hello", Arity: -1, Flags: greeting, Summary: "Chooses a protocol version and describes the sentinel.", Run: shared(s.Hello)},
		{Name: "quit", Arity: -1, Flags: greeting | redis.Subscribed, Summary: "Closes the connection.", Run: shared(session.Quit)},
		{Name: "reset", Arity: 1, Flags: greeting | redis.Subscribed, Summary: "Makes the connection as new.", Run: f.reset},
	}...)
	f.table.Add("pubsub", 0, []*Command{
		{Name: "subscribe", Arity: -2, Flags: subscribing, Summary: "Listens for events by name.", Run: shared(s.Subscribe(session.Channel))},
		{Name: "psubscribe", Arity: -2, Flags: subscribing, Summary: "Listens for events by pattern.", Run: shared(s.Subscribe(session.Pattern))},
		{Name: "unsubscribe", Arity: -1, Flags: subscribing, Summary: "Stops listening by name.", Run: shared(s.Unsubscribe(session.Channel))},
		{Name: "punsubscribe", Arity: -1, Flags: subscribing, Summary: "Stops listening by pattern.", Run: shared(s.Unsubscribe(session.Pattern))},
	}...)
	f.table.Add("server", 0, f.aclCommand())
	f.table.Add("connection", redis.CatConnection, f.clientCommand(), f.commandCommand())
	f.table.Add("server", 0, f.infoCommand(), f.actorCommand(), f.debugCommand())
	for _, command := range own {
		f.table.Add(cmp.Or(command.Group, "server"), 0, command)
	}
}

func (f *Frontend) aclCommand() *Command {
	s := f.Sessions
	return &Command{Name: "acl", Arity: -2, Summary: "Manages users and their permissions.", Subcommands: []*Command{
		{Name: "cat", Arity: -2, Flags: ordinary, Syntax: "[<category>]", Summary: "Lists the categories, or the commands in one.", Run: withOneOption(s.ACLCat)},
		{Name: "deluser", Arity: -3, Flags: admin, Syntax: "<user> ...", Summary: "Deletes users and closes their connections.", Run: shared(s.ACLDelUser)},
		{Name: "dryrun", Arity: -4, Flags: admin, Syntax: "<user> <command> [<arg> ...]", Summary: "Says whether a user may run a command.", Run: shared(s.ACLDryRun)},
		{Name: "genpass", Arity: -2, Flags: ordinary, Syntax: "[<bits>]", Summary: "Makes a random password.", Run: withOneOption(session.ACLGenPass)},
		{Name: "getuser", Arity: 3, Flags: admin, Syntax: "<user>", Summary: "Describes a user.", Run: shared(s.ACLGetUser)},
		{Name: "list", Arity: 2, Flags: admin, Summary: "Lists every user's rules.", Run: shared(s.ACLList)},
		{Name: "load", Arity: 2, Flags: admin, Summary: "Replaces the users with those of the ACL file.", Run: f.loadUsers},
		{Name: "log", Arity: -2, Flags: admin, Syntax: "[<count> | RESET]", Summary: "Shows or clears recent denials.", Run: withOneOption(s.ACLLog)},
		{Name: "save", Arity: 2, Flags: admin, Summary: "Writes the users to the ACL file.", Run: f.saveUsers},
		{Name: "setuser", Arity: -3, Flags: admin, Syntax: "<user> [<rule> ...]", Summary: "Creates or changes a user.", Run: shared(s.ACLSetUser)},
		{Name: "users", Arity: 2, Flags: admin, Summary: "Lists the users' names.", Run: shared(s.ACLUsers)},
		{Name: "whoami", Arity: 2, Flags: ordinary, Summary: "Names this connection's user.", Run: shared(session.ACLWhoAmI)},
	}}
}

func (f *Frontend) clientCommand() *Command {
	s := f.Sessions
	unsupported := func(name string) *Command {
		refuse := func(*Call) error {
			return redis.Errorf("CLIENT %s is not supported by a sentinel", strings.ToUpper(name))
		}
		return &Command{Name: name, Arity: -2, Flags: ordinary, Summary: "Not supported by a sentinel.", Run: refuse}
	}
	return &Command{Name: "client", Arity: -2, Categories: redis.CatConnection, Summary: "Inspects and manages connections.", Subcommands: []*Command{
		{Name: "id", Arity: 2, Flags: ordinary, Summary: "Gives this connection's id.", Run: shared(session.ClientID)},
		{Name: "getname", Arity: 2, Flags: ordinary, Summary: "Gives this connection's name.", Run: shared(session.ClientGetName)},
		{Name: "setname", Arity: 3, Flags: ordinary, Syntax: "<name>", Summary: "Names this connection.", Run: shared(session.ClientSetName)},
		{Name: "setinfo", Arity: 4, Flags: ordinary, Syntax: "(LIB-NAME|LIB-VER) <value>", Summary: "Names the client library.", Run: shared(session.ClientSetInfo)},
		{Name: "info", Arity: 2, Flags: ordinary, Summary: "Describes this connection.", Run: shared(s.ClientInfo)},
		{Name: "list", Arity: -2, Flags: admin, Syntax: session.FilterSyntax, Summary: "Describes connections.", Run: shared(s.ClientList)},
		{Name: "kill", Arity: -3, Flags: admin, Syntax: "[ip:port] " + session.FilterSyntax, Summary: "Closes connections.", Run: shared(s.ClientKill)},
		{Name: "reply", Arity: 3, Flags: ordinary, Syntax: "(ON|OFF|SKIP)", Summary: "Turns replies on or off.", Run: shared(session.ClientReply)},
		{Name: "no-evict", Arity: 3, Flags: admin, Syntax: "(ON|OFF)", Summary: "Changes nothing: a sentinel evicts no client.", Run: shared(session.ClientSwitch(session.NoEvict))},
		{Name: "capa", Arity: -3, Flags: ordinary, Syntax: "<capability> ...", Summary: "Notes what the client can do.", Run: shared(session.ClientCapa)},
		unsupported("pause"),
		unsupported("unblock"),
		unsupported("unpause"),
		{Name: "tracking", Arity: -3, Flags: ordinary, Syntax: "(ON|OFF) [REDIRECT <id>] [PREFIX <prefix> ...] [BCAST] [OPTIN] [OPTOUT] [NOLOOP]",
			Summary: "Starts or stops tracking. A sentinel has no keys to invalidate.", Run: f.setTracking},
		{Name: "caching", Arity: 3, Flags: ordinary, Syntax: "(YES|NO)", Summary: "Says whether the next command's keys are tracked.", Run: setCaching},
		{Name: "trackinginfo", Arity: 2, Flags: ordinary, Summary: "Describes this connection's tracking.", Run: describeTracking},
		{Name: "getredir", Arity: 2, Flags: ordinary, Summary: "Gives the id that invalidations would go to.", Run: getRedirect},
	}}
}

func (f *Frontend) commandCommand() *Command {
	of := session.Introspection[*Call]{Table: &f.table, Brief: true}
	return &Command{Name: "command", Arity: -1, Flags: anytime, Categories: redis.CatConnection, Summary: "Describes the commands.", Run: of.Info, Subcommands: []*Command{
		{Name: "count", Arity: 2, Flags: anytime, Summary: "Counts the commands.", Run: of.Count},
		{Name: "docs", Arity: -2, Flags: anytime, Syntax: "[<command> ...]", Summary: "Summarises commands.", Run: of.Docs},
		{Name: "getkeys", Arity: -3, Flags: anytime, Syntax: "<command> ...", Summary: "No command of a sentinel has keys.", Run: of.GetKeys},
		{Name: "getkeysandflags", Arity: -3, Flags: anytime, Syntax: "<command> ...", Summary: "No command of a sentinel has keys.", Run: of.GetKeysAndFlags},
		{Name: "info", Arity: -2, Flags: anytime, Syntax: "[<command> ...]", Summary: "Gives commands' arity, flags and categories.", Run: of.Info},
		{Name: "list", Arity: -2, Flags: anytime, Syntax: "[FILTERBY (ACLCAT|PATTERN|MODULE) <value>]", Summary: "Lists the commands' names.", Run: of.List},
	}}
}

func (f *Frontend) actorCommand() *Command {
	return &Command{Name: "actor", Arity: -2, Summary: "Looks at the process's actors.", Subcommands: []*Command{
		{Name: "tree", Arity: 2, Flags: admin, Summary: "Lists the actors and their state.", Run: f.showTree},
	}}
}

func (f *Frontend) debugCommand() *Command {
	return &Command{Name: "debug", Arity: -2, Summary: "Helps to test the sentinel.", Subcommands: []*Command{
		{Name: "actor-panic", Arity: 3, Flags: admin, Syntax: "<path>", Summary: "Makes an actor fail.", Run: f.injectPanic},
	}}
}
