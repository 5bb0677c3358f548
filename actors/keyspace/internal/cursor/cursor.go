// Package cursor fixes the instant of a snapshot and walks the data for the snapshot actor.
//
// That actor opens one cursor at a time and closes each. The instant lies between commands, unless
// the stopped command itself has asked for it. The walk advances only on credit, and each batch that
// comes back is a message of its own, so commands run between batches. A write first hands its key's
// old value to the walk; when those pile up faster than the sink takes them, writers wait.
package cursor

import (
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/understudy-db/understudy/actors/internal/tree"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	"github.com/understudy-db/understudy/actors/keyspace/internal/journal"
	"github.com/understudy-db/understudy/actors/keyspace/internal/script"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const (
	// A batch is a fraction of a millisecond's walking.
	batchBytes      = 64 << 10
	batchesInFlight = 4
	// A batch that large values have stretched beyond this is not used again.
	maxSpareBytes = 1 << 20
	// Values that writes have pushed into a snapshot may take this share of the data's memory, or
	// the minimum, before writers wait.
	preImageShare    = 64
	minPreImageBytes = 4 << 20

	pauseOwner = "snapshot"
)

// Cursor is the keyspace's end of snapshots.
type Cursor struct {
	// FlushStream sends the replication stream's bytes so far, ahead of a snapshot for a replica.
	FlushStream func()

	e         *engine.Engine
	functions *script.Functions
	log       *journal.Journal
	// halfLoaded reports whether the databases hold only a part of a dataset.
	halfLoaded func() bool

	waiting  *pb.CursorOpen
	walk     *walk
	lastHeld map[pb.SnapshotPurpose]int
}

type walk struct {
	*store.Snapshot
	order *pb.CursorOpen
	// inFlight has each batch's size, and inFlightBytes their sum.
	inFlight      []int
	inFlightBytes int
	spare         []*pb.SnapshotRecords
	sent          bool
	overloaded    bool
	mostHeld      int
	keys, written int64
}

// Progress describes the running snapshot for INFO.
type Progress struct {
	Keys, Written int64
	// The memory that its copies of values take.
	HeldBytes, MostHeldBytes int
}

// Install adds the cursor.
func Install(e *engine.Engine, functions *script.Functions, log *journal.Journal, halfLoaded func() bool) *Cursor {
	c := &Cursor{e: e, functions: functions, log: log, halfLoaded: halfLoaded, lastHeld: map[pb.SnapshotPurpose]int{}}
	engine.Handle(e, func(order *pb.CursorOpen) {
		if order.AtOnce {
			c.open(order)
		} else {
			c.waiting = order
		}
	})
	engine.Handle(e, c.takeBack)
	engine.Handle(e, c.close)
	return c
}

// Waiting returns the purpose of a snapshot that waits for its instant, if one does.
func (c *Cursor) Waiting() pb.SnapshotPurpose { return c.waiting.GetPurpose() }

// Progress is zero while no snapshot runs.
func (c *Cursor) Progress() Progress {
	w := c.walk
	if w == nil {
		return Progress{}
	}
	return Progress{Keys: w.keys, Written: w.written, HeldBytes: w.held(), MostHeldBytes: max(w.mostHeld, w.held())}
}

// LastHeld returns the most memory that the last background snapshot of a purpose has held.
func (c *Cursor) LastHeld(purpose pb.SnapshotPurpose) int { return c.lastHeld[purpose] }

// EndMessage opens a snapshot that waits for its instant.
func (c *Cursor) EndMessage() {
	// What a requester has ordered before it asked takes effect before the instant.
	if c.waiting != nil && !c.e.Suspended() && !c.e.OrdersWaiting() && !c.halfLoaded() {
		c.open(c.waiting)
	}
	if c.walk != nil {
		c.limitPreImages()
	}
}

func (c *Cursor) open(order *pb.CursorOpen) {
	e, request := c.e, order.Request
	c.waiting = nil
	c.log.SetSnapshotting(true)
	opened := &pb.CursorOpened{
		Id: order.Id, Position: c.markInstant(order), LogWhole: c.log.Whole() && !c.log.Broken(),
		Changes: e.Stats.Changes, UsedMemory: int64(e.Store.Memory().Used), TimeMs: e.NowMs(),
	}
	if !request.GetNoFunctions() {
		opened.Functions = c.functions.Sources()
	}
	var dataset []*store.DB
	if !request.GetNoKeys() {
		dataset = e.Dataset()
	}
	opened.SlotLedger = e.Ledger.Text
	opened.Features = e.Store.Features(dataset)
	c.walk = &walk{Snapshot: e.Store.Snapshot(dataset), order: order}
	for _, db := range dataset {
		opened.Sizes = append(opened.Sizes, &pb.DatabaseSize{Keys: uint64(db.Stored()), Expiring: uint64(db.Volatile())})
		c.walk.keys += int64(db.Stored())
	}
	if request != nil {
		// From here, so that it takes its place among the effects that the requester gets.
		e.Send(request.Requester, &pb.SnapshotTaken{Id: request.Id, SnapshotId: order.Id, Position: proto.CloneOf(opened.Position), TimeMs: opened.TimeMs})
	}
	e.Send(tree.Snapshot, opened)
	c.pump()
}

// markInstant parts the effects before the instant from those after it, and returns the position there.
func (c *Cursor) markInstant(order *pb.CursorOpen) *pb.DataPosition {
	if order.Log != nil {
		c.log.Rotate(order.Id, order.Log)
	}
	if order.Request.GetCutsLog() {
		c.log.Cut()
	}
	at := &pb.DataPosition{}
	if order.Request.GetForReplica() {
		if c.FlushStream != nil {
			c.FlushStream()
		}
		c.e.Position(at, true)
		c.e.Effects.Stream.Reselect()
	} else {
		c.log.Position(at)
	}
	if order.Inexact {
		at.ReplicationId = ""
	}
	return at
}

// pump sends as many batches as the credit allows.
func (c *Cursor) pump() {
	w := c.walk
	for !w.sent && len(w.inFlight) < batchesInFlight {
		batch := &pb.SnapshotRecords{Id: w.order.Id}
		if len(w.spare) > 0 {
			last := len(w.spare) - 1
			batch, w.spare = w.spare[last], w.spare[:last]
		}
		w.sent = w.Advance(batchBytes)
		size := w.PendingBytes()
		w.inFlight = append(w.inFlight, size)
		w.inFlightBytes += size
		batch.Records, batch.Last = w.Take(batch.Records), w.sent
		c.e.Send(tree.Snapshot, batch)
	}
}

func (c *Cursor) takeBack(batch *pb.SnapshotRecords) {
	w := c.walk
	if w == nil || w.order.Id != batch.Id {
		return
	}
	size := w.inFlight[0]
	w.inFlight = slices.Delete(w.inFlight, 0, 1)
	w.inFlightBytes -= size
	w.written = int64(batch.KeysWritten)
	if size <= maxSpareBytes {
		w.spare = append(w.spare, batch)
	}
	c.pump()
	if w.overloaded && !c.holdsTooMuch() {
		w.overloaded = false
		c.e.Pause(pauseOwner, engine.NotPaused)
	}
}

func (w *walk) held() int { return w.inFlightBytes + w.PendingBytes() }

// holdsTooMuch leaves the oldest batch out, so that one huge value does not stop all writes.
func (c *Cursor) holdsTooMuch() bool {
	w := c.walk
	pilingUp := !w.sent && len(w.inFlight) > 0 && w.PendingBytes() > 0
	return pilingUp && w.held()-w.inFlight[0] > max(minPreImageBytes, c.e.Store.Memory().Used/preImageShare)
}

// limitPreImages postpones writers that change values faster than the snapshot's sink takes them.
func (c *Cursor) limitPreImages() {
	w := c.walk
	w.mostHeld = max(w.mostHeld, w.held())
	if w.overloaded || !c.holdsTooMuch() {
		return
	}
	w.overloaded = true
	c.e.Pause(pauseOwner, engine.PauseWrites)
	if w.order.Request != nil {
		c.e.Send(w.order.Request.Requester, &pb.SnapshotStrained{Id: w.order.Request.Id})
	}
}

func (c *Cursor) close(order *pb.SnapshotCancel) {
	if c.waiting.GetId() == order.Id {
		c.waiting = nil
	}
	w := c.walk
	if w == nil || w.order.Id != order.Id {
		return
	}
	w.Abort()
	c.walk = nil
	c.log.SetSnapshotting(false)
	if !w.order.Foreground {
		c.lastHeld[w.order.Purpose] = w.mostHeld
	}
	if w.overloaded {
		c.e.Pause(pauseOwner, engine.NotPaused)
	}
}
