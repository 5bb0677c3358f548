// Package zsets is a family of commands.
package zsets

import (
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
)

// Install adds the commands.
func Install(*engine.Engine) {}
