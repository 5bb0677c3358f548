// Package geo is a family of commands.
package geo

import (
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
)

// Install adds the commands.
func Install(*engine.Engine) {}
