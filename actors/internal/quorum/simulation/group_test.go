package simulation

import (
	"errors"
	"fmt"
	"slices"

	"github.com/understudy-db/understudy/actors/internal/quorum"
	"github.com/understudy-db/understudy/actors/internal/sim"
)

var (
	errLost        = errors.New("a write that a client was shown is lost")
	errResurrected = errors.New("a discarded write came back")
	errStale       = errors.New("a read missed an acknowledged write")
	errTwoMasters  = errors.New("an epoch has two masters")
	errStuck       = errors.New("the healed group does not serve")
)

// flaw is a rule that a run leaves out, to show that the checks can fail.
type flaw int

const (
	noFlaw flaw = iota
	noFencing
	noSyncing
	noLeaseWait
	noSettling
	noMark
)

// write stands for the dataset that it and all the writes before it have made.
type write struct {
	before        *write
	number        int
	epoch, offset int64
}

func (w *write) count() int {
	if w == nil {
		return 0
	}
	return w.number
}

type operation struct {
	writes bool
	// due is how many writes clients had been shown when it began.
	due           int
	saw           *write
	epoch, offset int64
}

var diskSpeeds = []int64{2, 30, 300}

type counts struct{ replies, epochs, voterChanges, lostTails, lostDisks, cutLogs, outbid int }

type group struct {
	*sim.World
	network  *sim.Network
	flaw     flaw
	servers  []*server
	electors []*elector
	client   *sim.Process
	lastID   int

	// shown is the one history that clients know of, and shownEpoch the latest epoch to have answered.
	shown      []*write
	shownEpoch int64
	masters    map[string]string
	count      *counts
	failure    error
}

func newGroup(seed uint64, flaw flaw, count *counts) *group {
	g := &group{World: sim.NewWorld(seed), flaw: flaw, masters: map[string]string{}, count: count}
	g.network, g.client = g.NewNetwork(), g.NewProcess()
	for i := range g.Between(3, 5) {
		s := &server{Process: g.NewProcess(), g: g, rate: g.Between(960, 1040), diskMs: pick(g, diskSpeeds)}
		g.servers = append(g.servers, s)
		if i > 0 {
			s.pointedAt = g.servers[0]
		}
		s.start()
	}
	return g
}

func (g *group) startElectors() {
	for range g.Between(2, 3) {
		e := &elector{Process: g.NewProcess(), g: g, contentAt: g.Now()}
		g.electors = append(g.electors, e)
		e.look()
	}
}

func (g *group) newID() string {
	g.lastID++
	return fmt.Sprintf("%0*x", quorum.IDLength, g.lastID)
}

func (g *group) fail(kind error, format string, args ...any) {
	if g.failure == nil {
		g.failure = fmt.Errorf("%w: %s", kind, fmt.Sprintf(format, args...))
	}
}

func (g *group) noteEntry(entry quorum.Entry) {
	epoch := fmt.Sprint(entry.Group, "/", entry.Epoch)
	switch master, known := g.masters[epoch]; {
	case !known:
		g.masters[epoch] = entry.Master()
		g.count.epochs++
	case master == entry.Master():
		g.count.voterChanges++
	default:
		g.fail(errTwoMasters, "%s has %s and %s", epoch, master, entry.Master())
	}
}

// load sends each operation to every server that takes itself for the master. Partitions do not
// stop it, since a deposed master's clients are the ones at risk.
func (g *group) load() {
	g.After(g.Between(1, 120), g.load)
	for _, s := range g.servers {
		op := (operation{writes: g.Chance(0.6) && g.Now() > s.onlyReadsUntil, due: len(g.shown)})
		if s.pointedAt == nil {
			g.network.Send(g.client, s.Process, func() { s.execute(op) })
		}
	}
}

// reply checks what a client is told against all that clients have been told.
func (g *group) reply(op operation) {
	g.count.replies++
	var fresh []*write
	w := op.saw
	for ; w.count() > len(g.shown); w = w.before {
		fresh = append(fresh, w)
	}
	slices.Reverse(fresh)
	switch {
	case w != nil && g.shown[w.number-1] != w:
		g.fail(errLost, "epoch %d has another write %d than epoch %d showed", op.epoch, w.number, g.shown[w.number-1].epoch)
	case op.saw.count() < op.due && op.epoch >= g.shown[op.due-1].epoch:
		g.fail(errLost, "epoch %d has %d of %d writes", op.epoch, op.saw.count(), op.due)
	case op.saw.count() < op.due:
		g.fail(errStale, "epoch %d showed %d of %d writes", op.epoch, op.saw.count(), op.due)
	case len(fresh) > 0 && fresh[0].epoch < g.shownEpoch:
		g.fail(errResurrected, "write %d is of epoch %d, and epoch %d was without it", fresh[0].number, fresh[0].epoch, g.shownEpoch)
	}
	g.shown, g.shownEpoch = append(g.shown, fresh...), max(g.shownEpoch, op.epoch)
}

func (g *group) describe() (text string) {
	for i, s := range g.servers {
		text += fmt.Sprintf("\nserver %d, pointed at %d: %v", i, slices.Index(g.servers, s.pointedAt), s.node.Status(s.now()))
	}
	return text
}

func (g *group) master() *server {
	at := slices.IndexFunc(g.servers, (*server).serving)
	if at >= 0 {
		return g.servers[at]
	}
	return nil
}
