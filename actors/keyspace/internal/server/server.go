// Package server installs the features that are not about data.
package server

import (
	"github.com/understudy-db/understudy/actors/internal/tree"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	"github.com/understudy-db/understudy/actors/keyspace/internal/server/clients"
	"github.com/understudy-db/understudy/actors/keyspace/internal/server/config"
	"github.com/understudy-db/understudy/actors/keyspace/internal/server/connection"
	"github.com/understudy-db/understudy/actors/keyspace/internal/server/debug"
	"github.com/understudy-db/understudy/actors/keyspace/internal/server/info"
)

// Install adds the features.
func Install(e *engine.Engine, system *tree.System) error {
	info.Install(e)
	config.Install(e)
	debug.Install(e, system)
	clients.Install(e, clients.Peers{
		Subscriptions: func(*engine.Client) (counts [3]int, bytes int64) { return counts, 0 },
		Tracking:      func(*engine.Client) (string, int64, int64) { return "", -1, 0 },
		UserExists:    func(name string) bool { return name == "default" },
	})
	connection.Install(e, func(*engine.Call, []byte, []byte) error { return engine.Error("ERR AUTH is not supported") })
	return nil
}
