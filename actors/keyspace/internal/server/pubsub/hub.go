// Package pubsub is channels, patterns, shard channels and keyspace notifications.
package pubsub

import (
	"iter"
	"maps"
	"slices"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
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
	// Published hooks hear of every PUBLISH and SPUBLISH that a client of this server makes.
	// They must copy what they keep.
	Published []func(kind Kind, channel, message []byte)

	engine      *engine.Engine
	topics      [kinds]map[string]*topic
	patterns    []*topic
	subscribers engine.Attachment[subscriber]
	encoded     []byte
	events      events
}

// topic is a channel or pattern with at least one subscription.
type topic struct {
	name          string
	subscriptions []*subscription
	place         int // in Hub.patterns
}

type subscription struct {
	client *engine.Client
	topic  *topic
	place  int // in topic.subscriptions
}

type subscriber struct {
	subscriptions [kinds]map[string]*subscription
	nameBytes     int64
}

// Install adds the commands and keyspace notifications.
func Install(e *engine.Engine) *Hub {
	h := &Hub{engine: e, topics: [kinds]map[string]*topic{{}, {}, {}}, subscribers: engine.NewAttachment[subscriber](e)}
	h.addCommands()
	h.installEvents()
	e.Hooks.ClientClosed = append(e.Hooks.ClientClosed, h.leaveAll)
	e.Hooks.ClientReset = append(e.Hooks.ClientReset, h.leaveAll)
	e.Guard(engine.StageSubscribed, guardSubscribed)
	e.AddInfo("stats", func(info *redis.Info) {
		info.Count("pubsub_channels", len(h.topics[Channel]))
		info.Count("pubsub_patterns", len(h.topics[Pattern]))
		info.Count("pubsubshard_channels", len(h.topics[Shard]))
	})
	return h
}

// Counts returns a client's number of subscriptions of each kind, and the bytes of their names.
func (h *Hub) Counts(client *engine.Client) (counts [3]int, bytes int64) {
	s := h.subscribers.Peek(client)
	if s == nil {
		return counts, 0
	}
	for kind := range kinds {
		counts[kind] = len(s.subscriptions[kind])
	}
	return counts, s.nameBytes
}

// Subscriptions yields what a client is subscribed to.
func (h *Hub) Subscriptions(client *engine.Client) iter.Seq2[Kind, string] {
	return func(yield func(Kind, string) bool) {
		s := h.subscribers.Peek(client)
		for kind := Channel; s != nil && kind < kinds; kind++ {
			for name := range s.subscriptions[kind] {
				if !yield(kind, name) {
					return
				}
			}
		}
	}
}

func (h *Hub) join(client *engine.Client, kind Kind, name string) {
	s := h.subscribers.Of(client)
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
	client.Set(engine.IsSubscriber, true)
}

func (h *Hub) leave(client *engine.Client, kind Kind, name string) {
	s := h.subscribers.Peek(client)
	if s == nil || s.subscriptions[kind][name] == nil {
		return
	}
	left := s.subscriptions[kind][name]
	delete(s.subscriptions[kind], name)
	s.nameBytes -= int64(len(name))
	counts, _ := h.Counts(client)
	client.Set(engine.IsSubscriber, counts != [3]int{})

	t := left.topic
	t.subscriptions[len(t.subscriptions)-1].place = left.place
	if t.subscriptions = replaceWithLast(t.subscriptions, left.place); len(t.subscriptions) > 0 {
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

func (h *Hub) leaveAll(client *engine.Client) {
	for kind, name := range h.Subscriptions(client) {
		h.leave(client, kind, name)
	}
}

// confirm writes the message that follows a subscription or its end. A nil name is a null.
func (h *Hub) confirm(w *resp.Writer, client *engine.Client, kind Kind, verb string, name []byte) {
	w.Push(3)
	w.BulkString(prefixes[kind] + verb)
	if name == nil {
		w.Null()
	} else {
		w.Bulk(name)
	}
	if counts, _ := h.Counts(client); kind == Shard {
		w.Count(counts[Shard])
	} else {
		w.Count(counts[Channel] + counts[Pattern])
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
			h.confirm(h.engine.Push(s.client), s.client, Shard, "unsubscribe", []byte(name))
		}
	}
}

// Publish sends a message to this server's subscribers of a Channel or Shard, and counts them.
func (h *Hub) Publish(kind Kind, channel, message []byte) (receivers int) {
	if t := h.topics[kind][string(channel)]; t != nil {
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
		w := h.engine.Push(s.client)
		start := len(w.Buf)
		if w.Raw(encoded); w.RESP3 {
			w.Buf[start] = '>'
		}
	}
	if cap(encoded) <= maxKeptMessageBytes {
		h.encoded = encoded
	}
	return len(t.subscriptions)
}
