package node

// wirePersistence spawns the actors that write files, before the keyspace.
func wirePersistence(*wiring) error { return nil }
