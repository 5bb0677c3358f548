// Package hashes is a family of commands.
package hashes

import (
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
)

// Install adds the commands.
func Install(*engine.Engine) {}
