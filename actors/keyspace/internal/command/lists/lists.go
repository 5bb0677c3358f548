// Package lists is a family of commands.
package lists

import (
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
)

// Install adds the commands.
func Install(*engine.Engine) {}
