package acl

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// DefaultUser is who a new connection is.
const DefaultUser = "default"

// Users is every user of a process.
type Users struct {
	catalog     *Catalog
	byName      map[string]*User
	allChannels bool
	requirepass string
}

// NewUsers returns the users that requirepass, the user directives or the ACL file define.
// The file is nil if there is none.
func NewUsers(catalog *Catalog, settings *pb.SecuritySettings, file *File) (*Users, error) {
	s := &Users{catalog: catalog, requirepass: settings.Requirepass, allChannels: settings.AclPubsubDefault == "allchannels"}
	s.byName = map[string]*User{DefaultUser: s.impliedDefault()}
	if file != nil {
		if len(settings.User) > 0 {
			return nil, errors.New("users are defined both by user directives and by aclfile; keep one of the two")
		}
		return s, s.Load(file)
	}
	defined := map[string]*User{}
	for _, directive := range settings.User {
		err := s.define(defined, directive.Words)
		if err != nil {
			return nil, fmt.Errorf("bad user directive: %w", err)
		}
	}
	s.replace(defined)
	return s, nil
}

// Configure follows changes of requirepass and acl-pubsub-default, and reports whether a user changed.
func (s *Users) Configure(settings *pb.SecuritySettings) (changed bool) {
	s.allChannels = settings.AclPubsubDefault == "allchannels"
	if settings.Requirepass == s.requirepass {
		return false
	}
	s.requirepass = settings.Requirepass
	_, _ = s.Set(DefaultUser, "resetpass", s.passwordRule()) // these rules cannot fail
	return true
}

func (s *Users) passwordRule() string {
	if s.requirepass == "" {
		return "nopass"
	}
	return ">" + s.requirepass
}

// impliedDefault is the default user when nothing but requirepass defines it.
func (s *Users) impliedDefault() *User {
	user, _ := blankUser(DefaultUser, s.catalog, true).changed([]string{"on", "~*", "+@all", s.passwordRule()}, true) // these rules cannot fail
	return user
}

// Get returns a user, or nil.
func (s *Users) Get(name string) *User { return s.byName[name] }

// Default returns the default user, which is always the same pointer.
func (s *Users) Default() *User { return s.byName[DefaultUser] }

// All returns the users in order of name.
func (s *Users) All() []*User {
	return slices.SortedFunc(maps.Values(s.byName), func(a, b *User) int { return strings.Compare(a.name, b.name) })
}

// Authenticate returns the user if it is enabled and has the password, and otherwise nil.
// The time that it takes says nothing about the passwords.
func (s *Users) Authenticate(name string, password []byte) *User {
	hash := sha256.Sum256(password)
	user := s.byName[name]
	if user != nil && user.accepts(hash) {
		return user
	}
	return nil
}

// Set applies all of the rules to a user, which it creates if need be, or changes nothing.
// Its errors are ACL SETUSER's, without the code.
func (s *Users) Set(name string, rules ...string) (*User, error) {
	err := checkName(name)
	if err != nil {
		return nil, err
	}
	user := s.byName[name]
	if user == nil {
		user = new(blankUser(name, s.catalog, s.allChannels))
	}
	next, err := user.changed(rules, s.allChannels)
	if err != nil {
		return nil, err
	}
	*user, s.byName[name] = *next, user
	return user, nil
}

func checkName(name string) error {
	switch {
	case name == "":
		return errEmptyName
	case hasSpace(name):
		return errBadName
	}
	return nil
}

// Delete removes users and counts those that existed.
func (s *Users) Delete(names ...string) (int, error) {
	if slices.Contains(names, DefaultUser) {
		return 0, errDefaultIsKept
	}
	before := len(s.byName)
	for _, name := range names {
		delete(s.byName, name)
	}
	return before - len(s.byName), nil
}

// define adds a user from a name and its rules. Its errors are fit for a log.
func (s *Users) define(defined map[string]*User, words []string) error {
	if len(words) == 0 {
		return errEmptyName
	}
	name := words[0]
	err := checkName(name)
	if err != nil {
		return err
	}
	if defined[name] != nil {
		return refusal("Duplicate user '" + name + "' found")
	}
	user, err := blankUser(name, s.catalog, s.allChannels).changed(words[1:], s.allChannels)
	bad, ok := errors.AsType[*ruleError](err)
	if ok {
		err = refusal(bad.discreet())
	}
	if err != nil {
		return fmt.Errorf("user '%s': %w", name, err)
	}
	defined[name] = user
	return nil
}

func (s *Users) replace(defined map[string]*User) {
	next := defined[DefaultUser]
	if next == nil {
		next = s.impliedDefault()
	}
	kept := s.Default()
	*kept, defined[DefaultUser], s.byName = *next, kept, defined
}

// Directives returns the user directives that define the present users. It leaves out a default
// user that requirepass alone describes, since its line would override a later edit of requirepass.
func (s *Users) Directives() []*pb.Words {
	var directives []*pb.Words
	for _, user := range s.All() {
		if user.name != DefaultUser || !slices.Equal(user.rules, s.impliedDefault().rules) {
			directives = append(directives, &pb.Words{Words: append([]string{user.name}, user.rules...)})
		}
	}
	return directives
}

// Observers lists the enabled users who may make a request: ACTOR TREE.
func (s *Users) Observers(request *Request) *pb.Observers {
	list := &pb.Observers{}
	for _, user := range s.All() {
		if !user.enabled || user.Check(request) != nil {
			continue
		}
		observer := &pb.Observer{User: user.name, NoPassword: user.noPassword}
		for _, hash := range user.passwords {
			observer.PasswordSha256 = append(observer.PasswordSha256, hash[:])
		}
		list.Observers = append(list.Observers, observer)
	}
	return list
}

// PasswordHashes returns copies of the hashes of the passwords that the user can log in with, oldest first.
func (u *User) PasswordHashes() (hashes [][]byte) {
	if !u.enabled || u.noPassword {
		return nil
	}
	for _, hash := range u.passwords {
		hashes = append(hashes, hash[:])
	}
	return hashes
}
