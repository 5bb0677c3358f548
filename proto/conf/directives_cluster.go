package conf

import (
	"slices"
	"strings"
)

func clusterDirectives() []*directive {
	return slices.Concat(section("cluster", "cluster-",
		boolean("cluster-enabled", "no").with(immutable),
		text("cluster-config-file", "nodes.conf").with(immutable),
		integer("cluster-port", "0", 0, maxPort).with(immutable),
		integer("cluster-node-timeout", "15000", 0, maxLong),
		integer("cluster-replica-validity-factor", "10", 0, maxInt).formerly("cluster-slave-validity-factor"),
		integer("cluster-blacklist-ttl", "60", 0, maxInt),
		integer("cluster-migration-barrier", "1", 0, maxInt),
		boolean("cluster-allow-replica-migration", "yes"),
		boolean("cluster-require-full-coverage", "yes"),
		boolean("cluster-replica-no-failover", "no").formerly("cluster-slave-no-failover"),
		boolean("cluster-allow-reads-when-down", "no"),
		boolean("cluster-allow-pubsubshard-when-down", "yes"),
		text("cluster-announce-ip", ""),
		integer("cluster-announce-port", "0", 0, maxPort),
		integer("cluster-announce-tls-port", "0", 0, maxPort),
		integer("cluster-announce-bus-port", "0", 0, maxPort),
		text("cluster-announce-hostname", "", checkHostname),
		text("cluster-announce-human-nodename", "", checkNodeName),
		normalized("cluster-slot-stats-enabled", "no", normalizeSlotMetrics).with(manyWords),
		choice("cluster-preferred-endpoint-type", "ip", "ip", "hostname", "unknown-endpoint"),
	), withoutEffect(
		size("cluster-link-sendbuf-limit", "0", 0, maxLong),
		integer("cluster-ping-interval", "0", 0, maxLong).with(hidden),
	))
}

const alphanumerics = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789"

func checkHostname(name string) error {
	if len(name) >= 256 {
		return refusal("Hostnames must be less than 256 characters")
	}
	if strings.Trim(name, alphanumerics+"-.") != "" {
		return refusal("Hostnames may only contain alphanumeric characters, hyphens or dots")
	}
	return nil
}

// The name is written among the comma-separated fields of the cluster's file.
func checkNodeName(name string) error {
	if strings.ContainsFunc(name, func(r rune) bool { return r <= ' ' || strings.ContainsRune("!\"#$%&'()*+,:;<=>?@[\\]^{|}~", r) }) {
		return refusal("Announced human node name contained invalid character")
	}
	return nil
}
