package node

// wireCluster spawns a cluster node's actors, before the keyspace.
func wireCluster(*wiring) error { return nil }
