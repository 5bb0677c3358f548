package simulation

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/understudy-db/understudy/node/internal/simulation/simdisk"
	"github.com/understudy-db/understudy/node/internal/simulation/simnet"
)

// fault is something that chaos may do. It lasts until the story next recovers.
type fault struct {
	name   string
	inject func(*chaos)
}

// faults are those of a group with sentinels.
var faults = append([]fault{{"commands", (*chaos).command}}, commonFaults...)

var commonFaults = []fault{
	{"crashes", func(c *chaos) { kill(c.subset()...) }},
	{"power cuts", func(c *chaos) { cutPower(c.subset()...) }},
	{"quick restarts", (*chaos).restartQuickly},
	{"shutdowns", (*chaos).shutDown},
	{"crashes inside a failover", (*chaos).crashInsideFailover},
	{"crashes between disk operations", (*chaos).crashBetweenDiskOperations},
	{"lost disks", (*chaos).loseDisk},
	{"stale disks", (*chaos).rollDiskBack},
	{"cut logs", (*chaos).cutLog},
	{"slow and stalled disks", (*chaos).stallDisk},
	{"partitions", (*chaos).partition},
	{"isolated masters", (*chaos).isolateMaster},
	{"bad links", (*chaos).spoilLink},
	{"new addresses", (*chaos).move},
}

func (c *chaos) crash(m *machine) {
	if c.chance(2) {
		m.cutPower()
	} else {
		m.kill()
	}
}

func (c *chaos) restartQuickly() {
	m := c.server()
	c.crash(m)
	time.Sleep(c.upTo(c.layout.downAfter))
	c.boot(m)
}

func (c *chaos) shutDown() {
	m := c.machine()
	m.terminate(pick(c.random, []time.Duration{time.Second, 30 * time.Second}))
	if c.chance(2) {
		c.boot(m)
	}
}

// crashInsideFailover ends the node that logs some line soon after the master's death, and so finds
// the short steps that a random time would miss.
func (c *chaos) crashInsideFailover() {
	c.crash(cmp.Or(c.master(), c.servers[0]))
	select {
	case name := <-c.world.journal.trap(1 + c.random.IntN(50)):
		index := slices.IndexFunc(c.machines(), func(m *machine) bool { return m.name == name })
		c.crash(c.machines()[index])
	case <-time.After(3 * c.layout.downAfter):
	}
}

// crashBetweenDiskOperations makes a server change its files, and ends it partway.
func (c *chaos) crashBetweenDiskOperations() {
	m, cause := c.server(), c.random.IntN(3)
	sprung := m.disk.Trap(1 + c.random.IntN(16))
	switch cause {
	case 0:
		c.send(m.endpoint(), "BGREWRITEAOF")
	case 1:
		c.crash(cmp.Or(c.master(), m))
		c.boot(m)
	default:
		c.crash(m)
		c.boot(m)
	}
	select {
	case <-sprung:
	case <-time.After(2 * c.layout.downAfter):
	}
	c.crash(m)
}

// mayDamage keeps to what the promises assume: a majority of the voters keep their disks, and so
// does a majority of the sentinels.
func (c *chaos) mayDamage(m *machine) bool {
	peers, allowed := c.sentinels, 1
	if !m.sentinel {
		peers, allowed = c.servers, len(c.servers)
	}
	if !m.sentinel && c.quorum {
		voters := slices.DeleteFunc(slices.Clone(c.layout.servers), func(kind storage) bool { return kind != voter })
		allowed = (len(voters) - 1) / 2
	}
	if c.cluster != nil {
		peers, allowed = c.cluster.sharesFate(m), 1
	}
	for _, peer := range peers {
		if c.damaged[peer] {
			allowed--
		}
	}
	if allowed > 0 {
		c.damaged[m] = true
	}
	return allowed > 0
}

// mayLoseDisk spares a machine that would then have no way to its group: without names, a node is
// found by its address, or finds the others by what is on its disk.
func (c *chaos) mayLoseDisk(m *machine) bool {
	isStranded := c.moved[m] || m.sentinel && c.moved[c.servers[0]]
	return (c.layout.byName || !isStranded) && c.mayDamage(m)
}

func (c *chaos) loseDisk() {
	m, keepsConfig := c.machine(), c.chance(2)
	switch {
	case !c.mayLoseDisk(m):
		m.kill()
	case keepsConfig && c.cluster != nil:
		m.loseData()
	case keepsConfig && !m.sentinel:
		m.loseDisk()
	default:
		m.rebuild()
	}
	c.maybeBoot(m)
}

func (c *chaos) rollDiskBack() {
	m := c.server()
	if c.mayDamage(m) {
		m.rollBack(c.backups[m])
	}
	c.maybeBoot(m)
}

func (c *chaos) cutLog() {
	m, share := c.server(), c.random.Float64()
	if c.mayDamage(m) {
		m.cutLog(share)
	}
	c.maybeBoot(m)
}

func (c *chaos) maybeBoot(m *machine) {
	if c.chance(2) {
		c.boot(m)
	}
}

func (c *chaos) stallDisk() {
	c.server().setHealth(pick(c.random, []simdisk.Health{
		{SyncDelay: c.upTo(time.Second)}, {SyncsStall: true}, {SyncsStall: true, WritesStall: true},
	}))
	if c.chance(3) {
		time.Sleep(c.upTo(15 * time.Second))
	}
}

// partition splits the machines and the clients in two, both ways or one way.
func (c *chaos) partition() {
	var sides [2][]*simnet.Host
	for _, host := range c.hosts() {
		side := c.random.IntN(2)
		sides[side] = append(sides[side], host)
	}
	if !c.chance(4) {
		c.world.partition(sides[0], sides[1])
		return
	}
	// Each link is on its own, so that a third machine may reach both ends.
	for _, from := range sides[0] {
		for _, to := range sides[1] {
			if c.chance(2) {
				c.world.journal.notef("%v cannot send to %v", from, to)
				c.world.network.Cut(from, to)
			}
		}
	}
}

// isolateMaster leaves the master its clients, so that it takes writes which nobody else gets.
func (c *chaos) isolateMaster() {
	side := []*simnet.Host{cmp.Or(c.master(), c.servers[0]).host, pick(c.random, c.machines()).host}
	var others []*simnet.Host
	for _, m := range c.machines() {
		if !slices.Contains(side, m.host) {
			others = append(others, m.host)
		}
	}
	c.world.partition(side, others)
}

func (c *chaos) spoilLink() {
	const narrowBytesPerSecond = 50_000
	m, narrow := c.machine(), c.chance(2)
	if !narrow {
		m.setLink(simnet.Link{Delay: c.upTo(200 * time.Millisecond), PacketLoss: c.random.Float64() / 2})
		return
	}
	m.setLink(simnet.Link{BytesPerSecond: narrowBytesPerSecond})
	master, bytes := cmp.Or(c.master(), m), c.random.IntN(2*narrowBytesPerSecond)
	address := master.endpoint()
	c.world.journal.notef("a write of %d bytes goes to %s", bytes, master)
	write := func() { _ = c.tryWrite(address, bytes) } // the history has its result
	if c.cluster != nil {
		key := pick(c.random, c.cluster.keys())
		write = func() { _ = c.cluster.tryWrite(address, key, bytes) }
	}
	c.world.background.Go(write)
}

// move reboots a machine on a new address, or on that of another, which gets its old one or a new one.
func (c *chaos) move() {
	m, other := c.machine(), pick(c.random, c.machines())
	reuses, swaps := c.chance(2) && other != m, c.chance(2)
	if !c.layout.byName {
		// Without names, someone must stay where the others look.
		reuses = reuses && len(c.moved) == 0 && other.sentinel != m.sentinel
		if len(c.moved) > 0 && !c.moved[m] || len(c.damaged) > 0 {
			return
		}
	}
	address := c.world.newAddress()
	if reuses {
		vacated := address
		if swaps {
			vacated = m.address
		}
		address = other.address
		other.moveTo(vacated)
		c.moved[other] = true
	}
	m.moveTo(address)
	c.moved[m] = true
	c.maybeBoot(m)
}

func (c *chaos) command() {
	command := strings.Fields(pick(c.random, []string{
		"SENTINEL FAILOVER " + masterName, "SENTINEL FAILOVER " + masterName, "BGSAVE", "BGREWRITEAOF",
		"CLIENT KILL TYPE replica", fmt.Sprintf("DEBUG SLEEP %.1f", 3*c.random.Float64()),
	}))
	to := c.server()
	if command[0] == "SENTINEL" {
		to = pick(c.random, c.sentinels)
	}
	c.send(to.endpoint(), command...)
}
