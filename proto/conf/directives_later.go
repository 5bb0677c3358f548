package conf

import (
	"slices"
	"strings"
)

// laterInternalsDirectives came after Redis 7.2, and tune parts of Redis or Valkey that have no counterpart here.
func laterInternalsDirectives() []*directive {
	return withoutEffect(
		integer("max-new-connections-per-cycle", "10", 1, 1000),
		integer("max-new-tls-connections-per-cycle", "1", 1, 1000),
		integer("prefetch-batch-max-size", "16", 0, 128),
		integer("lookahead", "16", 1, maxInt),
		integer("active-defrag-cycle-us", "500", 0, 100000),
		text("hash-seed", "").with(fixedAtStart|sensitive),
		boolean("key-memory-histograms", "no"),
		boolean("vset-force-single-threaded-execution", "no"),
		boolean("extended-redis-compatibility", "no"),
		boolean("lua-enable-deprecated-api", "no").with(hidden).alsoNamed("lua-enable-insecure-api"),
		boolean("lazyexpire-nested-arbitrary-keys", "yes").with(hidden),

		boolean("mptcp", "no").with(fixedAtStart),
		boolean("repl-mptcp", "no").with(fixedAtStart),
		text("rdma-bind", "").with(manyWords),
		size("rdma-rx-size", "1048576", 0, maxInt).with(fixedAtStart),
		integer("rdma-completion-vector", "-1", -1, maxInt).with(fixedAtStart),

		boolean("dual-channel-replication-enabled", "no"),
		boolean("repl-rdb-channel", "yes").with(hidden),
		size("replica-full-sync-buffer-limit", "0", 0, maxLong),

		integer("cluster-manual-failover-timeout", "5000", 1, maxInt),
		choice("cluster-config-save-behavior", "sync", "sync", "best-effort"),
		integer("cluster-compatibility-sample-ratio", "0", 0, 100),
		integer("cluster-message-gossip-perc", "10", 1, 100).with(hidden),
		integer("cluster-slot-migration-log-max-len", "1000", 0, maxLong),
		number("slot-migration-max-failover-repl-bytes", "0", parseSizeOrOff, decimal),
		size("cluster-slot-migration-handoff-max-lag-bytes", "1048576", 0, maxLong),
		integer("cluster-slot-migration-write-pause-timeout", "10000", 0, maxLong),
		integer("cluster-slot-migration-max-archived-tasks", "32", 0, maxInt).with(hidden),
		integer("cluster-slot-migration-sync-buffer-drain-timeout", "60000", 0, maxLong).with(hidden),

		boolean("enable-debug-assert", "no").with(hidden),
		text("debug-context", "").with(hidden),
		boolean("io-threads-always-active", "no").with(hidden),
		integer("min-io-threads-avoid-copy-reply", "7", 0, maxInt).with(hidden),
		integer("min-string-size-avoid-copy-reply", "16384", 0, maxInt).with(hidden),
		integer("min-string-size-avoid-copy-reply-threaded", "65536", 0, maxInt).with(hidden),
	)
}

func normalizeSlotMetrics(value string) (string, error) {
	choices := []string{"no", "yes", "cpu", "net", "mem"}
	words := strings.Fields(strings.ToLower(value))
	if len(words) == 0 || slices.ContainsFunc(words, func(word string) bool { return !slices.Contains(choices, word) }) {
		return "", notOneOf(choices)
	}
	return strings.Join(words, " "), nil
}

// unsupportedDirectives are accepted only with their defaults. Ignoring another value would lose data, or
// send clients to where they cannot connect.
func unsupportedDirectives() []*directive {
	const (
		announceName = "Give clients a name that resolves for them, with cluster-announce-hostname and cluster-preferred-endpoint-type hostname."
		announcePort = "Let clients and nodes use the same port, and give it in cluster-announce-port or cluster-announce-tls-port."
	)
	return withoutEffect(
		integer("cluster-databases", "1", 1, maxInt).insteadSay("A cluster has only database 0: move the other databases' keys there, and remove the line."),
		text("cluster-announce-client-ipv4", "").insteadSay(announceName),
		text("cluster-announce-client-ipv6", "").insteadSay(announceName),
		integer("cluster-announce-client-port", "0", 0, maxPort).insteadSay(announcePort),
		integer("cluster-announce-client-tls-port", "0", 0, maxPort).insteadSay(announcePort),
		integer("rdma-port", "0", 0, maxPort).insteadSay("Have the clients connect by TCP, and remove the line."),
	)
}

func (d *directive) insteadSay(wayOut string) *directive {
	d.wayOut = wayOut
	return d
}
