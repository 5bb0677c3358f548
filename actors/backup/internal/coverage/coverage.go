// Package coverage decides, without reading anything, which shard's backups each slot of a cluster
// is restored from.
//
// Every shard is seen at the same time by its own clock, and only as far as its backups go. So a
// slot may be claimed by two shards, or by none. It gets exactly one holder, or is missing. A slot
// that was moving key by key also has a sharer, whose keys count unless the holder has them too.
package coverage

import (
	"cmp"
	"maps"
	"slices"

	"github.com/understudy-db/understudy/actors/internal/ledger"
	"github.com/understudy-db/understudy/actors/internal/slots"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// ClockSkewUs is how far the clocks of two nodes may differ.
const ClockSkewUs = 10_000_000

// Shard is what one shard's backups say. Times are Unix times.
type Shard struct {
	// BornUs is the time of its first backup, SnapshotUs of the one to start from, and EndUs of the
	// last thing known of it by the target.
	BornUs, SnapshotUs, EndUs int64
	// Blank says that it never had a key, Logged that it has a log, and GoesOn that this passes the target.
	Blank, Logged, GoesOn bool
	// Ledger is the last by the target, or nil if the backups record no slots.
	Ledger *pb.SlotLedger
	// Past is what it has owned, oldest first.
	Past []Holding
	// DeletedUs is when a key last left each slot, while some slot was marked as migrating.
	DeletedUs map[uint32]int64

	// What it comes to own, and to import key by key, just after the target.
	willOwn, willImport slots.Ranges
}

// Holding is the slots that a shard owned at some time.
type Holding struct {
	TimeUs int64
	Slots  slots.Ranges
}

// Enter takes the next ledger of the shard's log.
func (s *Shard) Enter(next *pb.SlotLedger, timeUs int64) {
	if s.GoesOn {
		s.willOwn, s.willImport = s.willOwn.Union(next.Owned), s.willImport.Union(marked(next.Importing))
		return
	}
	s.Ledger = next
	s.Past = append(s.Past, Holding{timeUs, next.Owned})
}

func (s *Shard) owned() slots.Ranges { return s.Ledger.GetOwned() }

func (s *Shard) leaving() slots.Ranges {
	return marked(s.Ledger.GetMigrating()).Union(ledger.At(s.Ledger, ledger.Exporting))
}

// ownedSince returns the slots that the shard has had without a break since a time or before.
func (s *Shard) ownedSince(timeUs int64) slots.Ranges {
	kept := s.owned()
	for _, then := range slices.Backward(s.Past) {
		kept = kept.Intersect(then.Slots)
		if then.TimeUs <= timeUs {
			return kept
		}
	}
	return nil
}

// justReleased returns the slots that the shard gave up shortly before its end.
func (s *Shard) justReleased() (released slots.Ranges) {
	for _, then := range slices.Backward(s.Past) {
		released = released.Union(then.Slots)
		if then.TimeUs < s.EndUs-ClockSkewUs {
			break
		}
	}
	return released.Minus(s.owned())
}

func marked(marks map[uint32]string) (set slots.Ranges) {
	for _, slot := range slices.Sorted(maps.Keys(marks)) {
		set = set.Extend(slot, slot)
	}
	return set
}

// Plan has a share for each shard.
type Plan struct {
	Shares []Share
	// Missing slots have no holder, and Unrecorded ones only shards that may have had them.
	// Doubtful ones may lack keys that were on their way.
	Missing, Unrecorded, Doubtful slots.Ranges
	Clashes                       []Clash
}

// Share is what to take from one shard.
type Share struct {
	Held, Shared slots.Ranges
	// Late are those of both whose keys may have arrived just after the target.
	Late slots.Ranges
	// PassedOver says why none of a shard is taken, if that might surprise.
	PassedOver string
}

// Used reports whether anything is taken.
func (s Share) Used() bool { return len(s.Held)+len(s.Shared) > 0 }

// Clash is two shards, by index, that had the same slots for longer than a move takes.
type Clash struct {
	First, Second int
	Slots         slots.Ranges
}

type resolver struct {
	shards []Shard
	Plan
	// live are the indexes of the shards that are not passed over, the one known furthest first.
	live []int
}

// Resolve makes the plan. With allowGaps, shards that seem to be of a former cluster fill in what is missing.
func Resolve(shards []Shard, allowGaps bool) Plan {
	r := &resolver{shards: shards, Plan: Plan{Shares: make([]Share, len(shards)), Missing: slots.Ranges{0, slots.Count - 1}}}
	for i := range shards {
		r.live = append(r.live, i)
	}
	slices.SortStableFunc(r.live, func(a, b int) int { return cmp.Compare(shards[b].EndUs, shards[a].EndUs) })
	for r.separateClusters(allowGaps) {
	}
	r.assignOwned()
	r.assignHandedOver()
	r.shareMigrating()
	r.assignUnrecorded()
	return r.Plan
}

// separateClusters finds the last shard that was replaced by one born after its end, as when a
// cluster is made anew beside its old backups. It keeps the new cluster, unless that has stayed empty.
func (r *resolver) separateClusters(allowGaps bool) (again bool) {
	for _, i := range r.live {
		old := &r.shards[i]
		isNew := func(s *Shard) bool { return s.BornUs > old.EndUs }
		heir := r.find(func(s *Shard) bool { return isNew(s) && overlap(old, s) })
		if heir == nil {
			continue
		}
		sameShard := heir.Ledger.Shard == old.Ledger.GetShard()
		switch {
		case sameShard && heir.Blank:
			r.passOver("its server came up empty", func(s *Shard) bool { return s == heir })
		case !old.Blank && r.find(func(s *Shard) bool { return isNew(s) && !s.Blank }) == nil:
			r.passOver("its cluster is a new one, and empty", isNew)
		case sameShard || old.Blank:
			r.passOver("later data has taken its place", func(s *Shard) bool { return s == old })
		case allowGaps:
			continue
		default:
			r.passOver("it ends before the cluster that has its slots now began", func(s *Shard) bool { return s.EndUs < heir.BornUs && !s.GoesOn && !isNew(s) || s == old })
		}
		return true
	}
	return false
}

// overlap takes a shard that has keys, and no record of its slots, to have any of them.
func overlap(old, heir *Shard) bool {
	if old.Ledger == nil {
		return !old.Blank && len(heir.owned()) > 0
	}
	return len(old.owned().Intersect(heir.owned())) > 0
}

func (r *resolver) find(fits func(*Shard) bool) *Shard {
	for _, i := range r.live {
		if fits(&r.shards[i]) {
			return &r.shards[i]
		}
	}
	return nil
}

func (r *resolver) passOver(why string, fits func(*Shard) bool) {
	r.live = slices.DeleteFunc(r.live, func(i int) bool {
		s := &r.shards[i]
		if fits(s) && (!s.Blank || len(s.owned()) > 0) {
			r.Shares[i].PassedOver = why
		}
		return fits(s)
	})
}

func (r *resolver) give(i int, set slots.Ranges) {
	set = set.Intersect(r.Missing)
	r.Shares[i].Held, r.Missing = r.Shares[i].Held.Union(set), r.Missing.Minus(set)
}

// assignOwned gives a slot that two shards own to the one that is known further, unless that was
// about to hand it to the other.
func (r *resolver) assignOwned() {
	for n, i := range r.live {
		s := &r.shards[i]
		kept := s.owned()
		for _, j := range r.live[n+1:] {
			other := &r.shards[j]
			contested := s.owned().Intersect(other.owned())
			if len(contested) == 0 {
				continue
			}
			// Otherwise its claim is from before an earlier move.
			current := other.GoesOn || other.EndUs >= s.EndUs-ClockSkewUs
			if current {
				kept = kept.Minus(contested.Intersect(s.leaving()).Minus(other.leaving()))
			}
			sinceUs := other.EndUs - ClockSkewUs
			lasting := s.ownedSince(sinceUs).Intersect(other.ownedSince(sinceUs)).Minus(s.leaving()).Minus(other.leaving())
			if len(lasting) > 0 {
				r.Clashes = append(r.Clashes, Clash{i, j, lasting})
			}
		}
		r.give(i, kept)
	}
}

// assignHandedOver covers the moments when a slot has left its giver and is not yet its taker's.
func (r *resolver) assignHandedOver() {
	var released slots.Ranges
	for _, i := range r.live {
		r.give(i, ledger.At(r.shards[i].Ledger, ledger.Given))
		released = released.Union(r.shards[i].justReleased())
	}
	for _, i := range r.live {
		late := r.shards[i].willOwn.Intersect(released).Intersect(r.Missing)
		r.give(i, late)
		r.Shares[i].Late = late
	}
}

// shareMigrating joins the two sides of each move that was going key by key.
func (r *resolver) shareMigrating() {
	var migrating slots.Ranges
	for _, i := range r.live {
		migrating = migrating.Union(marked(r.shards[i].Ledger.GetMigrating()).Intersect(r.Shares[i].Held))
	}
	for _, i := range r.live {
		s, share := &r.shards[i], &r.Shares[i]
		arriving := marked(s.Ledger.GetImporting()).Union(s.willImport.Intersect(migrating))
		share.Shared = arriving.Minus(share.Held).Minus(r.Missing)
		if s.GoesOn {
			share.Late = share.Late.Union(share.Shared.Intersect(migrating))
		}
	}
	for _, i := range r.live {
		for slot := range migrating.Intersect(r.Shares[i].Held).All() {
			if !slices.ContainsFunc(r.live, func(j int) bool { return r.Shares[j].Shared.Has(slot) && hasAll(&r.shards[j], &r.shards[i], slot) }) {
				r.Doubtful = r.Doubtful.Union(slots.Ranges{slot, slot})
			}
		}
	}
}

// hasAll reports whether the taker's backups reach the last time that a key may have left the giver.
func hasAll(taker, giver *Shard, slot uint32) bool {
	switch {
	case taker.GoesOn:
		return true
	case taker.Logged:
		return taker.EndUs >= giver.DeletedUs[slot]-ClockSkewUs
	}
	return taker.EndUs >= max(giver.SnapshotUs, giver.DeletedUs[slot])
}

// assignUnrecorded offers what is left to every shard that has keys and no ledger.
func (r *resolver) assignUnrecorded() {
	for _, i := range r.live {
		if r.shards[i].Ledger == nil && !r.shards[i].Blank {
			r.Shares[i].Held, r.Unrecorded = r.Missing, r.Missing
		}
	}
	r.Missing = r.Missing.Minus(r.Unrecorded)
}
