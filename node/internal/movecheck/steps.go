package movecheck

import "fmt"

// situation is what decides the steps.
type situation struct {
	live, hasConfig, hasData bool
	sentinel, cluster        bool
	// log is set for an AOF, replicated for a master with replicas, and secured if it takes a login or TLS.
	log, replicated, secured bool
	strictVersions           bool
	valkey                   bool
	version                  string
	// host and port are the master's.
	host, port string
}

// identify takes the versions that a server or a file gives, and returns its name.
func (c *checker) identify(understudy, valkey, redis string) string {
	c.version, c.valkey = redis, c.valkey || valkey != ""
	switch {
	case understudy != "":
		return "Understudy " + understudy
	case valkey != "":
		return "Valkey " + valkey
	case redis != "":
		return "Redis " + redis
	}
	return "a server that does not name itself"
}

func (c *checker) steps() []string {
	file := "FILE"
	if !c.live && c.hasConfig {
		file = c.Source
	}
	switch {
	case c.sentinel:
		return []string{
			"Open the sentinels' port to UDP as well, between them.",
			"Stop one sentinel, and start 'understudy sentinel " + file + "' on its config file.",
			"Once 'SENTINEL CKQUORUM <master>' passes on it, go on to the next.",
		}
	case c.cluster:
		return c.clusterSteps(file)
	case c.live:
		return c.replicationSteps()
	case c.hasConfig:
		return []string{
			"Stop the server with SHUTDOWN SAVE, and keep a copy of its directory.",
			"Start 'understudy server " + file + "' in its place.",
			"To move without a stop instead, run 'understudy check-move' on the server's address.",
		}
	case c.log:
		return []string{
			"Stop the server, and copy the AOF to the same place in Understudy's directory.",
			"Start 'understudy server --dir DIRECTORY --appendonly yes', with the same appenddirname and appendfilename.",
		}
	}
	return []string{
		"Copy the file into an empty directory, as dump.rdb.",
		"Start 'understudy server --dir DIRECTORY'.",
	}
}

func (c *checker) clusterSteps(file string) []string {
	node := "OLD-ADDRESS"
	if c.live {
		node = c.Source
	}
	return []string{
		"With a stop: open the bus ports to UDP, stop every node with SHUTDOWN SAVE, keep a copy of the directories, " +
			"and start 'understudy server " + file + "' on each node's config file.",
		"Without a stop: form an empty cluster of Understudy, and run 'understudy cluster import --from " + node + " NEW-ADDRESS'.",
	}
}

func (c *checker) replicationSteps() []string {
	start := "Start Understudy with a copy of the config file, with its own port, dir, pidfile and logfile."
	if c.secured {
		start += " Give it the users, and what it needs to log in there: masterauth, masteruser, tls-replication."
	}
	steps := []string{
		start,
		fmt.Sprintf("On it run 'REPLICAOF %s %s', and wait for master_link_status:up.", c.host, c.port),
		fmt.Sprintf("Run 'understudy compare %s NEW-ADDRESS'.", c.Source),
	}
	if c.predates(6, 2) {
		return append(steps, "Stop the writers, run 'REPLICAOF NO ONE' on Understudy, and point the clients at it.")
	}
	handOver := "On the old master run 'FAILOVER TO NEW-HOST NEW-PORT', and point the clients at Understudy."
	if c.replicated {
		handOver += " Under sentinels, replace each replica in this way and run 'SENTINEL FAILOVER' instead."
	}
	return append(steps, handOver)
}

func (c *checker) wayBack() string {
	switch {
	case c.sentinel:
		return ""
	case c.valkey:
		return "set 'rdb-dialect valkey', and Valkey loads Understudy's files. It can also follow Understudy as a replica."
	case c.idempotent:
		return "Redis 8.6 or later loads Understudy's files, and can follow it as a replica. Earlier ones lack idempotent streams."
	case c.ExpiringHashes > 0:
		return "Redis loads Understudy's files and can follow it as a replica, from 7.4 on for as long as no stream has idempotent producers."
	}
	return "Redis loads Understudy's files and can follow it as a replica, from 7.0 on for as long as no newer command is used."
}
