package access

import (
	"errors"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/internal/session"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const errNoFile = redis.Error("ERR This Redis instance is not configured to use an ACL file. Name one with the aclfile directive, " +
	"or keep the users in the config file with CONFIG REWRITE.")

func (a *Access) addCommands() {
	const (
		open  = redis.NoScript | redis.Loading | redis.Stale
		admin = open | redis.Admin
	)
	s := a.sessions
	everywhere := []string{"request_policy:all_nodes", "response_policy:all_succeeded"}
	a.engine.Commands.Add("connection", redis.CatConnection, &engine.Spec{
		Name: "auth", Arity: -2, Flags: open | redis.Fast | redis.NoAuth | redis.AllowBusy, Run: engine.Shared(s.Auth), Since: "1.0.0",
		Syntax: "[username] password", Summary: "Logs the connection in as a user.",
	})
	a.engine.Commands.Add("server", 0, &engine.Spec{
		Name: "acl", Arity: -2, Since: "6.0.0", Summary: "Manages users and their permissions.",
		Subcommands: []*engine.Spec{
			{Name: "cat", Arity: -2, Flags: open, Run: engine.Shared(s.ACLCat), Since: "6.0.0",
				Syntax: "[category]", Summary: "Lists the categories, or the commands in one."},
			{Name: "deluser", Arity: -3, Flags: admin, Run: engine.Shared(s.ACLDelUser), Since: "6.0.0", Tips: everywhere,
				Syntax: "username [username ...]", Summary: "Deletes users and closes their connections."},
			{Name: "dryrun", Arity: -4, Flags: admin, Run: engine.Shared(s.ACLDryRun), Since: "7.0.0",
				Syntax: "username command [arg ...]", Summary: "Says whether a user could run a command."},
			{Name: "genpass", Arity: -2, Flags: open, Run: engine.Shared(session.ACLGenPass), Since: "6.0.0",
				Syntax: "[bits]", Summary: "Makes a random password, of 256 bits unless told."},
			{Name: "getuser", Arity: 3, Flags: admin, Run: engine.Shared(s.ACLGetUser), Since: "6.0.0",
				Syntax: "username", Summary: "Describes a user."},
			{Name: "list", Arity: 2, Flags: admin, Run: engine.Shared(s.ACLList), Since: "6.0.0",
				Summary: "Gives every user's rules, as in an ACL file."},
			{Name: "load", Arity: 2, Flags: admin, Run: a.load, Since: "6.0.0",
				Summary: "Replaces the users with those of the ACL file."},
			{Name: "log", Arity: -2, Flags: admin, Run: engine.Shared(s.ACLLog), Since: "6.0.0",
				Syntax: "[count|RESET]", Summary: "Lists or forgets the recent denials."},
			{Name: "save", Arity: 2, Flags: admin, Run: a.save, Since: "6.0.0", Tips: everywhere,
				Summary: "Writes the users to the ACL file."},
			{Name: "setuser", Arity: -3, Flags: admin, Run: engine.Shared(s.ACLSetUser), Since: "6.0.0", Tips: everywhere,
				Syntax: "username [rule ...]", Summary: "Creates or changes a user."},
			{Name: "users", Arity: 2, Flags: admin, Run: engine.Shared(s.ACLUsers), Since: "6.0.0",
				Summary: "Names the users."},
			{Name: "whoami", Arity: 2, Flags: open, Run: engine.Shared(session.ACLWhoAmI), Since: "6.0.0",
				Summary: "Names the connection's user."},
		},
	})
}

func (a *Access) load(c *engine.Call) error {
	if !a.hasFile() {
		return errNoFile
	}
	return c.UseFile(&pb.FileRequest{Task: pb.FileTask_FILE_TASK_READ_USERS}, func(c *engine.Call, answer *pb.FileAnswer) error {
		if answer.Error != "" {
			return errors.New(answer.Error)
		}
		return a.sessions.LoadUsers(c.Session(), answer.Users)
	})
}

func (a *Access) save(c *engine.Call) error {
	if !a.hasFile() {
		return errNoFile
	}
	request := &pb.FileRequest{Task: pb.FileTask_FILE_TASK_WRITE_USERS, Users: []byte(a.sessions.Users.Text())}
	return c.UseFile(request, func(c *engine.Call, answer *pb.FileAnswer) error {
		if answer.Error != "" {
			a.engine.Log.Warn("Could not save the users to the ACL file, so a restart would lose the changes: " + answer.Error)
			return redis.Errorf("There was an error trying to save the ACLs: %s", answer.Error)
		}
		c.OK()
		return nil
	})
}
