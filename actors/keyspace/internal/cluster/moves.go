package cluster

import (
	"strconv"

	"github.com/understudy-db/understudy/actors/internal/clusterview"
	"github.com/understudy-db/understudy/actors/internal/ledger"
	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/internal/slots"
	"github.com/understudy-db/understudy/actors/internal/tree"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// moveCommands are the subcommands of CLUSTER about atomic moves.
func (s *Cluster) moveCommands() []*engine.Spec {
	const changes = redis.Admin | redis.Stale | redis.NoAsyncLoading | redis.Suspends
	varies := []string{"nondeterministic_output"}
	return []*engine.Spec{
		{Name: "migrateslots", Arity: -4, Flags: changes, Run: s.migrateSlots, Since: "7.2.0",
			Syntax:  "SLOTSRANGE start-slot end-slot [start-slot end-slot ...] NODE node-id [SLOTSRANGE ...]",
			Summary: "Moves slots from this node to others, atomically."},
		{Name: "getslotmigrations", Arity: 2, Flags: redis.Admin | redis.Stale, Tips: varies, Run: s.getSlotMigrations, Since: "7.2.0",
			Summary: "Lists this node's atomic moves, newest first."},
		{Name: "cancelslotmigrations", Arity: 2, Flags: changes, Run: s.cancelSlotMigrations, Since: "7.2.0",
			Summary: "Calls off this node's atomic moves."},
		{Name: "migration", Arity: -4, Flags: changes, Tips: varies, Run: s.migration, Since: "7.2.0",
			Syntax:  "IMPORT start-slot end-slot [start-slot end-slot ...] | STATUS ALL|ID id | CANCEL ALL|ID id",
			Summary: "Moves slots to this node atomically, lists such moves, or calls them off."},
		{Name: "flushslot", Arity: -3, Flags: redis.Write | redis.Admin, Categories: redis.CatKeyspace, Since: "7.2.0",
			Run:    func(c *engine.Call) error { return s.mover.FlushSlot(c) },
			Syntax: "slot [ASYNC|SYNC]", Summary: "Deletes this node's keys in a slot."},
		{Name: "syncslots", Arity: -3, Flags: redis.Write | redis.DenyOOM | redis.Admin | redis.NoScript | redis.SkipMonitor | redis.SkipSlowlog, Since: "7.2.0",
			Run:    func(c *engine.Call) error { return s.mover.SyncSlots(c) },
			Syntax: "id DATA bytes|COPIED|END", Summary: "For the source of an atomic move: carries the keys to the target."},
	}
}

func (s *Cluster) trimSlotsCommand() *engine.Spec {
	return &engine.Spec{
		Name: "trimslots", Arity: -5, Flags: redis.Write, Categories: redis.CatDangerous, Since: "7.2.0",
		Run:    func(c *engine.Call) error { return s.mover.TrimSlots(c) },
		Syntax: "RANGES count start-slot end-slot [start-slot end-slot ...]", Summary: "Deletes the keys of slots that this node does not serve.",
	}
}

func (s *Cluster) migrateSlots(c *engine.Call) error {
	order, err := clusterview.ParseMigrateSlots(c.Base())
	if err == nil {
		_, err = s.carryOut(c, order)
	}
	if err == nil {
		c.OK()
	}
	return err
}

func (s *Cluster) getSlotMigrations(c *engine.Call) error {
	s.reportFor(c.Client).SlotMigrations(c.Base(), s.mover.Backlog)
	return nil
}

func (s *Cluster) cancelSlotMigrations(c *engine.Call) error {
	count, err := s.carryOut(c, &pb.ClusterCommand{Verb: pb.ClusterVerb_CLUSTER_VERB_CANCEL_MOVES})
	switch {
	case err != nil:
		return err
	case count == "0":
		return redis.Errorf("No migrations ongoing")
	}
	c.OK()
	return nil
}

func (s *Cluster) migration(c *engine.Call) error {
	order, err := clusterview.ParseMigration(c.Base())
	if err != nil {
		return err
	}
	if order.Verb == pb.ClusterVerb_CLUSTER_VERB_UNSPECIFIED {
		s.reportFor(c.Client).MigrationStatus(c.Base(), order.Move)
		return nil
	}
	status, err := s.carryOut(c, order)
	switch {
	case err != nil:
		return err
	case order.Verb == pb.ClusterVerb_CLUSTER_VERB_START_MOVES:
		c.BulkString(status)
	default:
		count, _ := strconv.Atoi(status) // the cluster actor wrote it
		c.Count(count)
	}
	return nil
}

// changesLedger reports whether a command's outcome is an entry of the ledger.
func changesLedger(spec *engine.Spec) bool {
	if spec.Parent == nil || spec.Parent.Name != "cluster" {
		return false
	}
	switch spec.Name {
	case "setslot", "addslots", "addslotsrange", "delslots", "delslotsrange", "flushslots", "migrateslots", "migration":
		return true
	}
	return false
}

// awaitLedger holds back such a command while a successor may be about to take over from the stream as it is.
func (s *Cluster) awaitLedger(c *engine.Call) error {
	if c.Caller == nil && (s.mover.Unsettled() || s.View.GetPause() != 0) && changesLedger(c.Spec) {
		return s.hold()
	}
	return nil
}

// routeOnReplica goes by the ledger, since the keys here are as old as that and not as the view.
func (s *Cluster) routeOnReplica(c *engine.Call, slot int, client *engine.Client) error {
	found := s.mover.Ledger()
	switch {
	case s.channels || found == nil || !s.Master.Node.KeepsLedger:
		return nil
	case !slots.Ranges(found.Owned).Has(uint32(slot)):
		return s.reportFor(client).Redirect("MOVED", slot, s.Master)
	}
	return s.routeMigrating(c, slot, client, found.Migrating)
}

// occupiedSlots lists the slots with keys, but for those that a move has left unfinished or behind.
func (s *Cluster) occupiedSlots() (occupied []uint32) {
	found := s.mover.Ledger()
	doomed := ledger.At(found, ledger.Importing).Union(found.GetStale())
	for slot := range (slots.Ranges{0, slots.Count - 1}).Minus(doomed).All() {
		if s.db().Data.ShardLen(int(slot)) > 0 {
			occupied = append(occupied, slot)
		}
	}
	return occupied
}

// DataReplaced follows a flush or a load. A master that has copied its data back from a replica may
// find keys outside its slots, as after a restart.
func (s *Cluster) DataReplaced() {
	s.mover.DataReplaced()
	if !s.started || s.e.Mode.Replica || !s.hasKeys() {
		return
	}
	s.e.After(0, func() {
		occupied := s.occupiedSlots()
		if len(occupied) > 0 {
			s.e.Send(tree.Cluster, &pb.ClusterLoaded{Slots: occupied})
		}
	})
}
