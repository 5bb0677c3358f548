// Package replication is the keyspace's side of replication.
package replication

import (
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	"github.com/understudy-db/understudy/actors/keyspace/internal/persistence"
)

// Replication is the server's role and its peers.
type Replication struct{}

// Install adds the feature.
func Install(*engine.Engine, *persistence.Persistence) *Replication { return &Replication{} }
