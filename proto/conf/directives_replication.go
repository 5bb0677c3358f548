package conf

import (
	"strings"

	"github.com/understudy-db/understudy/proto/resp"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

func replicationDirectives() []*directive {
	return section("replication", "",
		text("masterauth", "").with(sensitive).alsoNamed("primaryauth"),
		text("masteruser", "").with(sensitive).alsoNamed("primaryuser"),
		&directive{name: "replicaof", aliases: []string{"slaveof"}, marks: immutable | manyWords, set: setMaster, get: getMaster, lines: masterLines},
		boolean("replica-serve-stale-data", "yes").formerly("slave-serve-stale-data"),
		boolean("replica-read-only", "yes").formerly("slave-read-only"),
		boolean("replica-ignore-maxmemory", "yes").formerly("slave-ignore-maxmemory"),
		boolean("replica-ignore-disk-write-errors", "no"),
		boolean("replica-lazy-flush", "no").with(unread).formerly("slave-lazy-flush"),
		integer("replica-priority", "100", 0, maxInt).formerly("slave-priority"),
		boolean("replica-announced", "yes"),
		text("replica-announce-ip", "").formerly("slave-announce-ip"),
		integer("replica-announce-port", "0", 0, maxPort).formerly("slave-announce-port"),
		boolean("repl-diskless-sync", "yes"),
		integer("repl-diskless-sync-delay", "5", 0, maxInt),
		integer("repl-diskless-sync-max-replicas", "0", 0, maxInt),
		choice("repl-diskless-load", "disabled", "disabled", "on-empty-db", "swapdb", "flushdb", "flush-before-load").with(notInLoading),
		integer("repl-ping-replica-period", "10", 1, maxInt).formerly("repl-ping-slave-period"),
		integer("repl-timeout", "60", 1, maxInt),
		boolean("repl-disable-tcp-nodelay", "no").with(unread),
		size("repl-backlog-size", "1mb", 1, maxLong),
		integer("repl-backlog-ttl", "3600", 0, maxLong),
		integer("min-replicas-to-write", "0", 0, maxInt).formerly("min-slaves-to-write"),
		integer("min-replicas-max-lag", "10", 0, maxInt).formerly("min-slaves-max-lag"),
		choice("propagation-error-behavior", "ignore", "ignore", "panic", "panic-on-replicas"),
		boolean("repl-lineage-guard", "yes"),
		integer("repl-restart-wait", "5000", 0, maxInt),
		size("repl-sync-spill-limit", "8gb", 0, maxLong),
		choice("durability", "async", "async", "quorum").with(fixedAtStart),
		integer("durability-timeout", "2000", 100, maxInt),
		boolean("rescue-writes", "yes"),
		size("rescue-max-size", "1gb", 0, maxLong),
		integer("rescue-max-age", "2592000", 0, maxLong),
	)
}

func setMaster(s *pb.Settings, words []string) error {
	if len(words) != 2 {
		return errArgumentCount
	}
	if strings.EqualFold(words[0], "no") && strings.EqualFold(words[1], "one") {
		s.Replication.MasterHost, s.Replication.MasterPort = "", 0
		return nil
	}
	port, ok := resp.ParseInt(words[1])
	if !ok || port < 0 || port > maxPort {
		return refusal("Invalid master port")
	}
	s.Replication.MasterHost, s.Replication.MasterPort = words[0], port
	return nil
}

func getMaster(s *pb.Settings) string {
	if s.Replication.MasterHost == "" {
		return ""
	}
	return s.Replication.MasterHost + " " + decimal(s.Replication.MasterPort)
}

// A cluster node keeps its master in the cluster's own file.
func masterLines(s *pb.Settings) [][]string {
	if s.Replication.MasterHost == "" || s.Cluster.Enabled {
		return nil
	}
	return [][]string{{s.Replication.MasterHost, decimal(s.Replication.MasterPort)}}
}
