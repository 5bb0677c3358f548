package access

import (
	"github.com/understudy-db/understudy/actors/internal/acl"
	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
)

const changedSinceText = "NOPERM ACLs rules changed between the moment the transaction was accumulated and the EXEC call. " +
	"This command is no longer allowed for the following reason: "

var changedSinceReasons = map[acl.Reason]string{
	acl.DeniedDatabase: "no permission to access the database",
	acl.DeniedCommand:  "no permission to execute the command or subcommand",
	acl.DeniedKey:      "no permission to touch the specified keys",
	acl.DeniedChannel:  "no permission to access one of the channels used as arguments",
}

// CheckPermitted refuses a command that the user behind it may not run.
func (a *Access) CheckPermitted(c *engine.Call) error {
	if !a.sessions.Restricted() {
		return nil
	}
	return a.checkUser(c)
}

func (a *Access) checkUser(c *engine.Call) error {
	db := c.Client.DB.Index
	if c.Caller == nil {
		db = c.Client.QueueingFor()
	}
	denial := a.sessions.Denied(&c.Origin().Client, db, c.Command, c.Args)
	if denial == nil {
		return nil
	}
	if c.Flags&engine.Probing == 0 {
		a.sessions.Record(c.Session(), denial)
	}
	inExec := c.Caller != nil && c.Client.Kind == engine.Connection
	if inExec {
		return redis.Error(changedSinceText + changedSinceReasons[denial.Reason])
	}
	return redis.Error(denial.Reply())
}
