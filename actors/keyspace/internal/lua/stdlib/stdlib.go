// Package stdlib is Lua 5.1's standard library, without the parts that reach outside the machine:
// io, os, debug, modules and bytecode.
//
// Errors have the words of standard Lua, since scripts match on them.
// A string that is returned is a copy, never a part of an argument.
package stdlib

import "github.com/understudy-db/understudy/actors/keyspace/internal/lua"

// Install adds the library to a machine's globals.
func Install(m *lua.Machine) {
	m.Define(m.Globals, "_G", m.Globals.Value())
	m.Define(m.Globals, "_VERSION", lua.String("Lua 5.1"))
	installBase(m)
	installStrings(m)
	installTables(m)
	installMath(m)
	installCoroutines(m)
}
