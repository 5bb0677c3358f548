package node

import (
	"errors"
	"slices"
	"strings"

	"google.golang.org/protobuf/proto"

	"github.com/understudy-db/understudy/actors"
	"github.com/understudy-db/understudy/actors/gateway"
	"github.com/understudy-db/understudy/actors/keyspace"
	"github.com/understudy-db/understudy/proto/conf"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// wiring spawns a node's actors, and later stops them in the reverse order.
type wiring struct {
	system   *actors.System
	config   *conf.Config
	sentinel bool

	known []string
	stops []func() error
}

// settings returns a copy for one actor to keep.
func (w *wiring) settings() *pb.Settings { return proto.CloneOf(w.config.Settings) }

// backend is the actor that runs commands, gets pb.Start and decides on shutdown.
func (w *wiring) backend() string {
	if w.sentinel {
		return actors.SentinelPath
	}
	return actors.KeyspacePath
}

// onStop adds a step to stopping. Top-level actors need none: each is stopped when its turn comes.
func (w *wiring) onStop(stop func() error) { w.stops = append(w.stops, stop) }

// spawnAll starts the gateway last, so that it stops first and no client sees half a node.
func (w *wiring) spawnAll() error {
	steps := []func(*wiring) error{wirePersistence, wireReplication, wireQuorum, wireKeyspace, wireRescue, wireCluster, wireGateway, wireAdmin}
	if w.sentinel {
		steps = []func(*wiring) error{wireSentinel, wireGateway, wireAdmin}
	}
	w.adoptNewActors()
	for _, step := range steps {
		err := step(w)
		w.adoptNewActors()
		if err != nil {
			return err
		}
	}
	return nil
}

func wireKeyspace(w *wiring) error { return keyspace.Spawn(w.system, w.settings()) }

func wireGateway(w *wiring) error { return gateway.Spawn(w.system, w.settings(), w.backend()) }

func (w *wiring) adoptNewActors() {
	for _, status := range w.system.Tree().Actors {
		if path := status.Path; !strings.Contains(path, "/") && !slices.Contains(w.known, path) {
			w.known = append(w.known, path)
			w.onStop(func() error { return w.system.Stop(path) })
		}
	}
}

func (w *wiring) stopAll() error {
	var failures []error
	for _, stop := range slices.Backward(w.stops) {
		failures = append(failures, stop())
	}
	return errors.Join(failures...)
}
