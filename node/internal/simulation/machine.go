package simulation

import (
	"fmt"
	"log/slog"
	"net/netip"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/understudy-db/understudy/actors"
	"github.com/understudy-db/understudy/node/internal/simulation/simdisk"
	"github.com/understudy-db/understudy/node/internal/simulation/simnet"
	"github.com/understudy-db/understudy/proto/conf"
)

const serverPort, sentinelPort = 6379, 26379

// machine runs one server or sentinel, a process at a time. Only the story's goroutine uses it.
type machine struct {
	world    *world
	name     string
	sentinel bool
	host     *simnet.Host
	address  netip.Addr
	disk     *simdisk.Disk
	health   simdisk.Health
	ledger   *ledger
	// firstConfig is the config file as it was deployed, and config as the last process left it.
	firstConfig, config string
	process             *process
	starts              int
}

// process is one run of a node. Once it has ended, what is left of it reaches neither the disk,
// the network nor the log.
type process struct {
	machine    *machine
	node       Node
	configFile string
	mount      *simdisk.Mount
	stack      *simnet.Stack
	endOnce    sync.Once
	ended      atomic.Bool
	// lastConfig may be read once it has ended.
	lastConfig string
	// mayFail says that the story has given it cause to exit with an error.
	mayFail atomic.Bool
}

func (w *world) addMachine(name string, sentinel bool) *machine {
	m := &machine{world: w, name: name, sentinel: sentinel, host: w.network.AddHost(name), address: w.newAddress(), ledger: newLedger(w.dir)}
	m.disk = simdisk.New(w.newRandom(), w.dir, m.ledger.note)
	m.host.PowerOn(m.address)
	w.machines = append(w.machines, m)
	return m
}

func (m *machine) String() string { return m.name }

func (m *machine) port() int {
	if m.sentinel {
		return sentinelPort
	}
	return serverPort
}

func (m *machine) endpoint() string { return m.address.String() + ":" + strconv.Itoa(m.port()) }

func (m *machine) running() bool { return m.process != nil && !m.process.ended.Load() }

// start boots the machine and starts its node with more directives, unless it runs already.
func (m *machine) start(directives ...string) {
	if m.running() {
		return
	}
	m.reap()
	w := m.world
	w.journal.notef("%s starts on %s %s", m, m.address, strings.Join(directives, ", "))
	m.host.PowerOn(m.address)
	m.starts++
	// Each process has its own file, which the last one's remains cannot rewrite.
	p := &process{machine: m, configFile: filepath.Join(w.root, fmt.Sprintf("%s.%d.conf", m, m.starts))}
	// A node without an AOF does not start unless it can write one.
	failing := m.health.Full || m.health.FailsIn != ""
	p.mayFail.Store(failing && m.lastLogFile(m.disk.Files()) == "")
	p.mount, p.stack = m.disk.Mount(), m.host.NewStack()
	w.must(os.WriteFile(p.configFile, []byte(m.config), 0o600))
	config, err := conf.Load(conf.Source{File: p.configFile, Arguments: directives, Sentinel: m.sentinel})
	w.must(err)
	p.node, err = w.launch(config, m.sentinel, p, p.newSystem)
	w.must(err)
	m.process = p
	w.background.Go(func() { p.exit(p.node.Run()) })
}

func (p *process) newSystem(log *slog.Logger) *actors.System {
	system := actors.NewSystem(log, p.exit)
	system.RunOn(p.mount, p.stack)
	return system
}

// Write takes a line of the node's log.
func (p *process) Write(text []byte) (int, error) {
	if !p.ended.Load() {
		p.machine.world.journal.logged(p.machine.name, string(text))
	}
	return len(text), nil
}

// exit is the node ending its own process.
func (p *process) exit(failure error) {
	p.end(func() {
		journal := p.machine.world.journal
		switch {
		case failure == nil:
			journal.notef("%s has exited", p.machine)
		case p.mayFail.Load() || lacksRoomForTornTail(failure):
			journal.notef("%s has failed: %v", p.machine, failure)
		default:
			journal.violationf("%s has failed: %v", p.machine, failure)
		}
	})
}

// lacksRoomForTornTail recognises a refusal to start, which keeps bytes that could otherwise only be dropped.
func lacksRoomForTornTail(failure error) bool {
	return strings.Contains(failure.Error(), "can't set the torn tail") && strings.Contains(failure.Error(), "Make room on the disk")
}

func (p *process) end(report func()) {
	p.endOnce.Do(func() {
		report()
		config, _ := os.ReadFile(p.configFile) // without it, the next start fails
		p.lastConfig = string(config)
		p.mount.Close()
		p.stack.Close()
		p.ended.Store(true)
		p.node.Abort()
	})
}

// reap takes over the config file of a process that has ended.
func (m *machine) reap() {
	if m.process != nil {
		m.config, m.process = m.process.lastConfig, nil
	}
}

// kill is SIGKILL: the peers hear of it, and the disk keeps all that was written.
func (m *machine) kill() {
	if m.process != nil {
		m.process.end(func() { m.world.journal.notef("%s is killed", m) })
	}
	m.reap()
}

// cutPower ends the process in silence, and loses what it has not synced.
func (m *machine) cutPower() {
	m.world.journal.notef("%s loses power", m)
	m.host.PowerOff()
	if m.process != nil {
		m.process.end(func() {})
	}
	m.kill()
	m.disk.CutPower()
}

// terminate sends SIGTERM and, as a supervisor would, SIGKILL when its patience ends.
func (m *machine) terminate(patience time.Duration) {
	if m.running() {
		m.world.journal.notef("%s gets SIGTERM", m)
		m.process.mayFail.Store(m.health.SyncsStall || m.health.Full || m.health.FailsIn != "")
		m.process.node.Terminate()
		within(patience, func() bool { return !m.running() })
	}
	m.kill()
}

// moveTo gives a machine another address for its next boot.
func (m *machine) moveTo(address netip.Addr) {
	m.cutPower()
	m.address = address
}

func (m *machine) setLink(link simnet.Link) {
	m.world.journal.notef("%s has the link %+v", m, link)
	m.host.SetLink(link)
}

func (m *machine) setHealth(health simdisk.Health) {
	m.world.journal.notef("%s has a disk with %+v", m, health)
	m.health = health
	m.disk.SetHealth(health)
}
