package access

import (
	"github.com/understudy-db/understudy/actors/internal/acl"
	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	"github.com/understudy-db/understudy/actors/keyspace/internal/server/clients"
	"github.com/understudy-db/understudy/actors/keyspace/internal/server/pubsub"
)

const errNoFile = redis.Error("ERR This Redis instance is not configured to use an ACL file. Name one with the aclfile directive, " +
	"or keep the users in the config file with CONFIG REWRITE.")

func (a *Access) addCommands() {
	const (
		open  = redis.NoScript | redis.Loading | redis.Stale
		admin = open | redis.Admin
	)
	everywhere := []string{"request_policy:all_nodes", "response_policy:all_succeeded"}
	a.engine.Commands.Add("connection", redis.CatConnection, &engine.Spec{
		Name: "auth", Arity: -2, Flags: open | redis.Fast | redis.NoAuth | redis.AllowBusy, Run: a.auth, Since: "1.0.0",
		Syntax: "[username] password", Summary: "Logs the connection in as a user.",
	})
	a.engine.Commands.Add("server", 0, &engine.Spec{
		Name: "acl", Arity: -2, Since: "6.0.0", Summary: "Manages users and their permissions.",
		Subcommands: []*engine.Spec{
			{Name: "cat", Arity: -2, Flags: open, Run: a.categories, Since: "6.0.0",
				Syntax: "[category]", Summary: "Lists the categories, or the commands in one."},
			{Name: "deluser", Arity: -3, Flags: admin, Run: a.deleteUsers, Since: "6.0.0", Tips: everywhere,
				Syntax: "username [username ...]", Summary: "Deletes users and closes their connections."},
			{Name: "dryrun", Arity: -4, Flags: admin, Run: a.dryRun, Since: "7.0.0",
				Syntax: "username command [arg ...]", Summary: "Says whether a user could run a command."},
			{Name: "genpass", Arity: -2, Flags: open, Run: generatePassword, Since: "6.0.0",
				Syntax: "[bits]", Summary: "Makes a random password, of 256 bits unless told."},
			{Name: "getuser", Arity: 3, Flags: admin, Run: a.getUser, Since: "6.0.0",
				Syntax: "username", Summary: "Describes a user."},
			{Name: "list", Arity: 2, Flags: admin, Run: a.listAs((*acl.User).String), Since: "6.0.0",
				Summary: "Gives every user's rules, as in an ACL file."},
			{Name: "load", Arity: 2, Flags: admin, Run: a.load, Since: "6.0.0",
				Summary: "Replaces the users with those of the ACL file."},
			{Name: "log", Arity: -2, Flags: admin, Run: a.showLog, Since: "6.0.0",
				Syntax: "[count|RESET]", Summary: "Lists or forgets the recent denials."},
			{Name: "save", Arity: 2, Flags: admin, Run: a.save, Since: "6.0.0", Tips: everywhere,
				Summary: "Writes the users to the ACL file."},
			{Name: "setuser", Arity: -3, Flags: admin, Run: a.setUser, Since: "6.0.0", Tips: everywhere,
				Syntax: "username [rule ...]", Summary: "Creates or changes a user."},
			{Name: "users", Arity: 2, Flags: admin, Run: a.listAs((*acl.User).Name), Since: "6.0.0",
				Summary: "Names the users."},
			{Name: "whoami", Arity: 2, Flags: open, Run: whoAmI, Since: "6.0.0",
				Summary: "Names the connection's user."},
		},
	})
}

// secretWords returns a subcommand's arguments, and keeps them out of logs.
func secretWords(c *engine.Call) []string {
	words := make([]string, len(c.Args)-2)
	for i := range words {
		c.Redact(i + 2)
		words[i] = string(c.Args[i+2])
	}
	return words
}

func (a *Access) setUser(c *engine.Call) error {
	words := secretWords(c)
	user, err := a.users.Set(words[0], words[1:]...)
	if err != nil {
		return err
	}
	a.usersChanged()
	a.dropUnpermitted(c, user)
	c.OK()
	return nil
}

// dropUnpermitted closes the connections whose user is gone, and those of a changed user that are
// subscribed to something it may no longer hear.
func (a *Access) dropUnpermitted(c *engine.Call, changed *acl.User) {
	for client := range a.engine.EachClient {
		user := a.userOf.Peek(client)
		if user != nil && (a.users.Get(user.Name()) != user || user == changed && !a.mayHearAll(user, client)) {
			clients.Disconnect(c, client)
		}
	}
}

func (a *Access) mayHearAll(user *acl.User, client *engine.Client) bool {
	for kind, name := range a.hub.Subscriptions(client) {
		if !user.MayHear(name, kind == pubsub.Pattern) {
			return false
		}
	}
	return true
}

func (a *Access) deleteUsers(c *engine.Call) error {
	deleted, err := a.users.Delete(secretWords(c)...)
	if err != nil {
		return err
	}
	a.usersChanged()
	a.dropUnpermitted(c, nil)
	c.Count(deleted)
	return nil
}

func (a *Access) getUser(c *engine.Call) error {
	if user := a.users.Get(secretWords(c)[0]); user != nil {
		user.Write(c.Writer)
	} else {
		c.Null()
	}
	return nil
}

func (a *Access) listAs(line func(*acl.User) string) func(*engine.Call) error {
	return func(c *engine.Call) error {
		users := a.users.All()
		c.Array(len(users))
		for _, user := range users {
			c.BulkString(line(user))
		}
		return nil
	}
}

func whoAmI(c *engine.Call) error {
	c.BulkString(c.Client.User)
	return nil
}

func (a *Access) load(c *engine.Call) error {
	if a.file() == "" {
		return errNoFile
	}
	if err := a.users.Load(a.file()); err != nil {
		return err
	}
	a.usersChanged()
	a.dropUnpermitted(c, a.users.Default())
	c.OK()
	return nil
}

func (a *Access) save(c *engine.Call) error {
	if a.file() == "" {
		return errNoFile
	}
	if err := a.users.Save(a.file()); err != nil {
		a.engine.Log.Warn("ACL SAVE failed: " + err.Error())
		return redis.Errorf("There was an error trying to save the ACLs: %v", err)
	}
	c.OK()
	return nil
}

func (a *Access) categories(c *engine.Call) error {
	switch len(c.Args) {
	case 2:
		c.BulkStrings(acl.CategoryNames...)
	case 3:
		category := acl.Categories(string(c.Args[2]))
		if category == 0 {
			return redis.Errorf("Unknown category '%.128s'", c.Args[2])
		}
		c.BulkStrings(a.catalog.InCategory(category)...)
	default:
		return c.SubcommandSyntax()
	}
	return nil
}

// optionalInteger reads a subcommand's one argument, if it has it.
func optionalInteger(c *engine.Call, otherwise int64) (int64, error) {
	switch len(c.Args) {
	case 2:
		return otherwise, nil
	case 3:
		return redis.Integer(c.Args[2])
	}
	return 0, c.SubcommandSyntax()
}

func generatePassword(c *engine.Call) error {
	bits, err := optionalInteger(c, 256)
	if err != nil {
		return err
	}
	password, err := acl.GeneratePassword(bits)
	if err == nil {
		c.BulkString(password)
	}
	return err
}

func (a *Access) showLog(c *engine.Call) error {
	if len(c.Args) == 3 && redis.Is(c.Args[2], "reset") {
		a.log.Reset()
		c.OK()
		return nil
	}
	count, err := optionalInteger(c, 10)
	if err == nil {
		a.log.Write(c.Writer, count, c.NowMs())
	}
	return err
}

func (a *Access) dryRun(c *engine.Call) error {
	user, args := a.users.Get(string(c.Args[2])), c.Args[3:]
	if user == nil {
		return redis.Errorf("User '%s' not found", c.Args[2])
	}
	spec, err := a.engine.Commands.Find(args)
	if spec == nil {
		return redis.Errorf("Command '%s' not found", args[0])
	}
	if err != nil {
		return err
	}
	if denial := a.check(user, spec, args); denial != nil {
		c.BulkString(denial.Explain())
	} else {
		c.OK()
	}
	return nil
}
