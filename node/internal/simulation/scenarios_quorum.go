package simulation

import (
	"strconv"
	"strings"
	"time"

	"github.com/understudy-db/understudy/node/internal/simulation/simdisk"
	"github.com/understudy-db/understudy/node/internal/simulation/simnet"
	"github.com/understudy-db/understudy/proto/resp"
)

// formQuorum also waits until all three voters have joined.
func (w *world) formQuorum(servers ...storage) *group {
	g := w.form(layout{servers: append(three(voter), servers...)})
	time.Sleep(time.Second)
	return g
}

func readReplicaBootsFirst(w *world) {
	g := w.formQuorum(logEverysec)
	reader := g.servers[3]
	g.replicate(g.servers[0], 10)
	reader.cutPower()
	g.write(g.servers[0], 200, 0)
	cutPower(g.machines()...)
	reader.start()
	start(g.sentinels...)
	g.startClients(1, time.Second)
	time.Sleep(15 * time.Second)
	g.heal()
	g.expectNothingLost()
}

func voterMovesWhileMasterIsDown(w *world) {
	g := w.formQuorum()
	master, moved := g.servers[0], g.servers[2]
	g.write(master, 10, 0)
	master.kill()
	moved.moveTo(w.newAddress())
	moved.start()
	g.awaitFailover(master)
	g.heal()
	g.expectNothingLost()
}

// blankSentinelLeads has the sentinel that stands first know too few voters to elect any.
func blankSentinelLeads(w *world) {
	g := w.formQuorum()
	first, blank := g.servers[0], g.sentinels[0]
	g.write(first, 10, 0)
	first.kill()
	master := g.awaitFailover(first)
	first.start()
	g.settleUnaided()
	blank.rebuild()
	late := without(without(g.servers, first), master)[0]
	kill(g.sentinels[1], g.sentinels[2], master, late)
	start(g.sentinels[1:]...)
	blank.start("sentinel myid " + strings.Repeat("0", 40))
	time.Sleep(15 * time.Second)
	late.start()
	g.awaitFailover(master)
	g.heal()
	g.expectNothingLost()
}

// name gives the first sentinel an override.
func (g *group) name(server *machine) {
	g.sentinels[0].do("SENTINEL", "FAILOVER", masterName, "TO", g.hostOf(server), strconv.Itoa(serverPort), "ACCEPT-DATA-LOSS")
}

// overrideNamesLaggingVoter has a dead master, a lone sentinel, and a majority of the voters that needs to lose nothing.
func overrideNamesLaggingVoter(w *world) {
	g := w.formQuorum()
	master, named := g.servers[0], g.servers[2]
	named.kill()
	g.write(master, 10, 0)
	kill(master, g.sentinels[1], g.sentinels[2])
	named.start()
	time.Sleep(3 * time.Second)
	g.name(named)
	w.await(time.Minute, "the named voter takes writes", func() bool { return g.tryWrite(named.endpoint(), 0) == nil })
	g.heal()
	g.expectNothingLost()
}

// restartedVotersAreNotRefused wants no call for an operator while an election waits for an absent voter.
func restartedVotersAreNotRefused(w *world) {
	g := w.formQuorum()
	master := g.servers[0]
	g.write(master, 10, 0)
	g.servers[2].kill()
	master.kill()
	master.start()
	w.await(time.Minute, "the group serves again", func() bool { return g.master() != nil && g.tryWrite(g.master().endpoint(), 0) == nil })
	last := g.master()
	kill(g.servers...)
	since := time.Now()
	start(without(g.servers, last)...)
	g.awaitFailover(last)
	if w.journal.mentions(since, "may be promoted") {
		w.failf("a sentinel asked for an operator")
	}
	g.heal()
	g.expectNothingLost()
}

// replacedSentinelIsFoundAtOnce has no server through which the two could meet.
func replacedSentinelIsFoundAtOnce(w *world) {
	g := w.formQuorum()
	master, blank := g.servers[0], g.sentinels[0]
	g.write(master, 10, 0)
	kill(master, g.sentinels[1])
	blank.rebuild()
	blank.start()
	w.await(4*time.Second, "the sentinels have met", func() bool {
		return pairs(blank.do("SENTINEL", "MASTER", masterName))["num-other-sentinels"] != "0"
	})
	g.awaitFailover(master)
	g.heal()
	g.expectNothingLost()
}

// overrideNamesSlowVoter names a server that stores its vote long after the others have.
func overrideNamesSlowVoter(w *world) {
	g := w.formQuorum()
	master, named := g.servers[0], g.servers[2]
	g.write(master, 10, 0)
	named.setHealth(simdisk.Health{SyncDelay: 300 * time.Millisecond})
	g.name(named)
	next := g.awaitFailover(master)
	if next != named {
		w.failf("%s was named, and %s is the master", named, next)
	}
	g.heal()
	g.expectNothingLost()
}

func masterLosesEndOfLog(w *world) {
	g := w.formQuorum()
	master := g.servers[0]
	g.write(master, 200, 1000)
	master.cutLog(0.5)
	master.start()
	g.expectNothingLost()
}

// votersKilledInFlushAll kills each voter at one of the disk operations that FLUSHALL causes.
func votersKilledInFlushAll(w *world) {
	const rounds = 12
	g := w.formQuorum()
	ids := func() (all string) {
		for _, m := range g.servers {
			all += m.info("replication")["node_id"] + " "
		}
		return all
	}
	before := ids()
	for round := range rounds {
		connection, err := connect(w.operator, g.master().endpoint(), replyTimeout)
		w.must(err)
		sprung := g.servers[round%len(g.servers)].disk.Trap(1 + round)
		_, err = connection.Conn.Write(resp.AppendCommand(resp.AppendCommand(nil, "SET", "key", "value"), "FLUSHALL"))
		w.must(err)
		select {
		case <-sprung:
		case <-time.After(100 * time.Millisecond):
		}
		kill(g.servers...)
		_ = connection.Close()
		start(g.servers...)
		g.settleUnaided()
		if ids() != before {
			w.failf("the voters were %s and are now %s", before, ids())
		}
	}
}

func stalledMaster(w *world, kind storage) {
	g := w.form(layout{servers: three(kind)})
	master := g.servers[0]
	g.replicate(master, 100)
	g.startClients(1, time.Second)
	master.setHealth(simdisk.Health{SyncsStall: true})
	g.awaitFailover(master)
	g.heal()
	g.expectNothingLost()
}

// largeWriteOnNarrowLink lets the write itself time out, since it needs 12 s to reach both replicas.
func largeWriteOnNarrowLink(w *world) {
	g := w.formQuorum()
	master, began := g.servers[0], time.Now()
	master.setLink(simnet.Link{BytesPerSecond: eightMegabits})
	_ = g.tryWrite(master.endpoint(), 6_000_000) // the history has its result
	time.Sleep(20 * time.Second)
	g.expectNoFailover(began)
	g.heal()
	g.expectNothingLost()
}

func slowCommand(w *world) {
	g := w.form(layout{servers: three(voter), downAfter: 5 * time.Second})
	master := g.servers[0]
	g.replicate(master, 10)
	began := time.Now()
	g.send(master.endpoint(), "DEBUG", "SLEEP", "2.5")
	time.Sleep(100 * time.Millisecond)
	g.write(master, 10, 0)
	g.expectNoFailover(began)
	g.expectNothingLost()
}
