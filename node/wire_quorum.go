package node

import "github.com/understudy-db/understudy/actors/quorum"

// wireQuorum spawns the quorum actor under durability quorum, before the keyspace loads its data.
func wireQuorum(w *wiring) error { return quorum.Spawn(w.system, w.settings()) }
