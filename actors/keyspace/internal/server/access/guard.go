package access

import (
	"github.com/understudy-db/understudy/actors/internal/acl"
	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	"github.com/understudy-db/understudy/actors/keyspace/internal/server/pubsub"
)

const (
	maxKeptKeys      = 1024
	changedSinceText = "NOPERM ACLs rules changed between the moment the transaction was accumulated and the EXEC call. " +
		"This command is no longer allowed for the following reason: "
)

var changedSinceReasons = map[acl.Reason]string{
	acl.DeniedCommand: "no permission to execute the command or subcommand",
	acl.DeniedKey:     "no permission to touch the specified keys",
	acl.DeniedChannel: "no permission to access one of the channels used as arguments",
}

func (a *Access) guardAuthenticated(c *engine.Call) error {
	switch {
	case c.Client.Has(engine.Authenticated):
	case a.users.Default().Open():
		// The password was removed after the client connected.
		c.Client.Set(engine.Authenticated, true)
	case c.Flags&redis.NoAuth == 0:
		return redis.Error("NOAUTH Authentication required.")
	}
	return nil
}

// limitedUser returns the user behind a call, or nil if there is nothing to check. The master and
// the AOF have no user.
func (a *Access) limitedUser(c *engine.Call) *acl.User {
	if user := a.userOf.Peek(c.Origin()); user != nil && !user.Unrestricted() {
		return user
	}
	return nil
}

func (a *Access) guardPermitted(c *engine.Call) error {
	if !a.restricted {
		return nil
	}
	user := a.limitedUser(c)
	if user == nil {
		return nil
	}
	denial := a.check(user, c.Spec, c.Args)
	if denial == nil {
		return nil
	}
	if c.Flags&engine.Probing == 0 {
		a.record(c, denial)
	}
	if c.Caller != nil && c.Client.Kind == engine.Connection {
		return redis.Error(changedSinceText + changedSinceReasons[denial.Reason])
	}
	return redis.Error(denial.Reply())
}

func (a *Access) check(user *acl.User, spec *engine.Spec, args [][]byte) *acl.Denial {
	defer a.dropRequest()
	return user.Check(a.buildRequest(spec, args))
}

func (a *Access) mayReadAllKeys(c *engine.Call) bool {
	defer a.dropRequest()
	user := a.limitedUser(c)
	return user == nil || user.MayReadAllKeys(a.buildRequest(c.Spec, c.Args))
}

func (a *Access) buildRequest(spec *engine.Spec, args [][]byte) *acl.Request {
	r := &a.request
	r.Command, r.Args = spec.ID, args
	r.Channels, r.Patterns = pubsub.GuardedChannels(spec, args)
	// Arguments that make no sense name no keys, and the command will refuse them.
	a.refs, _ = spec.AppendKeys(a.refs[:0], args)
	for _, ref := range a.refs {
		key := acl.Key{Name: args[ref.Index]}
		if ref.Use&redis.Access != 0 {
			key.Access |= acl.Read
		}
		if ref.Use&(redis.Update|redis.Insert|redis.Delete) != 0 {
			key.Access |= acl.Write
		}
		if ref.Use&redis.NotKey == 0 {
			r.Keys = append(r.Keys, key)
		}
	}
	return r
}

// dropRequest lets go of the arguments, which belong to the gateway.
func (a *Access) dropRequest() {
	clear(a.request.Keys)
	a.request = acl.Request{Keys: a.request.Keys[:0]}
	if cap(a.refs) > maxKeptKeys {
		a.request.Keys, a.refs = nil, nil
	}
}

func (a *Access) record(c *engine.Call, denial *acl.Denial) {
	context := "toplevel"
	if c.Client.Kind == engine.Script {
		context = "lua"
	} else if c.Client.InMulti() {
		context = "multi"
	}
	a.log.Add(denial, context, a.clients.Describe(c.Origin(), c.Args), c.NowMs())
}
