package tree

// Paths of the top-level actors. An actor knows another by path and message type only.
const (
	Node        = "node"
	Admin       = "admin"
	Gateway     = "gateway"
	Keyspace    = "keyspace"
	AOF         = "aof"
	Snapshot    = "snapshot"
	Files       = "files"
	Migrate     = "migrate"
	Backup      = "backup"
	Replication = "replication"
	Quorum      = "quorum"
	Rescue      = "rescue"
	Gossip      = "gossip"
	Sentinel    = "sentinel"
	Cluster     = "cluster"
)
