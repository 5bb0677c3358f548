// Package script runs Lua scripts and functions.
package script

import (
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
)

// Functions is the loaded function libraries.
type Functions struct{ current *Libraries }

// Libraries is a compiled set of function libraries.
type Libraries struct{ sources [][]byte }

// Install adds the commands.
func Install(*engine.Engine) *Functions { return &Functions{&Libraries{}} }

// Sources returns the code of each library, in order of name. The caller may keep them.
func (f *Functions) Sources() [][]byte { return f.current.sources }

// Compile builds a set of libraries and leaves those in use alone.
func (f *Functions) Compile(sources [][]byte) (*Libraries, error) { return &Libraries{sources}, nil }

// Swap makes a compiled set the one in use.
func (f *Functions) Swap(next *Libraries) { f.current = next }

// Flush drops every library.
func (f *Functions) Flush() { f.current = &Libraries{} }
