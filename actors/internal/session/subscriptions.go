package session

import (
	"maps"
	"slices"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/proto/glob"
)

// CheckSubscribed keeps replies off a RESP2 connection that could not tell them from messages.
func CheckSubscribed(client *Client, c *redis.Call) error {
	if !client.Has(IsSubscriber) || c.RESP3 || c.Flags&redis.Subscribed != 0 {
		return nil
	}
	return redis.Errorf("Can't execute '%s': only (P|S)SUBSCRIBE / (P|S)UNSUBSCRIBE / PING / QUIT / RESET are allowed in this context", c.Command.FullName)
}

// Subscribe returns SUBSCRIBE, PSUBSCRIBE or SSUBSCRIBE.
func (h *Hub) Subscribe(kind Kind) func(Call) error {
	return func(c Call) error {
		c.KeepReply()
		for _, arg := range c.Args[1:] {
			name := string(arg)
			h.join(c.Client, kind, name)
			h.confirm(c.Writer, c.Client, kind, "subscribe", []byte(name))
		}
		return nil
	}
}

// Unsubscribe returns UNSUBSCRIBE, PUNSUBSCRIBE or SUNSUBSCRIBE.
func (h *Hub) Unsubscribe(kind Kind) func(Call) error {
	return func(c Call) error {
		c.KeepReply()
		var names []string
		for _, arg := range c.Args[1:] {
			names = append(names, string(arg))
		}
		s := c.Client.subscriber
		if names == nil && s != nil {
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

// ListTopics returns PUBSUB CHANNELS or SHARDCHANNELS.
func (h *Hub) ListTopics(kind Kind) func(Call) error {
	return func(c Call) error {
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

// CountListeners returns PUBSUB NUMSUB or SHARDNUMSUB.
func (h *Hub) CountListeners(kind Kind) func(Call) error {
	return func(c Call) error {
		c.Array(2 * (len(c.Args) - 2))
		for _, name := range c.Args[2:] {
			c.Bulk(name)
			t := h.topics[kind][string(name)]
			if t != nil {
				c.Count(len(t.subscriptions))
			} else {
				c.Count(0)
			}
		}
		return nil
	}
}

// CountPatterns is PUBSUB NUMPAT.
func (h *Hub) CountPatterns(c Call) error {
	c.Count(len(h.patterns))
	return nil
}
