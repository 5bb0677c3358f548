package session

import (
	"maps"
	"slices"

	"github.com/understudy-db/understudy/proto/glob"
	"github.com/understudy-db/understudy/proto/resp"
)

// Kind is what a subscription is to.
type Kind uint8

// The kinds.
const (
	Channel Kind = iota
	Pattern
	Shard
	kinds
)

// prefixes start the words of each kind's messages: subscribe, psubscribe, ssubscribe.
var prefixes = [kinds]string{"", "p", "s"}

const maxKeptMessageBytes = 64 << 10

// Hub knows who is subscribed to what.
type Hub struct {
	topics   [kinds]map[string]*topic
	patterns []*topic
	encoded  []byte
}

func newHub() Hub { return Hub{topics: [kinds]map[string]*topic{{}, {}, {}}} }

// Topics counts the channels or patterns of a kind that have subscribers.
func (h *Hub) Topics(kind Kind) int { return len(h.topics[kind]) }

// topic is a channel or pattern with at least one subscription.
type topic struct {
	name          string
	subscriptions []*subscription
	place         int // in Hub.patterns
}

type subscription struct {
	client *Client
	topic  *topic
	place  int // in topic.subscriptions
}

type subscriber struct {
	subscriptions [kinds]map[string]*subscription
	nameBytes     int64
}

// count returns a client's number of subscriptions of a kind.
func (c *Client) count(kind Kind) int {
	if c.subscriber == nil {
		return 0
	}
	return len(c.subscriber.subscriptions[kind])
}

// SubscriptionBytes returns the size of the names that a client is subscribed to.
func (c *Client) SubscriptionBytes() int64 {
	if c.subscriber == nil {
		return 0
	}
	return c.subscriber.nameBytes
}

// subscriptions yields what a client is subscribed to. Leaving them meanwhile is safe.
func (c *Client) subscriptions(yield func(Kind, string) bool) {
	if c.subscriber == nil {
		return
	}
	for kind := range kinds {
		for name := range c.subscriber.subscriptions[kind] {
			if !yield(kind, name) {
				return
			}
		}
	}
}

func (h *Hub) join(client *Client, kind Kind, name string) {
	if client.subscriber == nil {
		client.subscriber = &subscriber{}
	}
	s := client.subscriber
	if s.subscriptions[kind][name] != nil {
		return
	}
	t := h.topics[kind][name]
	if t == nil {
		t = &topic{name: name, place: len(h.patterns)}
		h.topics[kind][name] = t
		if kind == Pattern {
			h.patterns = append(h.patterns, t)
		}
	}
	if s.subscriptions[kind] == nil {
		s.subscriptions[kind] = map[string]*subscription{}
	}
	joined := &subscription{client, t, len(t.subscriptions)}
	t.subscriptions, s.subscriptions[kind][t.name] = append(t.subscriptions, joined), joined
	s.nameBytes += int64(len(name))
	client.Set(IsSubscriber, true)
}

func (h *Hub) leave(client *Client, kind Kind, name string) {
	s := client.subscriber
	if s == nil || s.subscriptions[kind][name] == nil {
		return
	}
	left := s.subscriptions[kind][name]
	delete(s.subscriptions[kind], name)
	s.nameBytes -= int64(len(name))
	client.Set(IsSubscriber, client.count(Channel)+client.count(Pattern)+client.count(Shard) > 0)

	t := left.topic
	t.subscriptions[len(t.subscriptions)-1].place = left.place
	t.subscriptions = replaceWithLast(t.subscriptions, left.place)
	if len(t.subscriptions) > 0 {
		return
	}
	delete(h.topics[kind], name)
	if kind == Pattern {
		h.patterns[len(h.patterns)-1].place = t.place
		h.patterns = replaceWithLast(h.patterns, t.place)
	}
}

func replaceWithLast[T any](list []*T, place int) []*T {
	last := len(list) - 1
	list[place] = list[last]
	list[last] = nil
	return list[:last]
}

// LeaveAll ends a client's subscriptions without a word to it.
func (h *Hub) LeaveAll(client *Client) {
	for kind, name := range client.subscriptions {
		h.leave(client, kind, name)
	}
}

// confirm writes the message that follows a subscription or its end. A nil name is a null.
func (h *Hub) confirm(w *resp.Writer, client *Client, kind Kind, verb string, name []byte) {
	w.Push(3)
	w.BulkString(prefixes[kind] + verb)
	if name == nil {
		w.Null()
	} else {
		w.Bulk(name)
	}
	if kind == Shard {
		w.Count(client.count(Shard))
	} else {
		w.Count(client.count(Channel) + client.count(Pattern))
	}
}

// DropShardChannels ends, and tells their clients of, the subscriptions to shard channels that
// this server no longer serves.
func (h *Hub) DropShardChannels(lost func(channel string) bool) {
	for _, name := range slices.Sorted(maps.Keys(h.topics[Shard])) {
		if !lost(name) {
			continue
		}
		for _, s := range slices.Clone(h.topics[Shard][name].subscriptions) {
			h.leave(s.client, Shard, name)
			h.confirm(s.client.Link.Push(), s.client, Shard, "unsubscribe", []byte(name))
		}
	}
}

// Publish sends a message to this server's subscribers of a Channel or Shard, and counts them.
func (h *Hub) Publish(kind Kind, channel, message []byte) (receivers int) {
	t := h.topics[kind][string(channel)]
	if t != nil {
		heading := "*3\r\n$7\r\nmessage\r\n"
		if kind == Shard {
			heading = "*3\r\n$8\r\nsmessage\r\n"
		}
		receivers += h.deliver(t, append(h.encoded[:0], heading...), channel, message)
	}
	if kind == Shard {
		return receivers
	}
	for _, t := range h.patterns {
		if glob.Match(t.name, channel) {
			heading := resp.AppendBulk(append(h.encoded[:0], "*4\r\n$8\r\npmessage\r\n"...), t.name)
			receivers += h.deliver(t, heading, channel, message)
		}
	}
	return receivers
}

// deliver encodes a message once. RESP3 differs from RESP2 only in the first byte.
func (h *Hub) deliver(t *topic, heading, channel, message []byte) int {
	encoded := resp.AppendBulk(resp.AppendBulk(heading, channel), message)
	for _, s := range t.subscriptions {
		w := s.client.Link.Push()
		start := len(w.Buf)
		w.Raw(encoded)
		if w.RESP3 {
			w.Buf[start] = '>'
		}
	}
	if cap(encoded) <= maxKeptMessageBytes {
		h.encoded = encoded
	}
	return len(t.subscriptions)
}
