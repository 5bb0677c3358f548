package pubsub

import (
	"strings"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/internal/session"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
)

func (h *Hub) addCommands() {
	const (
		anytime     = redis.PubSub | redis.Loading | redis.Stale
		subscribing = anytime | redis.NoScript | redis.Subscribed
		publishing  = anytime | redis.Fast | redis.MayReplicate
	)
	shardChannels := []redis.KeySpec{redis.KeyRange(1, -1, 1, redis.NotKey)}
	h.engine.Commands.Add("pubsub", 0,
		&engine.Spec{Name: "subscribe", Arity: -2, Flags: subscribing, Run: h.subscribe(session.Channel), Since: "2.0.0",
			Syntax: "channel [channel ...]", Summary: "Listens to channels."},
		&engine.Spec{Name: "psubscribe", Arity: -2, Flags: subscribing, Run: h.subscribe(session.Pattern), Since: "2.0.0",
			Syntax: "pattern [pattern ...]", Summary: "Listens to every channel that matches a pattern."},
		&engine.Spec{Name: "ssubscribe", Arity: -2, Flags: subscribing, Keys: shardChannels, Run: h.subscribe(session.Shard), Since: "7.0.0",
			Syntax: "shardchannel [shardchannel ...]", Summary: "Listens to shard channels."},
		&engine.Spec{Name: "unsubscribe", Arity: -1, Flags: subscribing, Run: engine.Shared(h.Unsubscribe(session.Channel)), Since: "2.0.0",
			Syntax: "[channel ...]", Summary: "Stops listening to some channels, or all."},
		&engine.Spec{Name: "punsubscribe", Arity: -1, Flags: subscribing, Run: engine.Shared(h.Unsubscribe(session.Pattern)), Since: "2.0.0",
			Syntax: "[pattern ...]", Summary: "Stops listening to some patterns, or all."},
		&engine.Spec{Name: "sunsubscribe", Arity: -1, Flags: subscribing, Keys: shardChannels, Run: engine.Shared(h.Unsubscribe(session.Shard)), Since: "7.0.0",
			Syntax: "[shardchannel ...]", Summary: "Stops listening to some shard channels, or all."},
		&engine.Spec{Name: "publish", Arity: 3, Flags: publishing, Run: h.publish(session.Channel), Since: "2.0.0",
			Syntax: "channel message", Summary: "Sends a message to a channel's listeners."},
		&engine.Spec{Name: "spublish", Arity: 3, Flags: publishing, Keys: redis.FirstKey(redis.NotKey), Run: h.publish(session.Shard), Since: "7.0.0",
			Syntax: "shardchannel message", Summary: "Sends a message to a shard channel's listeners."},
		&engine.Spec{Name: "pubsub", Arity: -2, Since: "2.8.0", Summary: "Inspects subscriptions.", Subcommands: []*engine.Spec{
			{Name: "channels", Arity: -2, Flags: anytime, Run: engine.Shared(h.ListTopics(session.Channel)), Since: "2.8.0",
				Syntax: "[pattern]", Summary: "Names the channels that have listeners."},
			{Name: "numsub", Arity: -2, Flags: anytime, Run: engine.Shared(h.CountListeners(session.Channel)), Since: "2.8.0",
				Syntax: "[channel ...]", Summary: "Counts each channel's listeners."},
			{Name: "numpat", Arity: 2, Flags: anytime, Run: engine.Shared(h.CountPatterns), Since: "2.8.0",
				Summary: "Counts the different patterns that have listeners."},
			{Name: "shardchannels", Arity: -2, Flags: anytime, Run: engine.Shared(h.ListTopics(session.Shard)), Since: "7.0.0",
				Syntax: "[pattern]", Summary: "Names the shard channels that have listeners."},
			{Name: "shardnumsub", Arity: -2, Flags: anytime, Run: engine.Shared(h.CountListeners(session.Shard)), Since: "7.0.0",
				Syntax: "[shardchannel ...]", Summary: "Counts each shard channel's listeners."},
		}},
	)
}

func (h *Hub) subscribe(kind session.Kind) func(*engine.Call) error {
	join := h.Subscribe(kind)
	return func(c *engine.Call) error {
		canListen := c.Client.Kind == engine.Connection && (kind != session.Shard || c.Caller == nil)
		if !canListen {
			return redis.Errorf("%s isn't allowed for a DENY BLOCKING client", strings.ToUpper(c.Spec.Name))
		}
		return join(c.Session())
	}
}

func (h *Hub) publish(kind session.Kind) func(*engine.Call) error {
	return func(c *engine.Call) error {
		c.Count(h.Publish(kind, c.Args[1], c.Args[2]))
		if h.Relay != nil {
			h.Relay(kind, c.Args[1], c.Args[2])
		}
		if h.Overhear != nil {
			h.Overhear(c)
		}
		// Replicas have listeners of their own, which in a cluster the bus reaches. The AOF has none.
		e := h.engine
		if e.Effects.Stream.Enabled && !e.Settings.Cluster.Enabled {
			c.Targets &= command.ToStream
			c.Propagate(c.Args...)
		}
		return nil
	}
}
