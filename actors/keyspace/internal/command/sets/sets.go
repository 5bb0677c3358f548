// Package sets is a family of commands.
package sets

import (
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
)

// Install adds the commands.
func Install(*engine.Engine) {}
