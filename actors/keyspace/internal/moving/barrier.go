package moving

import (
	"slices"
	"time"

	"github.com/understudy-db/understudy/actors/internal/tree"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const (
	// Without durability quorum, this is how long replicas are waited for. Writes may be paused
	// while an entry commits, but not while one is made safe.
	commitPatience = time.Second
	safePatience   = 30 * time.Second

	maxMarks = 64
)

// barrier follows entries until they have committed, and those that are ordered until they are safe.
type barrier struct {
	committed, safe uint64
	unsafe          string

	// marks has the entries that have not committed, oldest first, and noted the last one's revision.
	marks []mark
	noted uint64

	// securing is the entry that is being made safe, and saving the request for its RDB file, or zero.
	securing     mark
	saving, last uint64
}

// mark is a point at or after an entry.
type mark struct {
	revision, sequence uint64
	offset             int64
	at                 time.Duration
}

func (b *barrier) reset() { *b = barrier{last: b.last} }

func (m *Mover) installBarrier() { engine.Handle(m.e, m.saved) }

func (m *Mover) markNow() mark {
	return mark{m.current.Revision, m.e.Effects.Sequence, m.Stream.Offset(), m.e.Elapsed()}
}

func (m *Mover) tendBarrier() {
	b := &m.barrier
	if m.obeyed == nil {
		return
	}
	if b.noted != m.current.Revision {
		b.noted = m.current.Revision
		b.marks = append(b.marks[:min(len(b.marks), maxMarks-1)], m.markNow())
	}
	for len(b.marks) > 0 && m.hasCommitted(b.marks[0], commitPatience) {
		b.committed, m.changed = b.marks[0].revision, true
		b.marks = slices.Delete(b.marks, 0, 1)
	}
	if b.securing.revision == 0 && m.obeyed.Secure > b.safe && b.unsafe == "" {
		m.secure()
	}
	if m.obeyed.Secure <= b.safe {
		b.unsafe = ""
	}
	if b.securing.revision != 0 && m.isOnDisk(b.securing) && m.hasCommitted(b.securing, safePatience) {
		b.safe, b.securing, m.changed = b.securing.revision, mark{}, true
	}
}

func (m *Mover) hasCommitted(point mark, patience time.Duration) bool {
	if m.Commits != nil {
		return m.Commits.Committed(point.sequence)
	}
	log := m.e.Effects.Logged
	written := !log.Whole || log.Written >= point.sequence
	return written && (m.Stream.Holders(point.offset) >= m.candidates() || m.e.Elapsed()-point.at > patience)
}

// candidates counts the replicas that could be elected now.
func (m *Mover) candidates() (count int) {
	for _, member := range m.layout.View.Members {
		node := member.Node
		if node.MasterId == m.layout.View.Myself && !member.Suspected && !member.Failed && !node.Loading && !node.NoFailover {
			count++
		}
	}
	return count
}

// secure has the data so far put in whichever files a restart would read.
func (m *Mover) secure() {
	b := &m.barrier
	b.securing = m.markNow()
	switch {
	case m.Commits != nil:
	case m.Journal.Enabled():
		m.Journal.Sync()
	case len(m.e.Settings.Persistence.Save) > 0:
		m.save()
	}
}

func (m *Mover) save() {
	b := &m.barrier
	b.last++
	b.saving = b.last
	m.e.Send(tree.Snapshot, &pb.SnapshotRequest{Requester: tree.Keyspace, Id: b.saving})
}

func (m *Mover) saved(finished *pb.SnapshotFinished) {
	b := &m.barrier
	switch {
	case finished.Id != b.saving:
	case finished.Preempted:
		m.save()
	case finished.Error != "":
		b.saving, b.securing, m.changed = 0, mark{}, true
		b.unsafe = "the RDB file could not be saved (" + finished.Error + "); mend that and start the move again"
	default:
		b.saving = 0
	}
}

func (m *Mover) isOnDisk(point mark) bool {
	log := m.e.Effects.Logged
	return m.barrier.saving == 0 && (!log.Enabled || log.Whole && log.Synced >= point.sequence)
}
