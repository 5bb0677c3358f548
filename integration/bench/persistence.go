package main

import "fmt"

func persistenceScenarios() []scenario {
	return []scenario{
		{"aof/everysec-replica", "SET, pipeline 16, with appendfsync everysec and a replica", everysecWithReplica},
		appending("everysec"),
		appending("always"),
		{"full-sync", "a new replica of 5 million keys, until it serves them", fullSync},
		{"snapshot/1m", "save, load, memory and pauses of a snapshot of a million keys", func(t *trial) { snapshot(t, million) }},
		{"snapshot/10m", "the same with 10 million keys", func(t *trial) { snapshot(t, 10*million) }},
	}
}

func appending(policy string) scenario {
	l := load{setCommand, 50, 1, 100_000, million}
	return scenario{"aof/" + policy, l.String() + ", with appendfsync " + policy, func(t *trial) {
		t.start("--appendonly", "yes", "--appendfsync", policy).measure(l, goals{throughput: 1, cpu: 0.9})
	}}
}

// Without these a master waits five seconds before a sync, and may drop a replica that lags.
var masterDirectives = []string{"--repl-diskless-sync-delay", "0", "--client-output-buffer-limit", "replica 0 0 0"}

func (s *server) follow(master *server) {
	s.do("REPLICAOF", loopback, master.port)
	s.until("the replica to sync", func() bool { return s.info("replication", "master_link_status") == "up" })
}

func everysecWithReplica(t *trial) {
	master := t.start(append([]string{"--appendonly", "yes", "--appendfsync", "everysec"}, masterDirectives...)...)
	replica := t.start()
	replica.follow(master)
	// A master may hold back its stream until the replica's first acknowledgement.
	master.do("SET", key(0), smallValue)
	master.do("WAIT", "1", "0")
	master.measure(pipelined(setCommand...), level)
	t.until("the replica to catch up", func() bool { return replica.do("DBSIZE").Int == master.do("DBSIZE").Int })
}

func fullSync(t *trial) {
	master, replica := t.start(masterDirectives...), t.start()
	master.fill(5*million, smallValue)
	t.record(metric{name: "sync time", unit: "s"}.aiming(1), timed(func() { replica.follow(master) }).Seconds())
	replica.expectKeys(t.scaled(5 * million))
}

// inBackground starts a job and waits for it, given the INFO fields of its progress and outcome.
func (s *server) inBackground(command, running, outcome string) {
	s.do(command)
	s.until(command, func() bool { return s.info("persistence", running) != "1" })
	if status := s.info("persistence", outcome); status != "ok" {
		s.fail(fmt.Errorf("%s is %q", outcome, status))
	}
}

func (s *server) save() { s.inBackground("BGSAVE", "rdb_bgsave_in_progress", "rdb_last_bgsave_status") }

func (s *server) rewrite() {
	s.inBackground("BGREWRITEAOF", "aof_rewrite_in_progress", "aof_last_bgrewrite_status")
}

func snapshot(t *trial, keys int) {
	s := t.start()
	s.fill(keys, smallValue)
	s.settledResident()
	t.record(metric{name: "save time", unit: "s"}.aiming(1), timed(s.save).Seconds())
	s.kill()
	t.record(metric{name: "load time", unit: "s"}.aiming(1), timed(s.launch).Seconds())
	s.expectKeys(t.scaled(keys))

	// Reading a process's memory map disturbs it, so pauses are taken from another save.
	t.record(longestPause, s.probe(keys, s.save).percentile(1))
	s.under(load{setCommand, 50, 16, 100 * million, keys}, func() {
		s.settledResident()
		t.record(metric{name: "extra memory while saving under writes", unit: "MB"}, s.extraFootprint(s.save)/megabyte)
	})
}
