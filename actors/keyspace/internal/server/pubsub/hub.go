// Package pubsub is the keyspace's side of publishing: the commands' rows, the way of a message to
// replicas and other cluster nodes, and keyspace notifications. The subscriptions themselves are
// in the session package.
package pubsub

import (
	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/internal/session"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
)

// Hub is the feature's state.
type Hub struct {
	*session.Hub
	// Relay, if set, hears of every PUBLISH and SPUBLISH that a client of this server makes. It must
	// copy what it keeps.
	Relay func(kind session.Kind, channel, message []byte)
	// Overhear, if set, sees the commands themselves, to pick out the hellos of sentinels.
	Overhear func(*engine.Call)

	engine *engine.Engine
	events events
}

// Install adds the commands and keyspace notifications.
func Install(e *engine.Engine, subscriptions *session.Hub) *Hub {
	h := &Hub{Hub: subscriptions, engine: e}
	h.addCommands()
	e.AddInfo("stats", func(info *redis.Info) {
		info.Count("pubsub_channels", h.Topics(session.Channel))
		info.Count("pubsub_patterns", h.Topics(session.Pattern))
		info.Count("pubsubshard_channels", h.Topics(session.Shard))
	})
	return h
}
