package session

import (
	"github.com/understudy-db/understudy/actors/internal/acl"
	"github.com/understudy-db/understudy/actors/internal/redis"
)

// secretWords returns a subcommand's arguments, and keeps them out of logs.
func secretWords(c Call) []string {
	words := make([]string, len(c.Args)-2)
	for i := range words {
		c.Redact(i + 2)
		words[i] = string(c.Args[i+2])
	}
	return words
}

// ACLSetUser is ACL SETUSER.
func (s *Sessions) ACLSetUser(c Call) error {
	words := secretWords(c)
	user, err := s.Users.Set(words[0], words[1:]...)
	if err != nil {
		return err
	}
	s.enforce(c, user)
	c.OK()
	return nil
}

// ACLDelUser is ACL DELUSER.
func (s *Sessions) ACLDelUser(c Call) error {
	deleted, err := s.Users.Delete(secretWords(c)...)
	if err != nil {
		return err
	}
	s.enforce(c, nil)
	c.Count(deleted)
	return nil
}

// ACLGetUser is ACL GETUSER.
func (s *Sessions) ACLGetUser(c Call) error {
	user := s.Users.Get(secretWords(c)[0])
	if user != nil {
		user.Write(c.Writer)
	} else {
		c.Null()
	}
	return nil
}

// ACLList is ACL LIST.
func (s *Sessions) ACLList(c Call) error { return s.listUsers(c, (*acl.User).String) }

// ACLUsers is ACL USERS.
func (s *Sessions) ACLUsers(c Call) error { return s.listUsers(c, (*acl.User).Name) }

func (s *Sessions) listUsers(c Call, line func(*acl.User) string) error {
	users := s.Users.All()
	c.Array(len(users))
	for _, user := range users {
		c.BulkString(line(user))
	}
	return nil
}

// ACLWhoAmI is ACL WHOAMI.
func ACLWhoAmI(c Call) error {
	c.BulkString(c.Client.User)
	return nil
}

// ACLCat is ACL CAT.
func (s *Sessions) ACLCat(c Call) error {
	switch len(c.Args) {
	case 2:
		c.BulkStrings(acl.CategoryNames...)
	case 3:
		category := acl.Categories(string(c.Args[2]))
		if category == 0 {
			return redis.Errorf("Unknown category '%.128s'", c.Args[2])
		}
		c.BulkStrings(s.catalog.InCategory(category)...)
	default:
		return c.SubcommandSyntax()
	}
	return nil
}

// optionalInteger reads a subcommand's one argument, if it has it.
func optionalInteger(c Call, fallback int64) (int64, error) {
	switch len(c.Args) {
	case 2:
		return fallback, nil
	case 3:
		return redis.Integer(c.Args[2])
	}
	return 0, c.SubcommandSyntax()
}

// ACLGenPass is ACL GENPASS.
func ACLGenPass(c Call) error {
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

// ACLLog is ACL LOG.
func (s *Sessions) ACLLog(c Call) error {
	if len(c.Args) == 3 && redis.Is(c.Args[2], "reset") {
		s.Denials.Reset()
		c.OK()
		return nil
	}
	count, err := optionalInteger(c, 10)
	if err == nil {
		s.Denials.Write(c.Writer, count, s.host.NowMs())
	}
	return err
}

// ACLDryRun is ACL DRYRUN.
func (s *Sessions) ACLDryRun(c Call) error {
	user, args := s.Users.Get(string(c.Args[2])), c.Args[3:]
	if user == nil {
		return redis.Errorf("User '%s' not found", c.Args[2])
	}
	command, err := s.find(args)
	if command == nil {
		return redis.Errorf("Command '%s' not found", args[0])
	}
	if err != nil {
		return err
	}
	denial := s.check(user, s.host.Details(c.Client, nil).DB, command, args)
	if denial != nil {
		c.BulkString(denial.Explain())
	} else {
		c.OK()
	}
	return nil
}
