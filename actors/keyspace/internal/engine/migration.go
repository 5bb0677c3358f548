package engine

import (
	"slices"
	"time"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/internal/tree"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const (
	// Keys that take more memory than this leave in slices, while other clients go on.
	largeShipmentBytes = 256 << 10
	shipmentBatchBytes = 256 << 10
	maxShipments       = 64

	errKeyMigrating = redis.Error("TRYAGAIN The key is being migrated")
	errUncommitted  = redis.Error("NOREPLICAS No majority has committed the keys, so they were not sent.")
	errOwnWrites    = redis.Error("ERR Under durability quorum MIGRATE can't follow a write in one transaction. Send it by itself.")
)

// migration is the keys that MIGRATE is sending.
type migration struct {
	// committed is set under durability quorum.
	committed func(sequence uint64) bool
	shipments []*shipment
	// held has the keys that must not change, in whichever database.
	held map[string]bool
	refs []redis.KeyRef

	transfers   uint64
	connections int64
}

// shipment waits for its keys to be committed, walks them, and waits for the other server.
type shipment struct {
	command.Shipment
	db       *command.Database
	snapshot *store.Snapshot
	// client is nil if all clients wait for it.
	client *Client
	// The keys are as they were at sequence, which must commit by the deadline.
	sequence uint64
	deadline time.Duration
	opened   bool
	ended    *pb.TransferEnded
	failure  error
}

func (e *Engine) installMigration() {
	m := &e.migration
	m.held = map[string]bool{}
	Handle(e, func(kept *pb.MigrateConnections) { m.connections = kept.Count })
	Handle(e, func(credit *pb.TransferBatch) {
		s := m.find(credit.Id)
		if s != nil {
			e.sendBatch(s)
		}
	})
	Handle(e, func(ended *pb.TransferEnded) {
		s := m.find(ended.Id)
		if s != nil {
			s.ended = ended
		}
	})
	e.AddInfo("stats", func(info *redis.Info) { info.Int("migrate_cached_sockets", m.connections) })
}

// ShipOnlyCommitted keeps MIGRATE from sending what a failover could take back.
func (e *Engine) ShipOnlyCommitted(committed func(sequence uint64) bool) {
	e.migration.committed = committed
}

// Shipping reports whether keys are on their way whose deletion is still to come.
func (e *Engine) Shipping() bool { return len(e.migration.shipments) > 0 }

// NewTransferID names a transfer of the migrate actor's.
func (e *Engine) NewTransferID() uint64 {
	e.migration.transfers++
	return e.migration.transfers
}

func (m *migration) find(transfer uint64) *shipment {
	for _, s := range m.shipments {
		if s.Open.Id == transfer {
			return s
		}
	}
	return nil
}

func (v dataView) NewDB() *store.DB { return v.call.engine.Store.NewDB() }

func (v dataView) Ship(what command.Shipment) error {
	c, e := v.call, v.call.engine
	m := &e.migration
	switch {
	case !c.CanSuspend():
		return errCannotRefer
	case m.committed != nil && e.unit.wrote && c.InCluster():
		return errOwnWrites
	}
	what.Open.Id = e.NewTransferID()
	s := &shipment{Shipment: what, db: c.DB(), snapshot: c.DB().Data.SnapshotKeys(what.Keys), sequence: e.Effects.Sequence}
	s.deadline = e.Elapsed() + time.Duration(what.Open.TimeoutMs+e.Settings.Replication.DurabilityTimeout)*time.Millisecond
	m.shipments = append(m.shipments, s)
	takesLong := m.committed != nil || what.Bytes > largeShipmentBytes
	if !takesLong || !c.CanWait() || len(m.shipments) > maxShipments {
		c.Await(func() bool { return e.advance(s) })
		return e.finishShipment(s, c)
	}
	s.client, s.Keys = c.Client, redis.CloneArgs(what.Keys)
	for _, key := range s.Keys {
		m.held[string(key)] = true
	}
	return c.Wait(Wait{Uninterruptible: true})
}

// advance starts a shipment that may start, and reports whether it is over.
func (e *Engine) advance(s *shipment) (over bool) {
	committed := e.migration.committed
	switch {
	case s.opened || s.failure != nil:
	case committed == nil || committed(s.sequence):
		s.opened = true
		e.Send(tree.Migrate, s.Open)
		e.sendBatch(s)
	case e.Elapsed() > s.deadline:
		s.failure = errUncommitted
	}
	return s.ended != nil || s.failure != nil
}

// sendBatch gives the batch away for good, since the actor needs a whole value before it can send any of it.
func (e *Engine) sendBatch(s *shipment) {
	batch := &pb.TransferBatch{Id: s.Open.Id}
	if s.snapshot.Advance(shipmentBatchBytes) {
		batch.Mark = pb.TransferMark_TRANSFER_MARK_END
	}
	batch.Records = s.snapshot.Take(nil)
	e.Send(tree.Migrate, batch)
}

func (e *Engine) finishShipment(s *shipment, c *Call) error {
	e.dropShipment(s)
	if s.failure != nil {
		return s.failure
	}
	return s.Finish(&c.Call, s.ended)
}

func (e *Engine) dropShipment(s *shipment) {
	m := &e.migration
	s.snapshot.Abort()
	m.shipments = slices.DeleteFunc(m.shipments, func(other *shipment) bool { return other == s })
	if s.client == nil {
		return
	}
	for _, key := range s.Keys {
		delete(m.held, string(key))
	}
	e.ResumePostponed()
}

// tendShipments ends the MIGRATE commands that have left only their clients waiting. Keys that have
// arrived are deleted even if the client has gone.
func (e *Engine) tendShipments() {
	for _, s := range slices.Clone(e.migration.shipments) {
		if s.client == nil || !e.advance(s) || e.Suspended() || s.failure == nil && !e.MayDeleteUnasked() {
			continue
		}
		finish := func(c *Call) error { return e.finishShipment(s, c) }
		if s.client.wait != nil && !s.client.Closing() {
			e.Resume(s.client, finish)
			continue
		}
		stand := e.NewClient(Script)
		stand.DB = s.db
		e.goOn(stand, &wait{spec: e.Commands.Named("migrate"), args: [][]byte{[]byte("MIGRATE")}}, finish)
	}
}

// abandonShipments follows a demotion, after which the keys are not this server's to delete.
func (e *Engine) abandonShipments() {
	for _, s := range slices.Clone(e.migration.shipments) {
		if s.client != nil {
			e.Send(tree.Migrate, &pb.TransferClose{Id: s.Open.Id})
			e.dropShipment(s)
		}
	}
}

// CheckHeldKeys makes a command wait that could change a key which MIGRATE is sending.
func (e *Engine) CheckHeldKeys(c *Call) error {
	if len(e.migration.held) == 0 {
		return nil
	}
	return e.migration.check(c)
}

func (m *migration) check(c *Call) error {
	if c.Flags&(redis.Write|redis.MayReplicate) == 0 {
		return nil
	}
	commands := []Queued{{c.Spec, c.Args}}
	if c.Spec.FullName == "exec" {
		commands, _ = c.Client.Queue()
	}
	switch {
	case !slices.ContainsFunc(commands, m.mayChangeHeldKey):
		return nil
	case c.Caller != nil:
		return errKeyMigrating
	}
	return ErrPostpone
}

func (m *migration) mayChangeHeldKey(command Queued) bool {
	spec := command.Spec
	m.refs, _ = spec.AppendKeys(m.refs[:0], command.Args)
	if len(m.refs) == 0 {
		return spec.Flags&redis.Scripted != 0 || slices.Contains(wholesaleWrites, spec.FullName)
	}
	return slices.ContainsFunc(m.refs, func(ref redis.KeyRef) bool { return m.held[string(command.Args[ref.Index])] })
}

// wholesaleWrites change keys that they do not name.
var wholesaleWrites = []string{"flushall", "flushdb", "swapdb", "cluster|flushslot", "trimslots"}
