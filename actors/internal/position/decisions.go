package position

import (
	"fmt"
	"slices"
)

// Outranks reports whether the other's data wins over mine: a master that has restarted gives way
// to it, and an election or a launcher prefers it. Of two that have diverged within an epoch the
// one with the higher offset wins, so a replica that was away for a week does not undo that week.
func Outranks(other, mine Position) bool {
	c := Compare(mine, other)
	switch c.Verdict {
	case Later, Ahead:
		return true
	case Diverged:
		return other.Offset > mine.Offset
	}
	return Compare(other, mine).Verdict == Unsynced
}

// Unpromotable returns why a server must not be promoted unasked in a group whose furthest known
// position is given, or nothing. One that is merely behind may be.
func Unpromotable(candidate Report, furthest Position) string {
	if candidate.Halted {
		return "it has met a write that it cannot apply"
	}
	if candidate.Lineage == "" && candidate.Epoch == 0 && len(candidate.Branches) == 0 && candidate.Empty {
		return "it has not finished a first sync"
	}
	switch Compare(furthest, candidate.Position).Verdict {
	case Unsynced:
		return "it has not finished a first sync"
	case Foreign:
		return "it holds data of another lineage"
	case Earlier:
		return fmt.Sprintf("its data is of epoch %d, and the group has reached epoch %d", candidate.Epoch, furthest.Epoch)
	}
	return ""
}

// Trust says who chose a replica's master.
type Trust int

// The kinds of trust.
const (
	// Automatic is a sentinel, a cluster, or a reconnection.
	Automatic Trust = iota
	// Configured is the config file of a server whose data was never replicated.
	Configured
	// Explicit is an operator, who accepts the loss.
	Explicit
)

// Offer is a master as a replica meets it.
type Offer struct {
	Own, Master Report
	Trust       Trust
	// LastMaster is the node that the data was last synced from.
	LastMaster string
	NowMs      int64
}

// Answer is what the replica does.
type Answer struct {
	Comparison
	// Refusal says why it does not sync. Otherwise it does, and if LacksMine it first keeps its writes.
	Refusal string
}

// Consider decides whether a replica takes a master's data.
func Consider(o Offer) Answer {
	c := Compare(o.Own.Position, o.Master.Position)
	if o.Trust == Explicit || !c.LacksMine || o.Master.gaveUp(o.Own.Position) {
		return Answer{Comparison: c}
	}
	return Answer{Comparison: c, Refusal: objection(o, c)}
}

func objection(o Offer, c Comparison) string {
	switch {
	case c.Verdict == Unknown || c.Verdict == Unsynced || c.Verdict == Foreign:
		return guess(o, c)
	case o.Master.Elected:
		// A majority has vouched that it has every acknowledged write.
		return ""
	case o.Own.Restored && o.Own.Watched && !restoredSince(o.Master.Epoch, o.Own.Epoch):
		// A handover may have made a replica of the server that the operator meant to lead.
		return "the data held here was restored from a backup"
	case c.Verdict == Earlier:
		return fmt.Sprintf("the master's data is of epoch %d, and the data held here is of epoch %d", o.Master.Epoch, o.Own.Epoch)
	case o.Own.Watched && Outranks(o.Own.Position, o.Master.Position):
		return "the master lacks writes that are held here, and no failover has given it the right to"
	}
	return ""
}

// gaveUp reports whether the server once held that data, and has let it go for its master's. Its
// own replicas then do the same.
func (r Report) gaveUp(data Position) bool {
	return slices.Contains(r.Former, data.Lineage) || slices.Contains(r.Former, data.Head())
}
