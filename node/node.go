// Package node runs an Understudy server or sentinel, inside another program with [Start] or as a
// whole process with [Run]. Nodes share nothing, so one process may hold several.
package node

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"strconv"
	"strings"
	"syscall"

	"github.com/understudy-db/understudy/proto/conf"
)

// Options describe a node to start.
type Options struct {
	// ConfigFile is a redis.conf or sentinel.conf. A server needs none.
	ConfigFile string
	// Directives are more lines of configuration, such as "maxmemory 100mb". They override the file.
	// Those that concern a whole process (daemonize, pidfile, supervised, oom-score-adj) do nothing.
	Directives []string
	// Dir overrides the dir directive, which says where data files go.
	Dir string
	// FreePort listens on an unused port of 127.0.0.1, whatever port and bind say.
	FreePort bool
	// Sentinel starts a sentinel instead of a server.
	Sentinel bool
	// Log gets the log unless a logfile is set. Nil discards it.
	Log io.Writer
}

// Node is a running server or sentinel. Its methods are safe for concurrent use.
type Node struct {
	instance *instance
}

// Start starts a node and waits until its data is loaded. The context bounds only that wait.
func Start(ctx context.Context, options Options) (*Node, error) {
	// Another process may take a free port before the node does.
	for attemptsLeft := 10; ; attemptsLeft-- {
		n, err := start(ctx, options)
		if !options.FreePort || attemptsLeft == 0 || !errors.Is(err, syscall.EADDRINUSE) {
			return n, err
		}
	}
}

func start(ctx context.Context, options Options) (*Node, error) {
	directives := slices.Clone(options.Directives)
	if options.Dir != "" {
		directives = append(directives, conf.Join("dir", options.Dir))
	}
	if options.FreePort {
		probe, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			return nil, err
		}
		directives = append(directives, "bind 127.0.0.1", fmt.Sprint("port ", probe.Addr().(*net.TCPAddr).Port))
		probe.Close()
	}
	config, err := conf.Load(conf.Source{File: options.ConfigFile, Arguments: directives, Sentinel: options.Sentinel})
	if err != nil {
		return nil, err
	}
	if options.Log == nil {
		options.Log = io.Discard
	}
	i, err := newInstance(config, options.Sentinel, options.Log, nil)
	if err != nil {
		return nil, err
	}
	i.start()
	select {
	case <-i.ready:
		return &Node{i}, nil
	case <-i.done:
		if i.cause == nil {
			return nil, errors.New("the node was shut down while it was starting")
		}
		return nil, i.cause
	case <-ctx.Done():
		i.stop(ctx.Err())
		<-i.done
		return nil, ctx.Err()
	}
}

// Addr returns the HOST:PORT at which this machine reaches the node: its TLS port if it has no
// plain one, or the path of its Unix socket if it has neither.
func (n *Node) Addr() string {
	settings := n.instance.settings.Load()
	port := settings.Network.Port
	if port == 0 {
		port = settings.Tls.Port
	}
	if port == 0 || len(settings.Network.Bind) == 0 {
		return conf.Resolve(settings, settings.Network.Unixsocket)
	}
	host := strings.TrimPrefix(settings.Network.Bind[0], "-")
	switch host {
	case "*", "0.0.0.0":
		host = "127.0.0.1"
	case "::*", "::":
		host = "::1"
	}
	return net.JoinHostPort(host, strconv.FormatInt(port, 10))
}

// Shutdown does what SIGTERM does: it saves as configured, stops the node and waits for that.
// If the data cannot be saved, it returns the reason and the node keeps running.
func (n *Node) Shutdown(ctx context.Context) error {
	refused := n.instance.requestShutdown(n.instance.settings.Load().Persistence.ShutdownOnSigterm)
	select {
	case <-n.instance.done:
		return n.instance.cause
	case <-refused.done:
		return refused.reason
	case <-ctx.Done():
		return ctx.Err()
	}
}

// Close stops the node as SHUTDOWN NOSAVE NOW FORCE does, and waits for that.
func (n *Node) Close() error {
	refused := n.instance.requestShutdown([]string{"nosave", "now", "force"})
	select {
	case <-n.instance.done:
	case <-refused.done:
		n.instance.stop(refused.reason)
	}
	return n.Wait()
}

// Wait blocks until the node has stopped, for whatever reason. It returns nil after an orderly
// shutdown, and otherwise the failure.
func (n *Node) Wait() error {
	<-n.instance.done
	return n.instance.cause
}
