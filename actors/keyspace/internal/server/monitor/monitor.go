// Package monitor is MONITOR: a live feed of the commands that the server runs.
package monitor

import (
	"fmt"
	"slices"
	"strings"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
)

// Monitors is the clients that have sent MONITOR.
type Monitors struct{ clients []*engine.Client }

// Install adds MONITOR.
func Install(e *engine.Engine) *Monitors {
	m := &Monitors{}
	e.Commands.Add("server", 0, &engine.Spec{
		Name: "monitor", Arity: 1, Flags: redis.Admin | redis.NoScript | redis.Loading | redis.Stale, Run: m.start, Since: "1.0.0",
		Summary: "Streams the commands that the server runs.",
	})
	return m
}

// Active reports whether any client is a monitor.
func (m *Monitors) Active() bool { return len(m.clients) != 0 }

// AfterCommand shows a command that has run. Scripts were shown before they ran.
func (m *Monitors) AfterCommand(c *engine.Call) {
	hidden := c.Spec.Flags&(redis.Admin|redis.SkipMonitor|redis.Scripted) != 0
	if !hidden && !c.Retried {
		m.Show(c)
	}
}

func (m *Monitors) start(c *engine.Call) error {
	if !c.CanWait() {
		return redis.Error("ERR MONITOR isn't allowed for DENY BLOCKING client")
	}
	// As in Redis, a connection that is already a feed gets no reply.
	if !c.Client.Has(engine.IsMonitor | engine.IsReplica) {
		c.Client.Set(engine.IsMonitor, true)
		m.clients = append(m.clients, c.Client)
		c.OK()
	}
	return nil
}

// Stop ends a client's feed, if it has one.
func (m *Monitors) Stop(client *engine.Client) {
	if client.Has(engine.IsMonitor) {
		client.Set(engine.IsMonitor, false)
		m.clients = slices.DeleteFunc(m.clients, func(other *engine.Client) bool { return other == client })
	}
}

// Show sends a command to the monitors.
func (m *Monitors) Show(c *engine.Call) {
	e := c.Engine()
	if c.Origin().Kind == engine.Loader {
		return
	}
	source := c.Client.Peer.RemoteAddress
	if c.Client.Kind == engine.Script {
		source = "lua"
	} else if c.Client.Peer.UnixSocket {
		source = "unix:" + e.Settings.Network.Unixsocket
	}
	line := fmt.Appendf(nil, "+%d.%06d [%d %s]", e.NowUs()/1e6, e.NowUs()%1e6, c.DB().Index, source)
	for i, arg := range c.Args {
		if c.IsRedacted(i) {
			arg = []byte("(redacted)")
		}
		line = appendQuoted(append(line, ' '), arg)
	}
	line = append(line, '\r', '\n')
	for _, client := range m.clients {
		e.Push(client).Raw(line)
	}
}

func appendQuoted(line, arg []byte) []byte {
	const special, escapes, hex = "\\\"\n\r\t\a\b", `\"nrtab`, "0123456789abcdef"
	line = append(line, '"')
	for _, char := range arg {
		if ' ' <= char && char <= '~' && char != '\\' && char != '"' {
			line = append(line, char)
		} else {
			at := strings.IndexByte(special, char)
			if at >= 0 {
				line = append(line, '\\', escapes[at])
			} else {
				line = append(line, '\\', 'x', hex[char>>4], hex[char&15])
			}
		}
	}
	return append(line, '"')
}
