package moving

import (
	"slices"
	"time"

	"github.com/understudy-db/understudy/actors/internal/ledger"
	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/internal/slots"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
)

const (
	errHandingOver = redis.Error("TRYAGAIN The slot is being handed over to another master")
	errTargetGone  = redis.Error("CLUSTERDOWN The slot has been given to a shard that does not answer. " +
		"Bring that shard back, or if it is gone for good, CLUSTER FORGET its nodes here.")

	// Commands wait this long, beyond two node timeouts, for the target or its successor.
	handoverPatience = 10 * time.Second

	mayWrite = redis.Write | redis.MayReplicate
)

// guard holds back the commands that a move cannot let run just now.
type guard struct {
	// active is set while there is anything to check.
	active bool
	// held has the slots that this master may have lost, and heldSince when it last had none.
	held      slots.Ranges
	heldSince time.Duration
	postponed bool
}

func (m *Mover) updateGuard() {
	g := &m.guard
	held := m.hidden.Union(m.orders.GetDoubtful())
	if m.layout.Me != nil {
		held = held.Intersect(ledger.At(m.current, ledger.Given, ledger.Exporting).Union(m.layout.Me.Slots))
	}
	if !slices.Equal(held, g.held) {
		g.held, g.heldSince = held, m.e.Elapsed()
	}
	g.active = len(m.hidden)+len(held) > 0 || m.Moving()
	m.Release()
}

// Release has the commands that wait look again.
func (m *Mover) Release() {
	if m.guard.postponed {
		m.guard.postponed = false
		m.e.ResumePostponed()
	}
}

// Guards reports whether CheckSlot and CheckWhole have anything to look at.
func (m *Mover) Guards() bool { return m.guard.active }

// CheckSlot may hold back a command on a slot that this master owns on the bus.
func (m *Mover) CheckSlot(c *engine.Call, slot int) error {
	if m.e.Store.Hidden(slot) || m.guard.held.Has(uint32(slot)) {
		if m.overdue() {
			return errTargetGone
		}
		return m.postpone(c)
	}
	x := m.exports.of(slot)
	switch {
	case x == nil || c.Flags&mayWrite == 0:
		return nil
	case x.sealed:
		return m.postpone(c)
	case x.strained && c.Caller == nil:
		return m.postpone(c)
	}
	return nil
}

func (m *Mover) overdue() bool {
	patience := handoverPatience + 2*time.Duration(m.layout.View.TimeoutMs)*time.Millisecond
	return len(m.guard.held) > 0 && m.e.Elapsed()-m.guard.heldSince > patience
}

func (m *Mover) postpone(c *engine.Call) error {
	if c.Caller != nil {
		return errHandingOver
	}
	m.guard.postponed = true
	return engine.ErrPostpone
}

// CheckWhole may hold back a command that can reach slots without naming their keys.
func (m *Mover) CheckWhole(c *engine.Call, namesKeys bool) error {
	switch {
	case !m.leading:
	case flushes(c) && (m.handsOver() || m.holdsPromisedKeys()):
		return m.postpone(c)
	case !namesKeys && c.Flags&redis.Scripted != 0 && m.handsOver() && !m.overdue():
		return m.postpone(c)
	}
	return nil
}

func flushes(c *engine.Call) bool {
	isFlush := func(spec *engine.Spec) bool {
		name := spec.FullName
		return name == "flushall" || name == "flushdb" || name == "cluster|flushslot"
	}
	if c.Spec.FullName != "exec" {
		return isFlush(c.Spec)
	}
	queue, _ := c.Client.Queue()
	return slices.ContainsFunc(queue, func(queued engine.Queued) bool { return isFlush(queued.Spec) })
}

// handsOver reports whether slots are paused that this master still owns on the bus.
func (m *Mover) handsOver() bool {
	stillOwned := m.guard.held.Intersect(m.layout.Me.Slots)
	return len(stillOwned) > 0 || slices.ContainsFunc(m.exports.running, func(x *export) bool { return x.sealed })
}

// holdsPromisedKeys reports whether a source may have given slots whose keys are hidden here.
func (m *Mover) holdsPromisedKeys() bool {
	for _, move := range m.current.GetMoves() {
		in := m.imports.sessions[move.Id]
		inherited := in == nil && (move.Stage == ledger.Copied || move.Stage == ledger.Ready)
		if inherited || in != nil && in.sealed && move.Stage != ledger.Taken {
			return true
		}
	}
	return false
}
