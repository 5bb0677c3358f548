package simulation

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/understudy-db/understudy/node/internal/simulation/simdisk"
)

const (
	clientCount = 3
	clientPause = 300 * time.Millisecond
	maxFaults   = 6
)

// Chaos is the story in which the seed chooses a layout and its faults.
var Chaos = Story{"chaos", func(w *world) {
	plan := w.newRandom()
	c := newChaos(w.form(randomLayout(plan)))
	c.startClients(clientCount, clientPause)
	c.wreak(plan, faults)
	c.settle()
	c.check()
}}

// wreak injects some faults, and heals them all.
func (c *chaos) wreak(plan *rand.Rand, faults []fault) {
	w := c.world
	time.Sleep(time.Second)
	for _, m := range c.servers {
		c.backups[m] = m.backUp()
	}
	for range 2 + plan.IntN(maxFaults-1) {
		next := pick(plan, faults)
		c.random = w.newRandom()
		w.journal.count(next.name, 1)
		next.inject(c)
		c.pause()
		if plan.IntN(2) == 0 {
			c.recover()
			c.pause()
		}
	}
	c.recover()
	c.heal()
	c.pause()
}

func randomLayout(random *rand.Rand) layout {
	count := pick(random, []int{3, 3, 3, 4, 5})
	l := layout{
		servers:   slices.Repeat([]storage{pick(random, []storage{voter, voter, voter, logAlways, logEverysec, logEverysec, snapshotOnly, noFiles})}, count),
		byName:    random.IntN(2) == 0,
		downAfter: pick(random, []time.Duration{time.Second, time.Second, 2 * time.Second}),
	}
	mixed := random.IntN(3) == 0
	for i := range l.servers {
		switch {
		case !mixed:
		case l.servers[0] != voter:
			l.servers[i] = pick(random, []storage{logEverysec, snapshotOnly, rareSnapshot, noFiles})
		case i == 3:
			l.servers[i] = logEverysec // a read replica
		}
	}
	for _, directive := range []string{"repl-backlog-size 16kb", "repl-diskless-sync no", "repl-diskless-load swapdb", "auto-aof-rewrite-min-size 4kb"} {
		if random.IntN(4) == 0 {
			l.directives = append(l.directives, directive)
		}
	}
	l.directives = append(l.directives, pick(random, []string{"repl-diskless-sync-delay 0", "repl-diskless-sync-delay 1"}))
	return l
}

// chaos is a group under random faults.
type chaos struct {
	*group
	// cluster is nil for a group with sentinels.
	cluster *cluster
	// random belongs to the present fault.
	random *rand.Rand
	// backups are old copies of the servers' disks.
	backups map[*machine]backup
	// damaged machines have lost some or all of what they had synced.
	damaged map[*machine]bool
	moved   map[*machine]bool
}

func newChaos(g *group) *chaos {
	return &chaos{group: g, backups: map[*machine]backup{}, damaged: map[*machine]bool{}, moved: map[*machine]bool{}}
}

// master returns the group's, or that of one of the cluster's shards, or nil.
func (c *chaos) master() *machine {
	if c.cluster != nil {
		return masterOf(pick(c.random, c.cluster.shards))
	}
	return c.group.master()
}

func (c *chaos) chance(outOf int) bool { return c.random.IntN(outOf) == 0 }

func (c *chaos) upTo(limit time.Duration) time.Duration {
	return time.Duration(c.random.Int64N(int64(limit)))
}

// pause ends before a failover, around one, or after it.
func (c *chaos) pause() {
	downAfter := c.layout.downAfter
	time.Sleep(pick(c.random, []time.Duration{c.upTo(downAfter), downAfter + c.upTo(downAfter/3), downAfter + c.upTo(3*time.Second)}))
}

// server picks the master as often as any other.
func (c *chaos) server() *machine {
	other, wantsMaster := pick(c.random, c.servers), c.chance(2)
	if wantsMaster {
		return cmp.Or(c.master(), other)
	}
	return other
}

func (c *chaos) machine() *machine {
	if c.cluster != nil {
		return c.server()
	}
	sentinel, server := pick(c.random, c.sentinels), c.server()
	if c.chance(4) {
		return sentinel
	}
	return server
}

// subset picks one machine, several, all servers or everything.
func (c *chaos) subset() []*machine {
	switch c.random.IntN(6) {
	case 0:
		return c.machines()
	case 1:
		return c.servers
	case 2, 3:
		return slices.DeleteFunc(c.machines(), func(*machine) bool { return c.chance(2) })
	default:
		return []*machine{c.machine()}
	}
}

// recover ends the faults of the network and the disks, and boots what is down in any order.
func (c *chaos) recover() {
	c.mend()
	machines := c.machines()
	c.random.Shuffle(len(machines), func(i, j int) { machines[i], machines[j] = machines[j], machines[i] })
	for _, m := range machines {
		late, delay := c.chance(4), c.upTo(3*c.layout.downAfter)
		if late && !m.running() {
			time.Sleep(delay)
		}
		c.boot(m)
	}
}

// boot starts a machine, now and then with a disk that makes loading slow.
func (c *chaos) boot(m *machine) {
	slow, delay := c.chance(4), c.upTo(400*time.Millisecond)
	if slow && !m.sentinel && !m.running() {
		m.setHealth(simdisk.Health{ReadDelay: delay})
	}
	m.start()
}
