package node

// wireReplication spawns the actors at both ends of replication, before the keyspace.
func wireReplication(*wiring) error { return nil }
