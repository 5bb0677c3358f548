// Package codecs holds the Lua libraries that Redis adds: cjson, cmsgpack, struct and bit.
package codecs

import "github.com/understudy-db/understudy/actors/keyspace/internal/script/sandbox"

// Install adds the libraries to a machine's globals.
func Install(m *sandbox.Machine) {
	m.Standard().RawSetString("cjson", m.ReadOnly(newJSON(m, m.NewUserData())))
	m.AddLibrary("cmsgpack", map[string]sandbox.Function{
		"pack": packMessages, "unpack": unpackAll, "unpack_one": unpackOne, "unpack_limit": unpackSome,
	})
	m.AddLibrary("struct", map[string]sandbox.Function{"pack": packStruct, "unpack": unpackStruct, "size": structSize})
	m.AddLibrary("bit", bitFunctions())
}
