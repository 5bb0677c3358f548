package frontend

import (
	"maps"
	"slices"

	"github.com/understudy-db/understudy/proto/glob"
)

func (f *Frontend) pubsubCommands() []*Command {
	const flags = "pubsub noscript loading stale"
	channels := func(c *client) *map[string]bool { return &c.channels }
	patterns := func(c *client) *map[string]bool { return &c.patterns }
	return []*Command{
		{Name: "subscribe", Arity: -2, Flags: flags, Summary: "Listens for events by name.", Run: subscribe(channels)},
		{Name: "psubscribe", Arity: -2, Flags: flags, Summary: "Listens for events by pattern.", Run: subscribe(patterns)},
		{Name: "unsubscribe", Arity: -1, Flags: flags, Summary: "Stops listening by name.", Run: unsubscribe(channels)},
		{Name: "punsubscribe", Arity: -1, Flags: flags, Summary: "Stops listening by pattern.", Run: unsubscribe(patterns)},
	}
}

func (c *client) subscriptions() int { return len(c.channels) + len(c.patterns) }

func subscribe(pick func(*client) *map[string]bool) func(*Call) error {
	return func(c *Call) error {
		set := pick(c.client)
		if *set == nil {
			*set = map[string]bool{}
		}
		for _, name := range c.Args[1:] {
			(*set)[name] = true
			confirm(c, &name)
		}
		return nil
	}
}

func unsubscribe(pick func(*client) *map[string]bool) func(*Call) error {
	return func(c *Call) error {
		set, names := *pick(c.client), c.Args[1:]
		if len(names) == 0 {
			names = slices.Sorted(maps.Keys(set))
		}
		if len(names) == 0 {
			confirm(c, nil)
		}
		for _, name := range names {
			delete(set, name)
			confirm(c, &name)
		}
		return nil
	}
}

func confirm(c *Call, name *string) {
	c.muted = false
	c.Push(3)
	c.BulkString(c.command.Name)
	if name == nil {
		c.Null()
	} else {
		c.BulkString(*name)
	}
	c.Count(c.client.subscriptions())
}

// Publish sends an event to its subscribers.
func (f *Frontend) Publish(channel, text string) {
	for _, c := range f.clients {
		if c.channels[channel] {
			c.out.Push(3)
			writeTexts(&c.out, "message", channel, text)
			f.touch(c)
		}
		for pattern := range c.patterns {
			if glob.Match(pattern, channel) {
				c.out.Push(4)
				writeTexts(&c.out, "pmessage", pattern, channel, text)
				f.touch(c)
			}
		}
	}
}
