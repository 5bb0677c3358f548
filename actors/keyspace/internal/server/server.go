// Package server installs the features that are not about data.
package server

import (
	"errors"

	"github.com/understudy-db/understudy/actors/internal/tree"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	"github.com/understudy-db/understudy/actors/keyspace/internal/server/access"
	"github.com/understudy-db/understudy/actors/keyspace/internal/server/clients"
	"github.com/understudy-db/understudy/actors/keyspace/internal/server/commands"
	"github.com/understudy-db/understudy/actors/keyspace/internal/server/config"
	"github.com/understudy-db/understudy/actors/keyspace/internal/server/connection"
	"github.com/understudy-db/understudy/actors/keyspace/internal/server/debug"
	"github.com/understudy-db/understudy/actors/keyspace/internal/server/info"
	"github.com/understudy-db/understudy/actors/keyspace/internal/server/inspect"
	"github.com/understudy-db/understudy/actors/keyspace/internal/server/latency"
	"github.com/understudy-db/understudy/actors/keyspace/internal/server/monitor"
	"github.com/understudy-db/understudy/actors/keyspace/internal/server/pubsub"
	"github.com/understudy-db/understudy/actors/keyspace/internal/server/slowlog"
	"github.com/understudy-db/understudy/actors/keyspace/internal/server/tracking"
)

// Install adds the features. It comes after all other commands, which ACL rules and rename-command name.
func Install(e *engine.Engine, system *tree.System) error {
	return InstallWith(e, system, pubsub.Install(e))
}

// InstallWith is Install for a caller that installed pub/sub earlier, to share it with other features.
func InstallWith(e *engine.Engine, system *tree.System, hub *pubsub.Hub) error {
	for _, install := range []func(*engine.Engine){
		info.Install, commands.Install, slowlog.Install, latency.Install, monitor.Install,
	} {
		install(e)
	}
	debug.Install(e, system)
	caches := tracking.Install(e)
	users := access.Install(e, hub)
	config.Install(e, users.FollowSettings)
	inspect.Install(e, users.DifferFrom)
	connection.Install(e, users.Authenticate)
	described := clients.Install(e, clients.Peers{Subscriptions: hub.Counts, Tracking: caches.Describe, UserExists: users.UserExists}, caches.Commands()...)
	if err := users.Start(described); err != nil {
		return err
	}
	for _, rename := range e.Settings.Security.RenameCommand {
		if len(rename.Words) != 2 {
			return errors.New("rename-command takes a command and its new name")
		}
		if err := e.Commands.Rename(rename.Words[0], rename.Words[1]); err != nil {
			return err
		}
	}
	return nil
}
