// Package persistence is the keyspace's side of saving and loading.
package persistence

import (
	"github.com/understudy-db/understudy/actors/internal/tree"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	"github.com/understudy-db/understudy/actors/keyspace/internal/script"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// Persistence takes snapshots and loads data.
type Persistence struct{ Hooks Hooks }

// Install adds the feature.
func Install(e *engine.Engine, _ *script.Functions) *Persistence {
	p := &Persistence{}
	engine.Handle(e, func(*pb.Start) {
		for _, hook := range p.Hooks.Started {
			hook(&pb.DataPosition{})
		}
		e.Send(tree.Node, &pb.Ready{})
	})
	engine.Handle(e, func(*pb.ShutdownRequest) { e.Send(tree.Node, &pb.Exit{}) })
	return p
}
