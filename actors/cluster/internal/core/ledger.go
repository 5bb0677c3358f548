package core

import (
	"maps"
	"slices"

	"github.com/understudy-db/understudy/actors/cluster/internal/moves"
	"github.com/understudy-db/understudy/actors/internal/ledger"
	"github.com/understudy-db/understudy/actors/internal/slots"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// A master enters every change of its slots and marks in its shard's ledger, and its record names
// the revision that did so. A successor has the last record that it heard, and the ledger of the
// data that it holds. Whichever is later says what it owns, and the ledger says what is moving.

// bookkeeping is the core's side of the ledger.
type bookkeeping struct {
	book *moves.Book
	// entered is the own slots as of the record's ledger revision.
	entered slots.Ranges
	// succession lasts from a promotion until the keyspace has said where its stream ended.
	succession *succession
	// readers is the replicas that the ledger has been entered for.
	readers []*node
	// emptiedBy is the master that has just been given this shard's last slot.
	emptiedBy *node
	// emptyingFor has taken the last slot by key, and is followed once no keys are left here.
	emptyingFor *node
}

// succession is what a new master takes its predecessor to have owned, and as of which revision.
type succession struct {
	slots    slots.Ranges
	revision uint64
}

// inheritLedger corrects what a replica is about to inherit by its ledger.
func (c *Core) inheritLedger(master *node) {
	if master.isMaster() && master.LedgerRevision == 0 && master.Voter == nil {
		// Its release kept no ledger, so any that is here is outdated.
		return
	}
	c.succession = &succession{master.Slots, master.LedgerRevision}
	if !master.isMaster() && !c.config.Quorum {
		// Nothing says how old the ledger is, so it takes no slot from another shard.
		c.succession.slots = moveHost{c}.SlotsOutside(c.me.ShardId)
	}
	c.edit(func(own *pb.ClusterNode) {
		own.LedgerRevision, own.LedgerFloor = master.LedgerRevision, master.LedgerFloor
		own.Moving, own.Importing = master.Moving, master.Importing
	})
	c.followLedger(c.local.status.Slots.GetLedger())
}

// followLedger takes the marks of a ledger, and its slots if it is later than what is known. Finish
// with adoptOwners.
func (c *Core) followLedger(found *pb.SlotLedger) {
	known := c.succession
	if found.GetShard() != c.me.ShardId {
		return
	}
	c.migrating, c.importing = c.knownMarks(found.Migrating), c.knownMarks(found.Importing)
	c.out.Save = true
	// Slots that were given stay in the claim until the target's is heard, or they would have no owner.
	held := slots.Ranges(found.Owned).Union(ledger.At(found, ledger.Given))
	if found.Revision >= known.revision {
		for slot := range held.Minus(moveHost{c}.SlotsOutside(c.me.ShardId)).All() {
			c.owners[slot] = c.me
		}
	}
	if found.Revision <= known.revision {
		return
	}
	for slot := range known.slots.Minus(held).All() {
		if c.owners[slot] == c.me {
			c.owners[slot] = nil
		}
	}
	for slot := range slots.Ranges(found.Owned).Minus(known.slots).All() {
		c.owners[slot] = c.me
	}
	known.slots, known.revision = held, found.Revision
	c.edit(func(own *pb.ClusterNode) {
		own.LedgerRevision, own.ConfigEpoch = found.Revision, max(own.ConfigEpoch, found.ConfigEpoch)
	})
}

func (c *Core) knownMarks(marks map[uint32]string) map[uint32]string {
	known := make(map[uint32]string, len(marks))
	for slot, id := range marks {
		if c.nodes[id] != nil && id != c.me.Id {
			known[slot] = id
		}
	}
	return known
}

// slotsInMoves returns the slots that the keyspace's ledger leaves to atomic moves.
func (c *Core) slotsInMoves() slots.Ranges {
	found := c.local.status.Slots.GetLedger()
	if found.GetShard() != c.me.ShardId {
		return nil
	}
	return ledger.Moving(found)
}

// lacksMovedSlots reports whether this replica is from before slots that have moved into its shard.
func (c *Core) lacksMovedSlots(master *node) bool {
	found := c.local.status.Slots.GetLedger()
	return master.LedgerFloor > 0 && (found.GetShard() != master.ShardId || found.Revision < master.LedgerFloor)
}

// tendLedger keeps the ledger, the moves and the own record's account of both current.
func (c *Core) tendLedger() {
	c.followHeir()
	status := c.local.status.Slots
	if !c.me.isMaster() {
		c.closeBook()
		return
	}
	c.redirectMarks()
	c.defendTaken()
	if status.GetBasis() == 0 || !c.local.loaded {
		return
	}
	if status.Basis != c.book.Basis() {
		c.adoptLedger(status)
	}
	c.noteReaders()
	if c.book.Tend(c.now, status) || c.book.Busy() {
		c.out.Changed = true
	}
	c.describeLedger()
	if c.book.Busy() {
		c.wake(c.now + moves.RepeatMs)
	}
	c.followOnceEmpty()
	taker := c.emptiedBy
	c.emptiedBy = nil
	if taker != nil && c.config.AllowMigration && !c.config.Quorum {
		c.notice("This node has given away its last slot. It becomes a replica of %s.", taker.label())
		c.follow(taker, false)
		c.closeBook()
	}
}

func (c *Core) followOnceEmpty() {
	taker := c.emptyingFor
	switch {
	case taker == nil:
	case c.me.isVoter() || c.nodes[taker.Id] != taker || !taker.isMaster():
		c.emptyingFor = nil
	case !c.local.status.HasKeys && len(c.importing) == 0 && !c.me.Moving:
		c.emptiedBy, c.emptyingFor = taker, nil
	}
}

func (c *Core) closeBook() {
	c.succession, c.readers, c.entered, c.emptyingFor = nil, nil, nil, nil
	clear(c.taken)
	if c.book.Basis() != 0 {
		c.book.Resign(c.now, "this node is no longer a master")
		c.changed()
	}
	own := c.me
	if own.LedgerRevision != 0 || own.LedgerFloor != 0 || own.Moving || own.Importing {
		c.edit(func(own *pb.ClusterNode) {
			own.LedgerRevision, own.LedgerFloor, own.Moving, own.Importing = 0, 0, false, false
		})
	}
}

func (c *Core) adoptLedger(status *pb.LedgerStatus) {
	fileIsOlder := status.Ledger.GetConfigEpoch() > c.me.ConfigEpoch && c.me.LedgerRevision != 0
	promoted := c.succession != nil
	if !promoted && (fileIsOlder || c.config.Quorum) {
		c.succession = &succession{c.me.Slots, c.me.LedgerRevision}
	}
	if c.succession != nil {
		c.followLedger(status.Ledger)
		c.adoptOwners()
		c.unresolved, c.succession = true, nil
		c.resolve()
	}
	c.book.Adopt(c.now, status, max(c.me.LedgerRevision, c.me.LedgerFloor))
	moving := c.book.Moving()
	if promoted && status.Ledger.GetShard() == c.me.ShardId {
		// These left the shard in a part of the stream that this node has missed.
		departed := moveHost{c}.SlotsOutside(c.me.ShardId).Intersect(status.Ledger.Owned)
		c.book.Discard(departed.Minus(moving))
	}
	maps.DeleteFunc(c.migrating, func(slot uint32, _ string) bool { return c.owners[slot] != c.me || moving.Has(slot) })
	maps.DeleteFunc(c.importing, func(slot uint32, _ string) bool { return c.owners[slot] == c.me || moving.Has(slot) })
	c.entered, c.out.Save = nil, true
	c.changed()
}

// noteReaders has the ledger entered again for a replica that has been upgraded, and ignored it until then.
func (c *Core) noteReaders() {
	var readers []*node
	for _, n := range c.list {
		if n.MasterId == c.me.Id && n.KeepsLedger {
			readers = append(readers, n)
		}
	}
	isNew := func(n *node) bool { return !slices.Contains(c.readers, n) }
	if slices.ContainsFunc(readers, isNew) && c.book.Orders().GetLedger() != nil {
		c.book.Repeat()
	}
	c.readers = readers
}

func (c *Core) describeLedger() {
	revision := c.me.LedgerRevision
	if revision == 0 || !slices.Equal(c.entered, c.me.Slots) {
		revision, c.entered = c.book.Revision(), c.me.Slots
	}
	moving := len(c.book.Orders().GetLedger().GetMoves()) > 0
	importing := len(c.importing)+len(c.taken) > 0
	// The flag matters only to a master that may be left without slots, and would cost a broadcast for each slot.
	importing = importing && (!c.me.isVoter() || len(c.taken) >= c.me.owned.Len())
	if importing && !c.me.Importing {
		// Until the others have heard, they would not replace this master, and keys may arrive at once.
		c.announceAt = 0
	}
	if revision != c.me.LedgerRevision || moving != c.me.Moving || importing != c.me.Importing {
		c.edit(func(own *pb.ClusterNode) { own.LedgerRevision, own.Moving, own.Importing = revision, moving, importing })
	}
}
