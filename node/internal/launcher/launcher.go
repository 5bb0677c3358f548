// Package launcher runs a master, its replicas and their sentinels, or a cluster, as child processes
// on loopback. The children are ordinary nodes with ordinary config files.
package launcher

import (
	"context"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/understudy-db/understudy/node/internal/dial"
	"github.com/understudy-db/understudy/node/internal/formation"
)

const (
	pollInterval = 50 * time.Millisecond
	// failoverPatience is how long, beyond down-after, a dead master is kept down for a failover.
	failoverPatience = 30 * time.Second
)

type group struct {
	Options
	servers, sentinels []*member
	master             *member
	console            *console
	pageURL            string
}

// Run starts a group and keeps it running until the context ends, then stops it in order. If hurry
// closes meanwhile, what is left is killed.
func Run(ctx context.Context, hurry <-chan struct{}, options Options, out io.Writer) (err error) {
	if options.Dir, err = filepath.Abs(options.Dir); err != nil {
		return err
	}
	if err := options.check(); err != nil {
		return err
	}
	lock, err := lockDir(options.Dir)
	if err != nil {
		return err
	}
	defer lock.Close()
	if err := options.checkShape(); err != nil {
		return err
	}
	g := &group{Options: options, console: &console{out: out}}
	g.servers, g.sentinels = options.members()
	for _, m := range g.all() {
		if err := m.checkPort(); err != nil {
			return err
		}
	}
	stopPage, err := g.servePage()
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, stopPage()) }()
	if options.Cluster {
		return (&shards{group: g, seen: map[*member]formation.Line{}}).run(ctx, hurry)
	}
	if err := g.writeFiles(); err != nil {
		return err
	}
	if err = g.start(ctx); err == nil {
		g.supervise(ctx)
	} else if ctx.Err() != nil {
		err = nil
	}
	return errors.Join(err, g.stop(hurry))
}

func (g *group) all() []*member { return slices.Concat(g.servers, g.sentinels) }

func (g *group) replicas() []*member {
	return slices.DeleteFunc(slices.Clone(g.servers), func(m *member) bool { return m == g.master })
}

func (g *group) supervise(ctx context.Context) {
	var listeners sync.WaitGroup
	defer listeners.Wait()
	var subscribed sync.WaitGroup
	subscribed.Add(len(g.sentinels))
	for _, sentinel := range g.sentinels {
		name, target := sentinel.name, sentinel.target()
		listeners.Go(func() { g.console.relayEvents(ctx, name, target, sync.OnceFunc(subscribed.Done)) })
	}
	subscribed.Wait()
	g.master = g.servers[g.recordedMaster()]
	g.console.print(g.summary())
	for dial.Pause(ctx, 2*pollInterval) {
		for _, m := range g.all() {
			if !m.running() {
				g.tend(m)
			}
		}
	}
}

// tend starts a dead member again once the rest have had time to react.
func (g *group) tend(m *member) {
	if m.diedAt.IsZero() {
		m.diedAt = time.Now()
		g.console.event("up", m.obituary())
	}
	down := time.Since(m.diedAt)
	if down < g.DownAfter+time.Second {
		return
	}
	g.master = g.servers[g.recordedMaster()]
	if m == g.master && g.canFailOver() && down < g.DownAfter+failoverPatience {
		return
	}
	var err error
	role := ""
	if !m.sentinel {
		// It must not take writes as a stale master while the sentinels get round to it.
		err = m.follow(g.master)
		role = " as a replica of " + g.master.name
		if m == g.master {
			role = " as the master"
		}
	}
	if err == nil {
		err = m.start()
	}
	if err != nil {
		m.diedAt = time.Now()
		g.console.event("up", err.Error())
		return
	}
	g.console.event("up", fmt.Sprintf("%s started again%s (pid %d)", m.name, role, m.pid()))
}

func (g *group) canFailOver() bool {
	return len(g.sentinels) > 0 && slices.ContainsFunc(g.replicas(), (*member).running)
}

// stop ends the sentinels first, so that none starts a failover, and the master before its
// replicas, so that they get its last writes.
func (g *group) stop(hurry <-chan struct{}) error {
	g.console.event("up", "stopping")
	failures := stopTogether(g.sentinels, hurry)
	g.master = g.servers[g.recordedMaster()]
	failures = append(failures, stopTogether([]*member{g.master}, hurry)...)
	failures = append(failures, stopTogether(g.replicas(), hurry)...)
	g.console.event("up", "stopped; the data is in "+g.Dir)
	return errors.Join(failures...)
}
