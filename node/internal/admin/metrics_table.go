package admin

// infoMetrics are the metrics that are one field of INFO each. A node that lacks the field lacks the metric.
var infoMetrics = []struct{ name, field, help string }{
	{"uptime_seconds", "uptime_in_seconds", "Time since the node started."},
	{"tls_certificate_days_left", "tls_certificate_days_left", "Whole days until the first of the node's certificates expires."},
	{"tls_certificate_expiry_timestamp_seconds", "tls_certificate_expires_at", "When the first of the node's certificates expires."},
	{"loading", "loading", "Whether the node is loading its data."},

	{"connected_clients", "connected_clients", "Client connections."},
	{"blocked_clients", "blocked_clients", "Clients waiting in a blocking command."},
	{"max_clients", "maxclients", "The limit on client connections."},
	{"connections_received_total", "total_connections_received", "Connections accepted."},
	{"rejected_connections_total", "rejected_connections", "Connections refused."},
	{"commands_processed_total", "total_commands_processed", "Commands run."},
	{"net_input_bytes_total", "total_net_input_bytes", "Bytes read from the network."},
	{"net_output_bytes_total", "total_net_output_bytes", "Bytes written to the network."},
	{"pubsub_channels", "pubsub_channels", "Channels with a subscriber."},

	{"keyspace_hits_total", "keyspace_hits", "Lookups that found their key."},
	{"keyspace_misses_total", "keyspace_misses", "Lookups that did not."},
	{"expired_fields_total", "expired_fields", "Hash fields removed at their expiry time."},
	{"expired_keys_total", "expired_keys", "Keys removed at their expiry time."},
	{"evicted_keys_total", "evicted_keys", "Keys removed for maxmemory."},
	{"memory_used_bytes", "used_memory", "Memory counted against maxmemory."},
	{"memory_resident_bytes", "used_memory_rss", "Memory that the process occupies."},
	{"memory_max_bytes", "maxmemory", "The maxmemory setting, or 0."},

	{"aof_enabled", "aof_enabled", "Whether the AOF is on."},
	{"aof_size_bytes", "aof_current_size", "Size of the AOF."},
	{"aof_last_write_ok", "aof_last_write_status", "Whether the last write to the AOF succeeded."},
	{"aof_last_rewrite_ok", "aof_last_bgrewrite_status", "Whether the last rewrite of the AOF succeeded."},
	{"aof_delayed_fsyncs_total", "aof_delayed_fsync", "Syncs of the AOF that came late."},
	{"rdb_last_save_ok", "rdb_last_bgsave_status", "Whether the last snapshot succeeded."},
	{"rdb_last_save_timestamp_seconds", "rdb_last_save_time", "When the last snapshot was saved, or the node started."},
	{"rdb_unsaved_changes", "rdb_changes_since_last_save", "Changes since the last snapshot."},
	{"disk_failing", "disk_failing", "Whether writes are refused because of the disk."},

	{"rescue_files", "rescue_files", "Files of writes that were given up for a master that lacked them."},
	{"rescue_bytes", "rescue_bytes", "Their size."},
	{"rescue_last_timestamp_seconds", "rescue_last_time", "When the newest was made, or 0."},
	{"rescue_waiting", "rescue_waiting", "Rescues held in memory, which the disk has not taken."},
	{"rescue_failures", "rescue_failures", "Rescues that were lost."},
	{"rescue_skipped_total", "rescue_skipped", "Syncs that dropped writes where no rescue files are kept."},

	{"backup_enabled", "backup_enabled", "Whether backups are on."},
	{"backup_last_ok", "backup_last_status", "Whether the last backup succeeded."},
	{"backup_last_success_timestamp_seconds", "backup_last_time", "When the newest backup was taken, or 0."},
	{"backup_last_size_bytes", "backup_last_size_bytes", "Size of the newest backup."},
	{"backup_s3_enabled", "backup_s3_enabled", "Whether backups are copied to a bucket."},
	{"backup_s3_last_ok", "backup_s3_last_status", "Whether the last copy to the bucket succeeded."},
	{"backup_s3_last_success_timestamp_seconds", "backup_s3_last_time", "When the newest backup in the bucket was taken, or 0."},

	{"master", "role", "1 on a master, 0 on a replica."},
	{"connected_replicas", "connected_slaves", "Replicas connected to this node."},
	{"master_link_up", "master_link_status", "Whether this replica is receiving its master's stream."},
	{"replication_offset_bytes", "master_repl_offset", "Position in the replication stream."},
	{"full_syncs_total", "sync_full", "Full syncs served."},
	{"partial_syncs_total", "sync_partial_ok", "Partial syncs served."},

	{"quorum_epoch", "quorum_epoch", "The epoch of durability quorum."},
	{"quorum_commit_offset_bytes", "quorum_commit_offset", "The offset up to which a majority holds the stream."},
	{"quorum_voters", "quorum_voters", "Voters, online or not."},

	{"sentinel_tilt", "sentinel_tilt", "Whether the sentinel is in tilt mode."},
	{"sentinel_gossip_members", "sentinel_gossip_members", "Sentinels that this one gossips with."},
}
