package pubsub

import (
	"maps"
	"slices"
	"strings"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	"github.com/understudy-db/understudy/proto/glob"
)

func (h *Hub) addCommands() {
	const (
		anytime     = redis.PubSub | redis.Loading | redis.Stale
		subscribing = anytime | redis.NoScript | redis.Subscribed
		publishing  = anytime | redis.Fast | redis.MayReplicate
	)
	shardChannels := []redis.KeySpec{redis.KeyRange(1, -1, 1, redis.NotKey)}
	h.engine.Commands.Add("pubsub", 0,
		&engine.Spec{Name: "subscribe", Arity: -2, Flags: subscribing, Run: h.subscribe(Channel), Since: "2.0.0",
			Syntax: "channel [channel ...]", Summary: "Listens to channels."},
		&engine.Spec{Name: "psubscribe", Arity: -2, Flags: subscribing, Run: h.subscribe(Pattern), Since: "2.0.0",
			Syntax: "pattern [pattern ...]", Summary: "Listens to every channel that matches a pattern."},
		&engine.Spec{Name: "ssubscribe", Arity: -2, Flags: subscribing, Keys: shardChannels, Run: h.subscribe(Shard), Since: "7.0.0",
			Syntax: "shardchannel [shardchannel ...]", Summary: "Listens to shard channels."},
		&engine.Spec{Name: "unsubscribe", Arity: -1, Flags: subscribing, Run: h.unsubscribe(Channel), Since: "2.0.0",
			Syntax: "[channel ...]", Summary: "Stops listening to some channels, or all."},
		&engine.Spec{Name: "punsubscribe", Arity: -1, Flags: subscribing, Run: h.unsubscribe(Pattern), Since: "2.0.0",
			Syntax: "[pattern ...]", Summary: "Stops listening to some patterns, or all."},
		&engine.Spec{Name: "sunsubscribe", Arity: -1, Flags: subscribing, Keys: shardChannels, Run: h.unsubscribe(Shard), Since: "7.0.0",
			Syntax: "[shardchannel ...]", Summary: "Stops listening to some shard channels, or all."},
		&engine.Spec{Name: "publish", Arity: 3, Flags: publishing, Run: h.publish(Channel), Since: "2.0.0",
			Syntax: "channel message", Summary: "Sends a message to a channel's listeners."},
		&engine.Spec{Name: "spublish", Arity: 3, Flags: publishing, Keys: redis.FirstKey(redis.NotKey), Run: h.publish(Shard), Since: "7.0.0",
			Syntax: "shardchannel message", Summary: "Sends a message to a shard channel's listeners."},
		&engine.Spec{Name: "pubsub", Arity: -2, Since: "2.8.0", Summary: "Inspects subscriptions.", Subcommands: []*engine.Spec{
			{Name: "channels", Arity: -2, Flags: anytime, Run: h.listTopics(Channel), Since: "2.8.0",
				Syntax: "[pattern]", Summary: "Names the channels that have listeners."},
			{Name: "numsub", Arity: -2, Flags: anytime, Run: h.countListeners(Channel), Since: "2.8.0",
				Syntax: "[channel ...]", Summary: "Counts each channel's listeners."},
			{Name: "numpat", Arity: 2, Flags: anytime, Run: h.countPatterns, Since: "2.8.0",
				Summary: "Counts the different patterns that have listeners."},
			{Name: "shardchannels", Arity: -2, Flags: anytime, Run: h.listTopics(Shard), Since: "7.0.0",
				Syntax: "[pattern]", Summary: "Names the shard channels that have listeners."},
			{Name: "shardnumsub", Arity: -2, Flags: anytime, Run: h.countListeners(Shard), Since: "7.0.0",
				Syntax: "[shardchannel ...]", Summary: "Counts each shard channel's listeners."},
		}},
	)
}

// GuardedChannels returns the channels, or patterns, that a user needs permission for to run a command.
func GuardedChannels(spec *engine.Spec, args [][]byte) (channels [][]byte, patterns bool) {
	switch spec.FullName {
	case "publish", "spublish":
		return args[1:2], false
	case "subscribe", "ssubscribe":
		return args[1:], false
	case "psubscribe":
		return args[1:], true
	}
	return nil, false
}

// guardSubscribed keeps replies off a RESP2 connection that could not tell them from messages.
func guardSubscribed(c *engine.Call) error {
	if !c.Client.Has(engine.IsSubscriber) || c.RESP3 || c.Flags&redis.Subscribed != 0 {
		return nil
	}
	return redis.Errorf("Can't execute '%s': only (P|S)SUBSCRIBE / (P|S)UNSUBSCRIBE / PING / QUIT / RESET are allowed in this context", c.Spec.FullName)
}

func (h *Hub) subscribe(kind Kind) func(*engine.Call) error {
	return func(c *engine.Call) error {
		if c.Client.Kind != engine.Connection || kind == Shard && c.Caller != nil {
			return redis.Errorf("%s isn't allowed for a DENY BLOCKING client", strings.ToUpper(c.Spec.Name))
		}
		c.KeepReply()
		for _, arg := range c.Args[1:] {
			name := string(arg)
			h.join(c.Client, kind, name)
			h.confirm(c.Writer, c.Client, kind, "subscribe", []byte(name))
		}
		return nil
	}
}

func (h *Hub) unsubscribe(kind Kind) func(*engine.Call) error {
	return func(c *engine.Call) error {
		c.KeepReply()
		var names []string
		for _, arg := range c.Args[1:] {
			names = append(names, string(arg))
		}
		if s := h.subscribers.Peek(c.Client); names == nil && s != nil {
			names = slices.Sorted(maps.Keys(s.subscriptions[kind]))
		}
		for _, name := range names {
			h.leave(c.Client, kind, name)
			h.confirm(c.Writer, c.Client, kind, "unsubscribe", []byte(name))
		}
		if len(names) == 0 {
			h.confirm(c.Writer, c.Client, kind, "unsubscribe", nil)
		}
		return nil
	}
}

func (h *Hub) publish(kind Kind) func(*engine.Call) error {
	return func(c *engine.Call) error {
		c.Count(h.Publish(kind, c.Args[1], c.Args[2]))
		for _, hook := range h.Published {
			hook(kind, c.Args[1], c.Args[2])
		}
		// Replicas have listeners of their own, which in a cluster the bus reaches. The AOF has none.
		if e := h.engine; e.Effects.Stream.Enabled && !e.Settings.Cluster.Enabled {
			c.Targets &= command.ToStream
			c.Propagate(c.Args...)
		}
		return nil
	}
}

func (h *Hub) listTopics(kind Kind) func(*engine.Call) error {
	return func(c *engine.Call) error {
		if len(c.Args) > 3 {
			return c.SubcommandSyntax()
		}
		mark, count := c.Mark(), 0
		for name := range h.topics[kind] {
			if len(c.Args) == 2 || glob.Match(c.Args[2], name) {
				c.BulkString(name)
				count++
			}
		}
		c.ArrayAt(mark, count)
		return nil
	}
}

func (h *Hub) countListeners(kind Kind) func(*engine.Call) error {
	return func(c *engine.Call) error {
		c.Array(2 * (len(c.Args) - 2))
		for _, name := range c.Args[2:] {
			c.Bulk(name)
			if t := h.topics[kind][string(name)]; t != nil {
				c.Count(len(t.subscriptions))
			} else {
				c.Count(0)
			}
		}
		return nil
	}
}

func (h *Hub) countPatterns(c *engine.Call) error {
	c.Count(len(h.patterns))
	return nil
}
