// Package access decides who a client is and what it may do: AUTH, ACL and protected mode.
package access

import (
	"fmt"

	"google.golang.org/protobuf/proto"

	"github.com/understudy-db/understudy/actors/internal/acl"
	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/internal/tree"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	"github.com/understudy-db/understudy/actors/keyspace/internal/server/clients"
	"github.com/understudy-db/understudy/actors/keyspace/internal/server/pubsub"
	"github.com/understudy-db/understudy/proto/conf"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const protectedModeRefusal = "DENIED Redis is running in protected mode because protected mode is enabled and no password is set " +
	"for the default user. Only connections from loopback and Unix sockets are accepted. To connect from elsewhere, set a password " +
	"(requirepass, or ACL SETUSER default), or, if nobody untrusted can reach this server, set 'protected-mode no' in the config " +
	"file, on the command line, or with CONFIG SET from a local connection."

// Access is the feature's state.
type Access struct {
	engine  *engine.Engine
	hub     *pubsub.Hub
	clients *clients.Clients
	catalog *acl.Catalog
	users   *acl.Users
	userOf  engine.Attachment[acl.User]
	log     acl.Log
	// restricted is false while every user may do everything.
	restricted bool

	// Reused, so that checking allocates nothing.
	request acl.Request
	refs    []redis.KeyRef
}

// Install adds AUTH and ACL. They work once Start has run.
func Install(e *engine.Engine, hub *pubsub.Hub) *Access {
	a := &Access{engine: e, hub: hub, userOf: engine.NewAttachment[acl.User](e)}
	a.addCommands()
	return a
}

// Start defines the users. Their rules name commands, so the table must be complete.
func (a *Access) Start(described *clients.Clients) (err error) {
	e := a.engine
	var commands []acl.Command
	for _, spec := range e.Commands.All() {
		commands = append(commands, acl.Command{Name: spec.FullName, Categories: acl.Category(spec.Categories), Unguarded: spec.Flags&redis.NoAuth != 0})
	}
	a.clients, a.catalog = described, acl.NewCatalog(commands)
	if a.users, err = acl.NewUsers(a.catalog, e.Settings.Security, a.file()); err != nil {
		return fmt.Errorf("cannot start with these ACL users: %w", err)
	}
	a.usersChanged()
	a.FollowSettings()
	// The gateway and the admin port may start after the keyspace.
	engine.Handle(e, func(*pb.Start) { a.announceObservers() })
	e.Hooks.ClientOpened = append(e.Hooks.ClientOpened, a.admit)
	e.Hooks.ClientReset = append(e.Hooks.ClientReset, a.makeDefault)
	e.Hooks.ResetStats = append(e.Hooks.ResetStats, func() { clear(a.log.Counts[:]) })
	e.Hooks.MayReadAllKeys = a.mayReadAllKeys
	e.Guard(engine.StageAuth, a.guardAuthenticated)
	e.Guard(engine.StageACL, a.guardPermitted)
	e.AddInfo("stats", func(info *redis.Info) {
		for reason, name := range []string{acl.DeniedAuth: "auth", acl.DeniedCommand: "cmd", acl.DeniedKey: "key", acl.DeniedChannel: "channel"} {
			info.Int("acl_access_denied_"+name, a.log.Counts[reason])
		}
	})
	return nil
}

// FollowSettings applies the security directives. A new requirepass wipes the default user's
// passwords, so this runs only once a CONFIG SET can no longer be undone.
func (a *Access) FollowSettings() {
	security := a.engine.Settings.Security
	a.log.MaxEntries = security.AcllogMaxLen
	if a.users.Configure(security) {
		a.usersChanged()
	}
}

// UserExists reports whether there is a user of that name.
func (a *Access) UserExists(name string) bool { return a.users.Get(name) != nil }

// file returns the path of the ACL file, or nothing if there is none.
func (a *Access) file() string {
	if name := a.engine.Settings.Security.Aclfile; name != "" {
		return conf.Resolve(a.engine.Settings, name)
	}
	return ""
}

// usersChanged brings up to date all that is derived from the users.
func (a *Access) usersChanged() {
	for _, user := range a.users.All() {
		// Never cleared: a deleted user's transaction may still be running.
		a.restricted = a.restricted || !user.Unrestricted()
	}
	if a.file() == "" {
		a.engine.Settings.Security.User = a.users.Directives()
	}
	a.announceObservers()
}

func (a *Access) announceObservers() {
	if id, known := a.catalog.ID("actor|tree"); known {
		observers := a.users.Observers(&acl.Request{Command: id})
		a.engine.Send(tree.Gateway, proto.CloneOf(observers))
		a.engine.Send(tree.Admin, observers)
	}
}

func (a *Access) admit(client *engine.Client) {
	a.makeDefault(client)
	if e := a.engine; e.Settings.Security.ProtectedMode && a.users.Default().NoPassword() && !client.Peer.Local {
		e.Stats.Connections--
		e.Stats.RejectedConnections++
		client.Out.Error(protectedModeRefusal)
		e.CloseAfterReply(client)
	}
}

func (a *Access) makeDefault(client *engine.Client) {
	a.become(client, a.users.Default())
	client.Set(engine.Authenticated, a.users.Default().Open())
}

func (a *Access) become(client *engine.Client, user *acl.User) {
	client.User = user.Name()
	a.userOf.Put(client, user)
}

// Authenticate makes the call's client the user, if the password is theirs.
func (a *Access) Authenticate(c *engine.Call, name, password []byte) error {
	user := a.users.Authenticate(string(name), password)
	if user == nil {
		denial := &acl.Denial{Reason: acl.DeniedAuth, User: string(name), Object: string(c.Args[0])}
		a.record(c, denial)
		return redis.Error(denial.Reply())
	}
	a.become(c.Client, user)
	c.Client.Set(engine.Authenticated, true)
	return nil
}

func (a *Access) auth(c *engine.Call) error {
	for i := 1; i < len(c.Args); i++ {
		c.Redact(i)
	}
	name := c.Args[1]
	switch {
	case len(c.Args) > 3:
		return redis.ErrSyntax
	case len(c.Args) == 2 && a.users.Default().NoPassword():
		return redis.Error("ERR AUTH <password> called without any password configured for the default user. " +
			"Are you sure your configuration is correct?")
	case len(c.Args) == 2:
		name = []byte(acl.DefaultUser)
	}
	if err := a.Authenticate(c, name, c.Args[len(c.Args)-1]); err != nil {
		return err
	}
	c.OK()
	return nil
}
