// Package server installs the features that are not about data.
package server

import (
	"github.com/understudy-db/understudy/actors/internal/session"
	"github.com/understudy-db/understudy/actors/internal/tree"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	"github.com/understudy-db/understudy/actors/keyspace/internal/server/access"
	"github.com/understudy-db/understudy/actors/keyspace/internal/server/clients"
	"github.com/understudy-db/understudy/actors/keyspace/internal/server/config"
	"github.com/understudy-db/understudy/actors/keyspace/internal/server/connection"
	"github.com/understudy-db/understudy/actors/keyspace/internal/server/debug"
	"github.com/understudy-db/understudy/actors/keyspace/internal/server/info"
	"github.com/understudy-db/understudy/actors/keyspace/internal/server/latency"
	"github.com/understudy-db/understudy/actors/keyspace/internal/server/monitor"
	"github.com/understudy-db/understudy/actors/keyspace/internal/server/pubsub"
	"github.com/understudy-db/understudy/actors/keyspace/internal/server/slowlog"
	"github.com/understudy-db/understudy/actors/keyspace/internal/server/tracking"
)

// Server is those features.
type Server struct {
	Hub    *pubsub.Hub
	Access *access.Access
}

// Install adds the features. Access.Start must follow, once all commands are in the table.
func Install(e *engine.Engine, system *tree.System) *Server {
	caches := tracking.Install(e)
	sessions := clients.Install(e, caches).Sessions
	s := &Server{Hub: pubsub.Install(e, &sessions.Hub), Access: access.Install(e, sessions)}
	info.Install(e, sessions.UsersDiffer)
	slowlog.Install(e)
	latency.Install(e)
	monitor.Install(e)
	debug.Install(e, system)
	config.Install(e, sessions.FollowSettings)
	connection.Install(e, sessions)

	e.Hooks.ClientOpened = append(e.Hooks.ClientOpened, s.Access.Open)
	e.Hooks.ClientClosed = append(e.Hooks.ClientClosed, func(client *engine.Client) { sessions.LeaveAll(&client.Client) })
	e.Hooks.ClientReset = append(e.Hooks.ClientReset, func(client *engine.Client) { sessions.Reset(&client.Client) })
	e.Hooks.ResetStats = append(e.Hooks.ResetStats, func() { clear(sessions.Denials.Counts[:]) })
	e.Hooks.MayReadAllKeys = func(c *engine.Call) bool { return sessions.MayReadAllKeys(&c.Origin().Client, c.Command, c.Args) }
	e.Guard(engine.StageAuth, func(c *engine.Call) error { return sessions.CheckAuthenticated(&c.Client.Client, c.Flags) })
	e.Guard(engine.StageACL, s.Access.CheckPermitted)
	e.Guard(engine.StageSubscribed, func(c *engine.Call) error { return session.CheckSubscribed(&c.Client.Client, c.Base()) })
	return s
}
