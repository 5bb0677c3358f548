package simulation

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/understudy-db/understudy/node/internal/simulation/simnet"
	"github.com/understudy-db/understudy/proto/resp"
)

const (
	masterName    = "mymaster"
	sentinelCount = 3
)

// storage is how a server keeps its data, as directives.
type storage string

const (
	noFiles      storage = "save \"\""
	snapshotOnly storage = "save 3 1"
	rareSnapshot storage = "save 3600 1"
	logEverysec  storage = "save \"\"\nappendonly yes"
	logAlways    storage = "save \"\"\nappendonly yes\nappendfsync always"
	voter        storage = "save \"\"\nappendonly yes\ndurability quorum"
)

// layout describes a group to deploy.
type layout struct {
	// prefix starts its machines' names.
	prefix string
	// servers has an entry for each. The first is the master.
	servers []storage
	// byName makes the config files that "understudy join" writes, with names in place of addresses.
	byName    bool
	downAfter time.Duration
	// directives go to all servers.
	directives []string
}

// group is one master's servers, sentinels and clients.
type group struct {
	world              *world
	layout             layout
	quorum             bool
	servers, sentinels []*machine
	history            history
	// overridden says that the operator has run a command which accepts a loss.
	overridden bool

	clients     []*simnet.Host
	endClients  context.CancelFunc
	clientsDone sync.WaitGroup
}

// deploy makes the machines of a group, and starts none.
func (w *world) deploy(l layout) *group {
	l.downAfter = cmp.Or(l.downAfter, time.Second)
	w.journal.notef("a group with the servers %q, by name %v, down-after %v, and %q", l.servers, l.byName, l.downAfter, l.directives)
	g := &group{world: w, layout: l, quorum: l.servers[0] == voter, endClients: func() {}}
	for i, kind := range l.servers {
		m := w.addMachine(fmt.Sprintf("%sdb-%d", l.prefix, i), false)
		m.ledger.usesLog = strings.Contains(string(kind), "appendonly yes")
		m.ledger.isCache = kind == noFiles
		g.servers = append(g.servers, m)
		m.setConfig(g.serverConfig(m, kind))
	}
	for i := range sentinelCount {
		m := w.addMachine(fmt.Sprintf("%ssentinel-%d", l.prefix, i), true)
		g.sentinels = append(g.sentinels, m)
		m.setConfig(g.sentinelConfig(m))
	}
	w.groups = append(w.groups, g)
	return g
}

// form deploys a group, starts it, and waits until all its members know one another.
func (w *world) form(l layout) *group {
	g := w.deploy(l)
	g.form()
	return g
}

func (g *group) form() {
	start(g.servers...)
	g.world.await(formTime, "the replicas follow the first master", func() bool { return g.checkServers(g.servers[0]) == nil })
	start(g.sentinels...)
	g.world.await(formTime, "the group has formed", func() bool { return g.checkSettled() == nil })
}

func (m *machine) setConfig(lines []string) {
	common := []string{"port " + strconv.Itoa(m.port()), "bind 0.0.0.0", "protected-mode no", "gateway-loops 1", "dir " + m.world.dir}
	m.firstConfig = strings.Join(append(common, lines...), "\n") + "\n"
	m.config = m.firstConfig
}

func (g *group) hostOf(m *machine) string {
	if g.layout.byName {
		return m.name
	}
	return m.address.String()
}

func (g *group) serverConfig(m *machine, kind storage) []string {
	// Without compression, the ledger can read the writes' marks in RDB files.
	lines := append([]string{string(kind), "rdbcompression no", "enable-debug-command yes"}, g.layout.directives...)
	if g.layout.byName {
		lines = append(lines, "replica-announce-ip "+m.name)
	}
	if m != g.servers[0] {
		lines = append(lines, fmt.Sprintf("replicaof %s %d", g.hostOf(g.servers[0]), serverPort))
	}
	return lines
}

func (g *group) sentinelConfig(m *machine) (lines []string) {
	if g.layout.byName {
		lines = []string{"sentinel resolve-hostnames yes", "sentinel announce-hostnames yes", "sentinel announce-ip " + m.name}
	}
	return append(lines,
		fmt.Sprintf("sentinel monitor %s %s %d 2", masterName, g.hostOf(g.servers[0]), serverPort),
		fmt.Sprintf("sentinel down-after-milliseconds %s %d", masterName, g.layout.downAfter.Milliseconds()),
		fmt.Sprintf("sentinel failover-timeout %s %d", masterName, failoverTimeout.Milliseconds()),
	)
}

func (g *group) machines() []*machine { return slices.Concat(g.servers, g.sentinels) }

// hosts lists the machines and then the clients.
func (g *group) hosts() (hosts []*simnet.Host) {
	for _, m := range g.machines() {
		hosts = append(hosts, m.host)
	}
	return append(hosts, g.clients...)
}

func (g *group) startClients(count int, pause time.Duration) {
	ctx, cancel := context.WithCancel(context.Background())
	g.endClients = cancel
	for i := range count {
		host := g.world.addHost(fmt.Sprintf("%sclient-%d", g.layout.prefix, i))
		c := &client{group: g, stack: host.NewStack(), random: g.world.newRandom(), pause: pause}
		g.clients = append(g.clients, host)
		g.clientsDone.Go(func() { c.run(ctx) })
	}
}

func (g *group) stopClients() {
	g.endClients()
	g.clientsDone.Wait()
}

// serverAt returns the server of this group that an address leads to, or nil.
func (g *group) serverAt(address string) *machine {
	for _, m := range g.servers {
		if address == m.endpoint() || address == m.name+":"+strconv.Itoa(serverPort) {
			return m
		}
	}
	return nil
}

// master returns the server that the first sentinel to answer names, or nil.
func (g *group) master() *machine {
	for _, sentinel := range g.sentinels {
		if !sentinel.running() {
			continue
		}
		address, err := askForMaster(g.world.operator, sentinel.endpoint())
		if err == nil {
			return g.serverAt(address)
		}
	}
	return nil
}

// write makes writes on a server, and ends the story unless all are acknowledged.
func (g *group) write(on *machine, count, bytes int) {
	g.world.journal.notef("%d writes go to %s", count, on)
	connection, err := connect(g.world.operator, on.endpoint(), time.Minute)
	g.world.must(err)
	defer connection.Close()
	for range count {
		err = g.append(connection, listKey, bytes)
		if err != nil {
			g.world.failf("%s did not take a write: %v", on, err)
		}
	}
}

// tryWrite makes one write, which need not succeed.
func (g *group) tryWrite(address string, bytes int) error {
	connection, err := connect(g.world.operator, address, replyTimeout)
	if err != nil {
		return err
	}
	defer connection.Close()
	return g.append(connection, listKey, bytes)
}

// send runs a command without waiting for its reply, whatever that is.
func (g *group) send(address string, command ...string) {
	g.world.journal.notef("%s gets %s", address, strings.Join(command, " "))
	g.world.background.Go(func() { _, _ = ask(g.world.operator, address, command...) })
}

func (m *machine) ask(command ...string) (resp.Value, error) {
	return ask(m.world.operator, m.endpoint(), command...)
}

// do runs a command, and ends the story if it fails.
func (m *machine) do(command ...string) resp.Value {
	m.world.journal.notef("%s gets %s", m, strings.Join(command, " "))
	reply, err := m.ask(command...)
	m.world.must(err)
	return reply
}

// info returns the fields of a section of INFO, or none if the node does not answer.
func (m *machine) info(section string) map[string]string {
	reply, _ := m.ask("INFO", section)
	fields := map[string]string{}
	for entry := range strings.Lines(reply.Text) {
		name, value, _ := strings.Cut(strings.TrimSpace(entry), ":")
		fields[name] = value
	}
	return fields
}

// list returns the writes that a server holds, in order.
func (m *machine) list(key string) ([]int, error) {
	reply, err := m.ask("LRANGE", key, "0", "-1")
	writes := make([]int, len(reply.Items))
	for i, item := range reply.Items {
		writes[i] = writeOf(item.Text)
	}
	return writes, err
}

func start(machines ...*machine) {
	for _, m := range machines {
		m.start()
	}
}

func kill(machines ...*machine) {
	for _, m := range machines {
		m.kill()
	}
}

func cutPower(machines ...*machine) {
	for _, m := range machines {
		m.cutPower()
	}
}
