// Package launcher runs a master, its replicas and their sentinels, or a cluster, as child processes
// on loopback. The children are ordinary nodes with ordinary config files.
//
// The launcher makes no promotion while a group runs: sentinels and cluster nodes do. It decides only
// when a dead member starts again, and which server is the master when a stopped group resumes, and
// for both it asks the position rule about the servers' files.
package launcher

import (
	"context"
	"errors"
	"io"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/understudy-db/understudy/node/internal/dial"
	"github.com/understudy-db/understudy/node/internal/formation"
)

const pollInterval = 50 * time.Millisecond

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
	options.Dir, err = filepath.Abs(options.Dir)
	if err != nil {
		return err
	}
	err = options.check()
	if err != nil {
		return err
	}
	lock, err := lockDir(options.Dir)
	if err != nil {
		return err
	}
	defer lock.Close()
	err = options.checkShape()
	if err != nil {
		return err
	}
	g := &group{Options: options, console: &console{out: out}}
	g.servers, g.sentinels = options.members()
	for _, m := range g.all() {
		err := m.checkPort()
		if err != nil {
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
	err = g.writeFiles()
	if err != nil {
		return err
	}
	err = g.start(ctx)
	if err == nil {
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
		for _, m := range g.noteDeaths() {
			g.tend(ctx, m)
		}
	}
}

func (g *group) tend(ctx context.Context, m *member) {
	if m.sentinel {
		if g.due(ctx, m, place{}) {
			g.restart(m, "", func() error { return nil })
		}
		return
	}
	g.master = g.servers[g.recordedMaster()]
	peers := slices.DeleteFunc(slices.Clone(g.servers), func(peer *member) bool { return peer == m })
	if !g.due(ctx, m, place{peers: peers, master: m == g.master, replaceable: m == g.master && len(g.sentinels) > 0}) {
		return
	}
	role := " as a replica of " + g.master.name
	if m == g.master {
		role = " as the master"
	}
	// This only says where to try first. A master asks its peers before it takes writes, and a
	// replica refuses a master whose data does not win.
	g.restart(m, role, func() error { return m.follow(g.master) })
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
