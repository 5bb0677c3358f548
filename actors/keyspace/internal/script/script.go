// Package script runs Lua scripts and functions.
package script

import (
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
)

// Functions is the loaded function libraries.
type Functions struct{}

// Install adds the commands.
func Install(*engine.Engine) *Functions { return &Functions{} }
