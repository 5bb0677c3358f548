package frontend

import (
	"strings"

	"github.com/understudy-db/understudy/actors/internal/acl"
	"github.com/understudy-db/understudy/actors/sentinel/internal/terms"
	"github.com/understudy-db/understudy/proto/conf"
	"github.com/understudy-db/understudy/proto/resp"
)

const errNoACLFile = Error("ERR This Redis instance is not configured to use an ACL file. " +
	"A sentinel without one keeps its users in its config file: use SENTINEL FLUSHCONFIG.")

func (f *Frontend) aclFile() string {
	if f.settings.Security.Aclfile == "" {
		return ""
	}
	return conf.Resolve(f.settings, f.settings.Security.Aclfile)
}

func (f *Frontend) aclCommand() *Command {
	const flags, admin = "noscript loading stale", "admin noscript loading stale"
	each := func(describe func(*acl.User) string) func(*Call) error {
		return func(c *Call) error {
			users := f.Users.All()
			c.Array(len(users))
			for _, user := range users {
				c.BulkString(describe(user))
			}
			return nil
		}
	}
	return &Command{Name: "acl", Arity: -2, Summary: "Manages users and their permissions.", Subcommands: []*Command{
		{Name: "cat", Arity: -2, Flags: flags, Usage: "[<category>]", Summary: "Lists the categories, or the commands in one.", Run: f.aclCat},
		{Name: "deluser", Arity: -3, Flags: admin, Usage: "<user> ...", Summary: "Deletes users and closes their connections.", Run: f.aclDelete},
		{Name: "dryrun", Arity: -4, Flags: admin, Usage: "<user> <command> [<arg> ...]", Summary: "Says whether a user may run a command.", Run: f.aclDryRun},
		{Name: "genpass", Arity: -2, Flags: flags, Usage: "[<bits>]", Summary: "Makes a random password.", Run: aclGeneratePassword},
		{Name: "getuser", Arity: 3, Flags: admin, Usage: "<user>", Summary: "Describes a user.", Run: func(c *Call) error {
			if user := f.Users.Get(c.Args[2]); user != nil {
				user.Write(c.Writer)
			} else {
				c.Null()
			}
			return nil
		}},
		{Name: "list", Arity: 2, Flags: admin, Summary: "Lists every user's rules.", Run: each((*acl.User).String)},
		{Name: "load", Arity: 2, Flags: admin, Summary: "Replaces the users with those of the ACL file.", Run: f.withACLFile((*acl.Users).Load)},
		{Name: "log", Arity: -2, Flags: admin, Usage: "[<count> | RESET]", Summary: "Shows or clears recent denials.", Run: f.aclLog},
		{Name: "save", Arity: 2, Flags: admin, Summary: "Writes the users to the ACL file.", Run: f.withACLFile((*acl.Users).Save)},
		{Name: "setuser", Arity: -3, Flags: admin, Usage: "<user> [<rule> ...]", Summary: "Creates or changes a user.", Run: f.aclSet},
		{Name: "users", Arity: 2, Flags: admin, Summary: "Lists the users' names.", Run: each((*acl.User).Name)},
		{Name: "whoami", Arity: 2, Flags: flags, Summary: "Names this connection's user.", Run: func(c *Call) error {
			c.BulkString(c.client.user.Name())
			return nil
		}},
	}}
}

// enforceUsers closes the connections that a change of users has left without their rights.
func (f *Frontend) enforceUsers(caller *Call) {
	for _, c := range f.matching() {
		allowed := f.Users.Get(c.user.Name()) == c.user
		for channel := range c.channels {
			allowed = allowed && c.user.MayHear(channel, false)
		}
		for pattern := range c.patterns {
			allowed = allowed && c.user.MayHear(pattern, true)
		}
		if !allowed {
			f.dismiss(c, caller)
		}
	}
	f.ShareObservers()
	f.UsersChanged()
}

func (f *Frontend) aclSet(c *Call) error {
	if _, err := f.Users.Set(c.Args[2], c.Args[3:]...); err != nil {
		return Errorf("%v", err)
	}
	c.OK()
	f.enforceUsers(c)
	return nil
}

func (f *Frontend) aclDelete(c *Call) error {
	deleted, err := f.Users.Delete(c.Args[2:]...)
	if err != nil {
		return Errorf("%v", err)
	}
	c.Count(deleted)
	f.enforceUsers(c)
	return nil
}

func (f *Frontend) withACLFile(use func(*acl.Users, string) error) func(*Call) error {
	return func(c *Call) error {
		if f.aclFile() == "" {
			return errNoACLFile
		}
		if err := use(f.Users, f.aclFile()); err != nil {
			return Errorf("%v", err)
		}
		c.OK()
		f.enforceUsers(c)
		return nil
	}
}

func (f *Frontend) aclCat(c *Call) error {
	switch {
	case len(c.Args) == 2:
		c.BulkStrings(acl.CategoryNames...)
	case len(c.Args) > 3:
		return c.WrongArity()
	case acl.Categories(c.Args[2]) == 0:
		return Errorf("Unknown category '%s'", Excerpt(c.Args[2]))
	default:
		c.BulkStrings(f.table.catalog.InCategory(acl.Categories(c.Args[2]))...)
	}
	return nil
}

func (f *Frontend) aclDryRun(c *Call) error {
	user := f.Users.Get(c.Args[2])
	if user == nil {
		return Errorf("User '%s' not found", Excerpt(c.Args[2]))
	}
	if f.table.byName[strings.ToLower(c.Args[3])] == nil {
		return Errorf("Command '%s' not found", Excerpt(c.Args[3]))
	}
	command, err := f.table.find(c.Args[3:])
	if err != nil {
		return err
	}
	if denial := user.Check(accessRequest(command, c.Args[3:])); denial != nil {
		c.BulkString(denial.Explain())
	} else {
		c.OK()
	}
	return nil
}

// optionalCount reads the one number that may follow a subcommand.
func optionalCount(c *Call, fallback int64) (int64, error) {
	if len(c.Args) == 2 {
		return fallback, nil
	}
	if len(c.Args) > 3 {
		return 0, c.WrongArity()
	}
	n, ok := resp.ParseInt(c.Args[2])
	if !ok {
		return 0, ErrNotInteger
	}
	return n, nil
}

func aclGeneratePassword(c *Call) error {
	bits, err := optionalCount(c, 256)
	if err != nil {
		return err
	}
	password, err := acl.GeneratePassword(bits)
	if err != nil {
		return Errorf("%v", err)
	}
	c.BulkString(password)
	return nil
}

func (f *Frontend) aclLog(c *Call) error {
	if len(c.Args) == 3 && strings.EqualFold(c.Args[2], "reset") {
		f.denials.Reset()
		c.OK()
		return nil
	}
	count, err := optionalCount(c, 10)
	if err == nil {
		f.denials.Write(c.Writer, max(count, 0), terms.Now())
	}
	return err
}
