package session

import (
	"slices"
	"strings"

	"github.com/understudy-db/understudy/actors/internal/acl"
	"github.com/understudy-db/understudy/proto/conf"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// UsersPath returns the path of the ACL file, or nothing if there is none.
func UsersPath(settings *pb.Settings) string {
	if settings.Security.Aclfile == "" {
		return ""
	}
	return conf.Resolve(settings, settings.Security.Aclfile)
}

func (s *Sessions) usersFile(text []byte) *acl.File {
	path := UsersPath(s.host.Settings())
	if path == "" {
		return nil
	}
	return &acl.File{Path: path, Text: string(text)}
}

// LoadUsers ends ACL LOAD, once the role has had the file read.
func (s *Sessions) LoadUsers(c Call, text []byte) error {
	err := s.Users.Load(s.usersFile(text))
	if err != nil {
		return err
	}
	s.enforce(c, s.Users.Default())
	c.OK()
	return nil
}

// FollowSettings applies the security directives. A new requirepass wipes the default user's
// passwords, so call it only once a CONFIG SET can no longer be undone.
func (s *Sessions) FollowSettings() {
	security := s.host.Settings().Security
	s.Denials.MaxEntries = security.AcllogMaxLen
	changed := s.Users.Configure(security)
	if changed {
		s.UsersChanged()
	}
}

// enforce follows a change of users. It closes the connections whose user is gone, and those of
// the changed user that are subscribed to something it may no longer hear.
func (s *Sessions) enforce(c Call, changed *acl.User) {
	s.noteRestrictions()
	s.UsersChanged()
	for _, client := range s.host.Clients() {
		if client.user == nil {
			continue
		}
		deleted := s.Users.Get(client.user.Name()) != client.user
		if deleted || client.user == changed && !client.mayHearAll() {
			c.disconnect(client)
		}
	}
}

func (c *Client) mayHearAll() bool {
	for kind, name := range c.subscriptions {
		if !c.user.MayHear(name, kind == Pattern) {
			return false
		}
	}
	return true
}

// UsersDiffer reports whether the users differ from those that settings and an ACL file define.
func (s *Sessions) UsersDiffer(settings *pb.SecuritySettings, aclText []byte) (bool, error) {
	saved, err := acl.NewUsers(s.catalog, settings, s.usersFile(aclText))
	if err != nil {
		return false, err
	}
	same := func(a, b *acl.User) bool { return slices.Equal(rulesOf(a), rulesOf(b)) }
	return !slices.EqualFunc(saved.All(), s.Users.All(), same), nil
}

// rulesOf leaves out the flags that have no effect, which saving and loading a user may add.
func rulesOf(user *acl.User) []string {
	return slices.DeleteFunc(strings.Fields(user.String()), func(rule string) bool { return strings.HasSuffix(rule, "sanitize-payload") })
}
