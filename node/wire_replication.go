package node

import "github.com/understudy-db/understudy/actors/replication"

// wireReplication spawns the actors at both ends of replication, before the keyspace.
func wireReplication(w *wiring) error { return replication.Spawn(w.system, w.settings()) }
