package main

import (
	"fmt"
	"io"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"github.com/understudy-db/understudy/proto/resp"
)

func quorumScenarios() []scenario {
	const about = "SET on three nodes, 50 clients: durability quorum, against appendfsync always and WAIT 1 "
	return []scenario{
		{"quorum/set", about + "after each reply", func(t *trial) { durableSets(t, 0.8, false) }},
		{"quorum/set-wait-pipelined", about + "sent with each SET", func(t *trial) { durableSets(t, 0, true) }},
	}
}

// durableSets has its own clients, since the load generator cannot follow a command with another.
func durableSets(t *trial, goal float64, pipelineWait bool) {
	const clients = 50
	directives := append([]string{"--appendonly", "yes", "--appendfsync", "always"}, masterDirectives...)
	if t.side == ours {
		directives = append(directives, "--durability", "quorum", "--durability-timeout", "60000")
	}
	master := t.start(directives...)
	for range 2 {
		replica := t.start(append([]string{"--replicaof", loopback, master.port}, directives...)...)
		t.until("the replica to sync", func() bool {
			return replica.info("replication", "master_link_status") == "up" &&
				replica.info("persistence", "aof_rewrite_in_progress") == "0" && replica.info("persistence", "aof_rewrite_scheduled") == "0"
		})
	}
	if t.side == ours {
		t.until("three voters", func() bool { return master.info("replication", "quorum_state") == "serving" })
	}
	master.do("SET", key(0), smallValue)
	master.do("WAIT", "2", "0")

	requests := t.scaled(100_000)
	spent := func() (total time.Duration) {
		for _, s := range t.servers {
			total += s.cpu()
		}
		return total
	}
	before := spent()
	var made atomic.Int64
	var running sync.WaitGroup
	elapsed := timed(func() {
		for range clients {
			client := master.connect()
			running.Go(func() {
				for t.check(nil) && made.Add(1) <= int64(requests) {
					t.check(durableSet(client, t.side != ours, pipelineWait))
				}
			})
		}
		running.Wait()
	})
	t.record(throughput, float64(requests)/elapsed.Seconds())
	t.record(metric{name: "CPU of all three servers", unit: "ns/request"}.aiming(goal), float64(spent()-before)/float64(requests))
}

var waitCommand = resp.AppendCommand(nil, "WAIT", "1", "0")

func durableSet(client *resp.Client, wait, pipelineWait bool) error {
	set := resp.AppendCommand(make([]byte, 0, 128), "SET", key(rand.IntN(million)), smallValue)
	if wait && pipelineWait {
		return exchange(client, append(set, waitCommand...), "+OK\r\n:")
	}
	if err := exchange(client, set, "+OK\r\n"); err != nil || !wait {
		return err
	}
	return exchange(client, waitCommand, ":")
}

// exchange expects a reply that begins with a text, and reads to the end of the line.
func exchange(client *resp.Client, request []byte, want string) error {
	if err := client.Conn.SetDeadline(time.Now().Add(patience)); err != nil {
		return err
	}
	if _, err := client.Conn.Write(request); err != nil {
		return err
	}
	got := make([]byte, len(want))
	_, err := io.ReadFull(client.Reader, got)
	if err == nil && string(got) != want {
		return fmt.Errorf("a reply begins with %q, not %q", got, want)
	}
	if err == nil && got[len(got)-1] != '\n' {
		_, err = client.Reader.ReadSlice('\n')
	}
	return err
}
