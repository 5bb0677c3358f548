// Package moving is the keyspace's end of a shard's ledger of slots and of atomic moves. It enters
// the ledger in the stream, says when an entry has committed, sends and receives the keys of
// moving slots, and deletes those left behind. The cluster actor decides all of it.
//
// Which slots are hidden follows from the ledger in the stream alone, so it is the same on a
// replica and after a restart. An entry precedes every write that depends on it.
package moving

import (
	"fmt"
	"slices"

	"github.com/understudy-db/understudy/actors/internal/clusterview"
	"github.com/understudy-db/understudy/actors/internal/ledger"
	"github.com/understudy-db/understudy/actors/internal/slots"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command"
	"github.com/understudy-db/understudy/actors/keyspace/internal/commit"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	"github.com/understudy-db/understudy/actors/keyspace/internal/journal"
	"github.com/understudy-db/understudy/actors/keyspace/internal/script"
	"github.com/understudy-db/understudy/actors/keyspace/internal/stream"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// Parts is what moves need of the rest of the keyspace.
type Parts struct {
	Stream    *stream.Stream
	Journal   *journal.Journal
	Functions *script.Functions
	// Commits is nil without durability quorum.
	Commits *commit.Commits
}

// Mover is the ledger in force, and the moves under way.
type Mover struct {
	Parts
	e      *engine.Engine
	layout *clusterview.Layout

	// current is the stream's last entry, or nil.
	current *pb.SlotLedger
	hidden  slots.Ranges
	// basis changes whenever the ledger may have come from anywhere but the orders.
	basis            uint64
	started, leading bool
	// orders are the latest of this basis, and obeyed those whose ledger is in the stream.
	orders, obeyed *pb.MoveOrders
	// changed says that Status has news.
	changed bool

	barrier barrier
	trim    trim
	exports exports
	imports imports
	guard   guard
}

// Install makes the keyspace keep a ledger.
func Install(e *engine.Engine, layout *clusterview.Layout, parts Parts) *Mover {
	m := &Mover{Parts: parts, e: e, layout: layout, basis: 1}
	e.Ledger.Adopt = m.adopt
	m.trim.job = e.NewJob(m.trimSome)
	m.installBarrier()
	m.installExports()
	return m
}

// Start follows the first load.
func (m *Mover) Start() { m.started = true }

// Ledger returns the ledger in force, or nil.
func (m *Mover) Ledger() *pb.SlotLedger { return m.current }

func (m *Mover) db() *command.Database { return m.e.Databases()[0] }

func (m *Mover) leads() bool {
	return m.started && m.layout.View != nil && m.layout.Master == nil && !m.e.Mode.Replica && !m.e.Mode.Loading
}

// Unsettled reports that this is a master whose ledger the cluster actor has yet to take up.
func (m *Mover) Unsettled() bool { return m.orders == nil && m.leads() }

// adopt takes a ledger from a file or a master.
func (m *Mover) adopt(text string) {
	var next *pb.SlotLedger
	if text != "" {
		var err error
		next, err = ledger.Parse(text)
		if err != nil {
			m.e.Fatal(fmt.Errorf("can't tell which slots the data holds: %w", err))
			return
		}
	}
	m.rebase()
	m.install(next, text)
}

// rebase drops all that rests on the ledger as it was.
func (m *Mover) rebase() {
	m.basis++
	m.orders, m.obeyed, m.changed = nil, nil, true
	m.barrier.reset()
	m.followExports(nil)
	m.closeImports(func(string) bool { return true })
	m.updateGuard()
}

// install reports whether the entry counts as a write. That of a move does: data that lacks it is older.
func (m *Mover) install(next *pb.SlotLedger, text string) (isWrite bool) {
	isWrite = len(m.current.GetMoves())+len(next.GetMoves()) > 0
	if isWrite {
		m.e.Stats.Changes++
	}
	m.current, m.e.Ledger.Text, m.changed = next, text, true
	m.trim.left = slices.Clone(next.GetStale())
	m.hide(ledger.Hidden(next))
	m.updateGuard()
	return isWrite
}

func (m *Mover) hide(set slots.Ranges) {
	if slices.Equal(set, m.hidden) {
		return
	}
	m.hidden = set
	m.e.Store.Hide(flagsOf(set))
}

// flagsOf returns a flag for each slot, or nil for no slots.
func flagsOf(set slots.Ranges) []bool {
	if len(set) == 0 {
		return nil
	}
	flags := make([]bool, slots.Count)
	for slot := range set.All() {
		flags[slot] = true
	}
	return flags
}

// Order takes a view's orders. Obey carries them out.
func (m *Mover) Order(orders *pb.MoveOrders) {
	m.noteRole()
	if m.leading && orders.GetBasis() == m.basis && orders != m.orders {
		m.orders = orders
		m.updateGuard()
	}
}

func (m *Mover) noteRole() {
	leads := m.leads()
	if leads == m.leading {
		return
	}
	m.leading, m.changed = leads, true
	if !leads {
		m.rebase()
	}
}

// Due reports whether there are orders to obey.
func (m *Mover) Due() bool { return m.orders != m.obeyed }

// Obey enters the ordered ledger, unless writes are paused, and starts and stops what goes with it.
// It must not run in the middle of another's command.
func (m *Mover) Obey() {
	if !m.Due() || !m.leads() {
		return
	}
	next := m.orders.Ledger
	if next != nil && next.Revision != m.current.GetRevision() {
		if !m.mayWrite() {
			return
		}
		m.enter(next)
	}
	m.obeyed = m.orders
	m.followExports(m.orders.Exports)
	m.closeImports(func(id string) bool { return m.stageOf(id) == pb.MoveStage_MOVE_STAGE_UNSPECIFIED })
	m.updateGuard()
}

func (m *Mover) mayWrite() bool { return m.e.MayDeleteUnasked() && m.Commits.Leads() }

func (m *Mover) enter(next *pb.SlotLedger) {
	m.clearFor(next)
	text := ledger.Format(next)
	m.e.Propagate(engine.AnyDB, command.ToAll, ledger.Command(text)...)
	if m.install(next, text) {
		m.e.Effects.Written = m.e.Effects.Stream.Offset
	}
}

func (m *Mover) stageOf(id string) pb.MoveStage { return m.entryOf(id).GetStage() }

func (m *Mover) entryOf(id string) *pb.SlotMove {
	for _, move := range m.current.GetMoves() {
		if move.Id == id {
			return move
		}
	}
	return nil
}

// Keeps reports whether a move has a say in a slot's keys, so that they are not deleted as strays.
func (m *Mover) Keeps(slot uint32) bool {
	for _, l := range []*pb.SlotLedger{m.current, m.orders.GetLedger()} {
		for _, move := range l.GetMoves() {
			if slots.Ranges(move.Slots).Has(slot) {
				return true
			}
		}
		if slots.Ranges(l.GetStale()).Has(slot) {
			return true
		}
	}
	return false
}

// Moving reports whether an atomic move is under way.
func (m *Mover) Moving() bool {
	return len(m.current.GetMoves())+len(m.orders.GetLedger().GetMoves()) > 0
}

// DataReplaced ends the moves whose keys a flush has just deleted.
func (m *Mover) DataReplaced() {
	const reason = "the data was flushed; start the move again"
	for _, x := range m.exports.running {
		m.failExport(x, reason)
	}
	for _, move := range m.current.GetMoves() {
		in := m.imports.sessions[move.Id]
		if in != nil {
			m.failImport(in, reason)
		}
	}
}

// EndMessage notes what the message has done, and reports whether Status has news.
func (m *Mover) EndMessage() (news bool) {
	m.noteRole()
	if m.leading && m.current != nil && !m.e.Suspended() {
		m.tendBarrier()
		m.tendTrim()
		m.tendExports()
	}
	return m.changed
}

// Waits reports whether orders that had to wait could be obeyed now.
func (m *Mover) Waits() bool { return m.Due() && m.leading && !m.e.Suspended() && m.mayWrite() }

// Status is the keyspace's word on the ledger and the moves.
func (m *Mover) Status() *pb.LedgerStatus {
	m.noteRole()
	m.changed = false
	status := &pb.LedgerStatus{Ledger: m.current, Trimmed: len(m.trim.left) == 0}
	if !m.leading {
		return status
	}
	status.Basis = m.basis
	status.Committed, status.Safe, status.Unsafe = m.barrier.committed, m.barrier.safe, m.barrier.unsafe
	for _, x := range m.exports.running {
		status.Moves = append(status.Moves, &pb.MoveProgress{Id: x.order.Id, Sealed: x.sealed, Error: x.failure})
	}
	for _, move := range m.current.GetMoves() {
		in := m.imports.sessions[move.Id]
		if in != nil {
			status.Moves = append(status.Moves, &pb.MoveProgress{Id: move.Id, Copied: in.copied, Sealed: in.sealed, Error: in.failure})
		}
	}
	return status
}
