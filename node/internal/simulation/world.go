// Package simulation runs whole groups of servers and sentinels, and whole clusters, in one process, as they ship, with
// only the clock (testing/synctest), the network (simnet) and the disks (simdisk) replaced.
// Only tests import it.
//
// A run is a story, random or scripted, told from one goroutine while clients keep writing. It ends
// with all faults healed, and must then meet the invariants in check.go and settle.go.
//
// A seed fixes the layout, the faults and the nodes' ids. It does not fix the order in which
// goroutines run within one instant, so a rare failure may take several replays.
package simulation

import (
	"io"
	"log/slog"
	"math/rand/v2"
	"net/netip"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/cryptotest"
	"testing/synctest"
	"time"

	"github.com/understudy-db/understudy/actors"
	"github.com/understudy-db/understudy/node/internal/simulation/simnet"
	"github.com/understudy-db/understudy/proto/conf"
)

// Launcher wires a node as the binary does, but for the system that newSystem makes.
type Launcher func(config *conf.Config, sentinel bool, log io.Writer, newSystem func(*slog.Logger) *actors.System) (Node, error)

// Node is a node that has been wired.
type Node interface {
	// Run starts the node, and returns why it stopped.
	Run() error
	// Terminate does what SIGTERM does.
	Terminate()
	// Abort stops its actors.
	Abort()
}

// Story is what happens in a run.
type Story struct {
	Name string
	tell func(*world)
}

// Outcome is how a run went.
type Outcome struct {
	// Violations is empty if the run passed.
	Violations []string
	// Commands are those that the operator had to run.
	Commands []string
	// Log merges the faults and the logs of all nodes.
	Log string
	// Counts says how often each thing of note happened.
	Counts map[string]int
}

// world is the machines of one run.
type world struct {
	launch  Launcher
	seed    uint64
	network *simnet.Network
	journal *journal
	// root is a real directory. It holds the config files, which package conf reads and rewrites.
	root string
	// dir is the dir directive of all nodes. It exists on the real disk, and must stay empty there.
	dir string

	machines    []*machine
	groups      []*group
	operator    *simnet.Stack
	lastAddress netip.Addr
	lastWrite   atomic.Int64
	streams     uint64
	background  sync.WaitGroup
}

// storyEnded is the panic with which a story gives up.
type storyEnded struct{}

// Run tells a story. The test must not be parallel, since the seed goes into crypto/rand.
func Run(t *testing.T, launch Launcher, story Story, seed uint64) (outcome Outcome) {
	// The first system makes a channel that all share, and that must belong to no bubble.
	actors.NewSystem(nil, nil)
	enlargeStacks()
	cryptotest.SetGlobalRandom(t, seed)
	w := &world{launch: launch, seed: seed, root: scratchDirectory(t), lastAddress: netip.MustParseAddr("192.0.2.0")}
	w.dir = filepath.Join(w.root, "data")
	defer os.RemoveAll(w.root)
	defer func() {
		// synctest panics if goroutines are left behind.
		reason := recover()
		if reason != nil {
			w.journal.violationf("the run did not end cleanly: %v\n%s", reason, leftBehind())
		}
		outcome = w.journal.outcome(w.root)
	}()
	synctest.Test(t, func(*testing.T) { w.run(story) })
	return outcome
}

// enlargeStacks parks a goroutine with a deep stack. New ones then start with more, since Go goes by
// the average, and growing a stack at each wake-up of an actor is a fifth of a run's time otherwise.
var enlargeStacks = sync.OnceFunc(func() {
	const frames = 96
	go descend(frames)
})

func descend(frames int) byte {
	var frame [32 << 10]byte
	if frames == 0 {
		select {}
	}
	frame[frames] = descend(frames - 1)
	return frame[frames/2]
}

// scratchDirectory prefers memory, since config files are synced at every rewrite.
func scratchDirectory(t *testing.T) string {
	root, err := os.MkdirTemp("/dev/shm", "understudy-simulation-")
	if err != nil {
		root = t.TempDir()
	}
	root, err = filepath.EvalSymlinks(root)
	if err != nil {
		t.Fatal(err)
	}
	return root
}

// leftBehind returns the stacks of the goroutines in bubbles.
func leftBehind() string {
	all := make([]byte, 1<<20)
	stacks := strings.Split(string(all[:runtime.Stack(all, true)]), "\n\n")
	stacks = slices.DeleteFunc(stacks, func(stack string) bool { return !strings.Contains(stack, "synctest bubble") })
	return strings.Join(stacks, "\n\n")
}

func (w *world) run(story Story) {
	w.journal = newJournal()
	w.network = simnet.New(w.newRandom())
	w.operator = w.addHost("operator").NewStack()
	defer w.end()
	defer func() {
		reason := recover()
		if reason != nil && reason != (storyEnded{}) {
			panic(reason)
		}
	}()
	w.must(os.Mkdir(w.dir, 0o700))
	story.tell(w)
}

func (w *world) end() {
	w.journal.close()
	for _, g := range w.groups {
		g.stopClients()
	}
	for _, m := range w.machines {
		m.cutPower()
	}
	w.operator.Close()
	w.background.Wait()
	// Dials and timeouts that were under way run out.
	time.Sleep(2 * time.Minute)
	strays, _ := os.ReadDir(w.dir)
	for _, stray := range strays {
		w.journal.violationf("a node wrote %s on the real disk, not on its system's", stray.Name())
	}
}

// newRandom returns another stream of the seed. Each user has its own, so that what one draws does
// not depend on how far another has run.
func (w *world) newRandom() *rand.Rand {
	w.streams++
	return rand.New(rand.NewPCG(w.seed, w.streams))
}

func (w *world) newAddress() netip.Addr {
	w.lastAddress = w.lastAddress.Next()
	return w.lastAddress
}

func (w *world) addHost(name string) *simnet.Host {
	host := w.network.AddHost(name)
	host.PowerOn(w.newAddress())
	return host
}

// failf records a violation and ends the story.
func (w *world) failf(format string, arguments ...any) {
	w.journal.violationf(format, arguments...)
	panic(storyEnded{})
}

func (w *world) must(err error) {
	if err != nil {
		w.failf("%v", err)
	}
}

// within reports whether a condition comes true in time.
func within(limit time.Duration, holds func() bool) bool {
	deadline := time.Now().Add(limit)
	for pause := 50 * time.Millisecond; !holds(); pause = min(2*pause, time.Second) {
		if time.Now().After(deadline) {
			return false
		}
		time.Sleep(pause)
	}
	return true
}

// await ends the story unless a condition comes true in time.
func (w *world) await(limit time.Duration, what string, holds func() bool) {
	if !within(limit, holds) {
		w.failf("waited %v in vain until %s", limit, what)
	}
}

// partition cuts some hosts off from others, both ways.
func (w *world) partition(side, others []*simnet.Host) {
	w.journal.notef("%v are cut off from %v", side, others)
	for _, inside := range side {
		for _, outside := range others {
			w.network.Cut(inside, outside)
			w.network.Cut(outside, inside)
		}
	}
}
