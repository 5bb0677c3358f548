// Package cluster is the keyspace's side of cluster mode.
package cluster

import (
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	"github.com/understudy-db/understudy/actors/keyspace/internal/replication"
)

// Install adds the feature.
func Install(*engine.Engine, *replication.Replication) {}
