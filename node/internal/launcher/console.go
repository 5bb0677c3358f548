package launcher

import (
	"context"
	"fmt"
	"io"
	"maps"
	"path/filepath"
	"strings"
	"sync"
	"text/tabwriter"
	"time"

	"github.com/understudy-db/understudy/node/internal/dial"
)

// An event that several sentinels publish within this time is shown once.
const echoWindow = 2 * time.Second

// console is the launcher's output. It is safe for concurrent use.
type console struct {
	mu     sync.Mutex
	out    io.Writer
	recent map[string]sighting
	// names gives each sentinel's name in place of its 40-digit id.
	names sync.Map
}

type sighting struct {
	source string
	at     time.Time
}

func (c *console) print(text string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	// The group keeps running with nobody watching.
	_, _ = io.WriteString(c.out, text)
}

func (c *console) event(source, text string) {
	if !c.isEcho(source, text) {
		c.print(fmt.Sprintf("%s  %-10s  %s\n", time.Now().Format("15:04:05.000"), source, text))
	}
}

func (c *console) isEcho(source, text string) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.recent == nil {
		c.recent = map[string]sighting{}
	}
	maps.DeleteFunc(c.recent, func(_ string, s sighting) bool { return time.Since(s.at) > echoWindow })
	first, seen := c.recent[text]
	if seen && first.source != source {
		return true
	}
	c.recent[text] = sighting{source, time.Now()}
	return false
}

// relayEvents shows what a sentinel publishes, across its restarts. It calls tried once its first
// attempt to subscribe is over.
func (c *console) relayEvents(ctx context.Context, name string, sentinel dial.Target, tried func()) {
	for again := true; again; again = dial.Pause(ctx, 4*pollInterval) {
		c.relayUntilLost(ctx, name, sentinel, tried)
		tried()
	}
}

func (c *console) relayUntilLost(ctx context.Context, name string, sentinel dial.Target, subscribed func()) {
	client, err := sentinel.Connect(ctx)
	if err != nil {
		return
	}
	defer client.Close()
	defer context.AfterFunc(ctx, func() { client.Close() })()
	id, err := client.Do("SENTINEL", "MYID")
	if err == nil {
		c.names.Store(id.Text, name)
	}
	_, err = client.Do("PSUBSCRIBE", "*")
	if err != nil {
		return
	}
	subscribed()
	client.Timeout = 0
	for {
		message, err := client.Receive()
		if err != nil {
			return
		}
		if len(message.Items) == 4 {
			c.event(name, message.Items[2].Text+" "+c.withNames(message.Items[3].Text))
		}
	}
}

func (c *console) withNames(event string) string {
	words := strings.Fields(event)
	for i, word := range words {
		name, known := c.names.Load(word)
		if known {
			words[i] = name.(string)
		}
	}
	return strings.Join(words, " ")
}

func (g *group) summary() string {
	var text strings.Builder
	table := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	fmt.Fprint(table, "\nNODE\tROLE\tADDRESS\tPID\tLOG\tADMIN\n")
	for _, m := range g.all() {
		role := "replica"
		if m.sentinel {
			role = "sentinel"
		} else if m == g.master {
			role = "master"
		}
		fmt.Fprintf(table, "%s\t%s\t%s\t%d\t%s\t%s\n", m.name, role, m.address(), m.pid(), filepath.Join(m.name, "log"), m.adminAddress())
	}
	fmt.Fprint(table, "\n")
	if g.pageURL != "" {
		fmt.Fprintf(table, "Watch the group:\t%s\n", g.pageURL)
	}
	if len(g.sentinels) > 0 {
		follow := "understudy cli --sentinel " + g.sentinels[0].address()
		if g.Name != Defaults().Name {
			follow += " --name " + g.Name
		}
		fmt.Fprintf(table, "Follow the master:\t%s\n", follow)
	}
	fmt.Fprintf(table, "Connect directly:\tunderstudy cli -p %d, or any Redis client\n", g.master.port)
	fmt.Fprintf(table, "Check its health:\tunderstudy status %s\n", g.master.address())
	fmt.Fprintf(table, "See its actors:\tunderstudy tree %s\n", g.master.address())
	if len(g.sentinels) > 0 && len(g.servers) > 1 {
		fmt.Fprintf(table, "Cause a failover:\tkill -9 %d\n", g.master.pid())
	}
	table.Flush()
	return text.String() + "\nReady. Events follow; Ctrl-C stops the group.\n"
}
