// Package server installs the features that are not about data.
package server

import (
	"github.com/understudy-db/understudy/actors/internal/tree"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
)

// Install adds the features.
func Install(*engine.Engine, *tree.System) error { return nil }
