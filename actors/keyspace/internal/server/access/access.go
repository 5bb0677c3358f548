// Package access is the keyspace's side of AUTH and ACL: their rows in the command table, the ACL
// file by way of the files actor, and the check of commands in transactions and scripts. The users
// themselves are in the session package.
package access

import (
	"github.com/understudy-db/understudy/actors/internal/session"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const protectedModeRefusal = "DENIED Redis is running in protected mode because protected mode is enabled and no password is set " +
	"for the default user. Only connections from loopback and Unix sockets are accepted. To connect from elsewhere, set a password " +
	"(requirepass, or ACL SETUSER default), or, if nobody untrusted can reach this server, set 'protected-mode no' in the config " +
	"file, on the command line, or with CONFIG SET from a local connection."

// Access is the feature's state.
type Access struct {
	engine   *engine.Engine
	sessions *session.Sessions
}

// Install adds AUTH and ACL. They work once Start has run.
func Install(e *engine.Engine, sessions *session.Sessions) *Access {
	a := &Access{engine: e, sessions: sessions}
	a.addCommands()
	sessions.UsersChanged = a.usersChanged
	e.AddInfo("stats", sessions.WriteDenialCounts)
	// The gateway and the admin port may start after the keyspace.
	engine.Handle(e, func(*pb.Start) { sessions.ShareObservers(e.Send) })
	engine.Handle(e, sessions.RecordRefusedLogin)
	return a
}

// Start defines the users. Their rules name commands, so the table must be complete.
func (a *Access) Start(aclText []byte) error {
	err := session.Start(a.sessions, &a.engine.Commands.Table, aclText)
	if err != nil {
		return err
	}
	a.usersChanged()
	return nil
}

func (a *Access) hasFile() bool { return a.engine.Settings.Security.Aclfile != "" }

// usersChanged keeps the user directives current for CONFIG REWRITE.
func (a *Access) usersChanged() {
	if !a.hasFile() {
		a.engine.Settings.Security.User = a.sessions.Users.Directives()
	}
	a.sessions.ShareObservers(a.engine.Send)
}

// Open starts a new connection's session, or turns the connection away.
func (a *Access) Open(client *engine.Client) {
	accepted := a.sessions.Open(&client.Client)
	if accepted {
		return
	}
	a.engine.Stats.Connections--
	a.engine.Stats.RejectedConnections++
	client.Out.Error(protectedModeRefusal)
	a.engine.CloseAfterReply(client)
}
