// Package session is what every Redis connection expects, whichever role it talks to: AUTH, HELLO,
// ACL, CLIENT, COMMAND and subscriptions.
//
// A role, the keyspace or the sentinel, embeds a Client in each of its connections and keeps one
// Sessions. It reads rounds and sends replies itself, and lists the handlers that it offers in its
// own command table. Before a command it calls CheckAuthenticated, Denied and CheckSubscribed in
// that order, which decides the error when several apply. The gateway, which knows only the users
// who may look inside a stuck process, checks their AUTH with LogInObserver.
//
// Nothing here touches a file or a socket, or is safe for concurrent use.
package session

import (
	"fmt"
	"strings"

	"github.com/understudy-db/understudy/actors/internal/acl"
	"github.com/understudy-db/understudy/actors/internal/redis"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// Host is the role that has the connections.
type Host interface {
	Settings() *pb.Settings
	NowMs() int64
	// Client finds an open connection by id, or returns nil.
	Client(id uint64) *Client
	// Clients returns the open connections, oldest first.
	Clients() []*Client
	// Details gives the role's part of a line of CLIENT LIST. The request is the command that the
	// client is running, if any.
	Details(client *Client, request [][]byte) Details
	// Identity gives HELLO's mode and role. A sentinel has no role.
	Identity() (mode, role string)
}

// Call is a command of a session.
type Call struct {
	*redis.Call
	Client *Client
	// Origin is the connection behind the command. It differs from Client only in a script.
	Origin *Client
	// Nested is set within EXEC or a script.
	Nested bool
	// Queueing is set between MULTI and the end of EXEC.
	Queueing bool
}

// Sessions is the users and subscriptions of one process.
type Sessions struct {
	Hub
	// Users is nil until Start.
	Users   *acl.Users
	Denials acl.Log
	// UsersChanged is called after a command or a directive has changed a user.
	UsersChanged func()

	host    Host
	catalog *acl.Catalog
	find    func(args [][]byte) (*redis.Command, error)
	// onData says, by id, whether a command uses the selected database even when it names no key.
	onData []bool
	// restricted is false while every user may do everything.
	restricted bool

	// Reused, so that checking allocates nothing.
	request acl.Request
	refs    []redis.KeyRef
}

// New returns sessions whose handlers can be entered in a table. They work once Start has run.
func New(host Host) *Sessions { return &Sessions{Hub: newHub(), host: host} }

// Start defines the users and applies rename-command. Both name commands, so the table must be
// complete. The text is that of the ACL file, if there is one.
func Start[C redis.Caller](s *Sessions, table *redis.Table[C], aclText []byte) error {
	var commands []acl.Command
	for _, spec := range table.All() {
		command := acl.Command{Name: spec.FullName, Categories: acl.Category(spec.Categories), Unguarded: spec.Flags&redis.NoAuth != 0}
		if spec.Alias != "" {
			command.Alias = strings.TrimSuffix(spec.FullName, spec.Name) + spec.Alias
		}
		commands = append(commands, command)
		s.onData = append(s.onData, spec.Categories&(redis.CatKeyspace|redis.CatRead|redis.CatWrite) != 0 || spec.Flags&redis.Scripted != 0)
	}
	s.catalog = acl.NewCatalog(commands)
	s.find = func(args [][]byte) (*redis.Command, error) {
		spec, err := table.Find(args)
		if spec == nil {
			return nil, err
		}
		return spec.Command(), err
	}
	security := s.host.Settings().Security
	users, err := acl.NewUsers(s.catalog, security, s.usersFile(aclText))
	if err != nil {
		return fmt.Errorf("cannot start with these ACL users: %w", err)
	}
	s.Users = users
	s.Denials.MaxEntries = security.AcllogMaxLen
	s.noteRestrictions()
	return table.ApplyRenames(security.RenameCommand)
}

// Open makes a new connection the default user's, or that of the user whom its certificate names. It reports false
// if protected mode keeps it out.
func (s *Sessions) Open(client *Client) bool {
	s.logOut(client)
	if !client.Peer.Local && s.Protected() {
		return false
	}
	s.logInByCertificate(client)
	return true
}

// Protected reports whether only connections from this machine are accepted.
func (s *Sessions) Protected() bool {
	return s.host.Settings().Security.ProtectedMode && s.Users.Default().NoPassword()
}

// Reset makes a session as it was when new, as RESET does.
func (s *Sessions) Reset(client *Client) {
	s.LeaveAll(client)
	s.logOut(client)
	client.Name, client.Out.RESP3 = "", false
	client.Set(NoEvict|RepliesOff|SkipNextReply|SkipThisReply, false)
}

// WriteDenialCounts adds the ACL's fields to INFO.
func (s *Sessions) WriteDenialCounts(info *redis.Info) {
	names := []string{
		acl.DeniedAuth: "auth", acl.DeniedCertificate: "tls_cert", acl.DeniedDatabase: "db",
		acl.DeniedCommand: "cmd", acl.DeniedKey: "key", acl.DeniedChannel: "channel",
	}
	for reason, name := range names {
		info.Int("acl_access_denied_"+name, s.Denials.Counts[reason])
	}
}

func (s *Sessions) inSentinel() bool {
	mode, _ := s.host.Identity()
	return mode == "sentinel"
}
