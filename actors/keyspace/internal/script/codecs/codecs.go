// Package codecs holds the Lua libraries that Redis adds: cjson, cmsgpack, struct and bit.
//
// A decoder builds tables that nothing reaches until it returns, so it holds them in the machine's
// count of memory. No metamethod is called, and nesting is limited, since it uses the Go stack.
package codecs

import (
	"math"

	"github.com/understudy-db/understudy/actors/keyspace/internal/lua"
)

// Install adds the libraries to a machine's globals.
func Install(m *lua.Machine) {
	m.Define(m.Globals, "cjson", newJSON(m, lua.NewUserdata()))
	m.AddLibrary("cmsgpack", map[string]lua.Native{
		"pack": packMessages, "unpack": unpackAll, "unpack_one": unpackOne, "unpack_limit": unpackSome,
	})
	m.AddLibrary("struct", map[string]lua.Native{"pack": packStruct, "unpack": unpackStruct, "size": structSize})
	m.AddLibrary("bit", bitFunctions())
}

// listShape counts a table's keys and finds the highest. Both are -1 unless all are positive integers.
func listShape(table *lua.Table) (count, highest int) {
	list, inOnePiece := table.List()
	if inOnePiece && !table.HasFields() {
		return len(list), len(list)
	}
	for key := range table.Pairs() {
		n := key.Float()
		if !key.IsNumber() || n < 1 || n > math.MaxInt32 || n != math.Floor(n) {
			return -1, -1
		}
		count, highest = count+1, max(highest, int(n))
	}
	return count, highest
}
