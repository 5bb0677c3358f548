package persistence

import (
	"errors"
	"slices"
	"strconv"
	"time"

	"github.com/understudy-db/understudy/actors/internal/tree"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
	"github.com/understudy-db/understudy/proto/rdb"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
	"github.com/understudy-db/understudy/proto/version"
)

const (
	// A batch is a fraction of a millisecond's walking.
	batchBytes      = 256 << 10
	batchesInFlight = 4
	// Values that writes have pushed into a snapshot may take this share of the data's memory, or
	// the minimum, before writers wait.
	preImageShare    = 64
	minPreImageBytes = 4 << 20
	snapshotPause    = "snapshot"
)

var errPreempted = errors.New("stopped in favour of something more urgent")

// Preempted reports whether a snapshot ended only because another could not wait.
func Preempted(err error) bool { return errors.Is(err, errPreempted) }

type purpose int

const (
	forRDBFile purpose = iota
	forRewrite
	forStream
	forPath
)

// Snapshot is a snapshot that waits or runs.
type Snapshot struct {
	// ID is in its pb.SnapshotBytes.
	ID uint64

	p       *Persistence
	request SnapshotRequest
	purpose purpose
	// A command, the start or a shutdown is waiting for it.
	foreground bool
	// position, if set, stands in for the present one.
	position *pb.DataPosition

	walk                   *store.Snapshot
	sent                   bool
	inFlight               []int // each batch's size
	spare                  []*pb.SnapshotRecords
	began                  time.Duration
	changes                int64
	keys, written          int64
	heldBytes, mostHeld    int
	tempPath               string
	asCommands, overloaded bool
}

type snapshots struct {
	running *Snapshot
	queue   []*Snapshot
}

func (p *Persistence) installSnapshots() {
	engine.Handle(p.e, func(batch *pb.SnapshotRecords) {
		if s := p.snapshots.running; s != nil && s.ID == batch.Id {
			s.takeBack(batch)
		}
	})
	engine.Handle(p.e, func(ended *pb.SnapshotEnded) {
		if s := p.snapshots.running; s != nil && s.ID == ended.Id {
			s.end(failure(ended.Error))
		}
	})
}

// Snapshot queues a snapshot. It begins at the end of this message at the earliest.
func (p *Persistence) Snapshot(request SnapshotRequest) *Snapshot {
	purpose := forRDBFile
	if request.StreamTo != "" {
		purpose = forStream
	} else if request.Path != "" {
		purpose = forPath
	}
	s := p.newSnapshot(purpose, request)
	p.snapshots.queue = append(p.snapshots.queue, s)
	return s
}

func (p *Persistence) newSnapshot(purpose purpose, request SnapshotRequest) *Snapshot {
	return &Snapshot{ID: p.nextID(), p: p, purpose: purpose, request: request}
}

// Snapshotting reports whether a snapshot runs or waits.
func (p *Persistence) Snapshotting() bool {
	return p.snapshots.running != nil || len(p.snapshots.queue) > 0
}

// Cancel abandons the snapshot. It does nothing to one that has ended.
func (s *Snapshot) Cancel() {
	s.request.Done = nil
	s.stop(errPreempted)
}

func (s *Snapshot) stop(cause error) {
	all := &s.p.snapshots
	if all.running == s {
		s.p.e.Send(tree.Snapshot, &pb.SnapshotCancel{Id: s.ID})
		s.end(cause)
	}
	all.queue = slices.DeleteFunc(all.queue, func(other *Snapshot) bool { return other == s })
}

// preempt stops the running snapshot, if it has one of the purposes.
func (p *Persistence) preempt(purposes ...purpose) {
	if s := p.snapshots.running; s != nil && slices.Contains(purposes, s.purpose) {
		s.stop(errPreempted)
	}
}

// beginAtOnce starts a snapshot that something waits for, in place of any other.
func (s *Snapshot) beginAtOnce() {
	s.p.preempt(forRDBFile, forRewrite, forStream, forPath)
	s.foreground = true
	s.begin()
}

func (p *Persistence) beginNextSnapshot() {
	all := &p.snapshots
	if all.running == nil && !p.e.Suspended() && !p.e.Mode.Loading && !p.shutdown.finishing() {
		next := all.queue[0]
		all.queue = slices.Delete(all.queue, 0, 1)
		next.begin()
	}
}

// begin fixes the instant.
func (s *Snapshot) begin() {
	p, e := s.p, s.p.e
	p.snapshots.running, s.began, s.changes = s, e.Elapsed(), e.Stats.Changes
	request, err := s.describe()
	if err != nil {
		e.After(0, func() { s.stop(err) })
		return
	}
	if s.request.Began != nil {
		if request.Aux = append(request.Aux, s.request.Began()...); p.snapshots.running != s {
			return
		}
	}
	if request.Position = s.position; s.position == nil {
		request.Position = p.position(true)
	}
	request.Aux = append(request.Aux, rdb.PositionFields(request.Position)...)
	if !s.request.NoFunctions {
		request.Functions = p.functions.Sources()
	}
	var dataset []*store.DB
	if !s.request.NoKeys {
		dataset = e.Dataset()
	}
	for _, db := range dataset {
		request.Sizes = append(request.Sizes, &pb.DatabaseSize{Keys: uint64(db.Len()), Expiring: uint64(db.Volatile())})
		s.keys += int64(db.Len())
	}
	s.walk, s.tempPath, s.asCommands = e.Store.Snapshot(dataset), request.TempPath, request.AsCommands
	e.Send(tree.Snapshot, request)
	s.pump()
}

func (s *Snapshot) describe() (*pb.SnapshotBegin, error) {
	p, settings := s.p, s.p.settings()
	request := &pb.SnapshotBegin{
		Id: s.ID, Compress: settings.Rdbcompression, Checksum: settings.Rdbchecksum, IncrementalSync: settings.RdbSaveIncrementalFsync,
		KeyDelayUs: settings.RdbKeySaveDelay, SpillPath: p.rdbTempPath(p.uniqueKind("spill", s.ID)),
		Aux: []*pb.AuxField{
			{Name: "redis-ver", Value: version.Redis},
			{Name: "redis-bits", Value: strconv.Itoa(strconv.IntSize)},
			{Name: "ctime", Value: strconv.FormatInt(p.e.NowMs()/1000, 10)},
			{Name: "used-mem", Value: strconv.Itoa(p.e.Store.Memory().Used)},
			{Name: "understudy-ver", Value: version.Understudy},
		},
	}
	switch s.purpose {
	case forStream:
		// A replica must be able to tell a damaged transfer.
		request.StreamTo, request.Checksum = s.request.StreamTo, true
	case forPath:
		request.Path, request.TempPath, request.Checksum = s.request.Path, s.request.Path+".temp", true
	case forRDBFile:
		request.Path, request.TempPath = p.RDBPath(), p.rdbTempPath("")
		return request, p.beginSave(s)
	case forRewrite:
		return request, p.beginRewrite(s, request)
	}
	return request, nil
}

// pump sends as many batches as the credit allows. Each that comes back is a message of its own,
// so commands run between them.
func (s *Snapshot) pump() {
	for !s.sent && len(s.inFlight) < batchesInFlight {
		batch := &pb.SnapshotRecords{Id: s.ID}
		if last := len(s.spare) - 1; last >= 0 {
			batch, s.spare = s.spare[last], s.spare[:last]
		}
		s.sent = s.walk.Advance(batchBytes)
		size := s.walk.PendingBytes()
		s.inFlight, s.heldBytes = append(s.inFlight, size), s.heldBytes+size
		batch.Records, batch.Last = s.walk.Take(batch.Records), s.sent
		s.p.e.Send(tree.Snapshot, batch)
	}
}

func (s *Snapshot) takeBack(batch *pb.SnapshotRecords) {
	size := s.inFlight[0]
	s.inFlight, s.heldBytes, s.written = slices.Delete(s.inFlight, 0, 1), s.heldBytes-size, int64(batch.KeysWritten)
	if size <= 4*batchBytes {
		s.spare = append(s.spare, batch)
	}
	s.pump()
	if s.overloaded && !s.holdsTooMuch() {
		s.overloaded = false
		s.p.e.Pause(snapshotPause, engine.NotPaused)
	}
}

// held returns the memory that the snapshot's copies of values take.
func (s *Snapshot) held() int {
	if s == nil || s.walk == nil {
		return 0
	}
	return s.heldBytes + s.walk.PendingBytes()
}

// holdsTooMuch leaves the oldest batch out, so that one huge value does not stop all writes.
func (s *Snapshot) holdsTooMuch() bool {
	return !s.sent && len(s.inFlight) > 0 && s.walk.PendingBytes() > 0 &&
		s.held()-s.inFlight[0] > max(minPreImageBytes, s.p.e.Store.Memory().Used/preImageShare)
}

// limitPreImages postpones writers that change values faster than the snapshot's sink takes them.
func (p *Persistence) limitPreImages() {
	s := p.snapshots.running
	if s == nil {
		return
	}
	s.mostHeld = max(s.mostHeld, s.held())
	if !s.overloaded && s.holdsTooMuch() {
		s.overloaded = true
		p.e.Pause(snapshotPause, engine.PauseWrites)
		if s.request.Strained != nil {
			s.request.Strained()
		}
	}
}

func (s *Snapshot) end(err error) {
	p := s.p
	if p.snapshots.running = nil; s.walk != nil {
		s.walk.Abort()
	}
	s.walk, s.spare = nil, nil
	if s.overloaded {
		p.e.Pause(snapshotPause, engine.NotPaused)
	}
	if s.purpose == forRDBFile {
		p.endSave(s, err)
	}
	if s.request.Done != nil {
		s.request.Done(err)
	}
}

func (s *Snapshot) seconds() int64 { return int64((s.p.e.Elapsed() - s.began).Seconds()) }
