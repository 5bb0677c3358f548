package stream

import (
	"slices"
	"time"

	"github.com/understudy-db/understudy/actors/internal/tree"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const linkPath = tree.Replication + "/link"

// link is the master's stream as the keyspace applies it.
type link struct {
	session uint64
	// client runs the master's commands. It is nil while no link is open.
	client *engine.Client
	// held is the batches that wait for a pause or a script to end. The link's credit bounds them.
	held      []*pb.LinkBatch
	resume    *engine.Timer
	heardAtMs int64
	ackDue    bool
	synced    syncedOffsets
}

// LinkStatus describes a replica's link to its master.
type LinkStatus struct {
	Up bool
	// Heard is false if this process has never synced. Otherwise Silence is the time since the
	// master last sent anything.
	Heard   bool
	Silence time.Duration
}

// Link describes the link.
func (s *Stream) Link() LinkStatus {
	l := &s.link
	return LinkStatus{
		Up:      l.client != nil && !s.awaitsRole(),
		Heard:   l.heardAtMs != 0,
		Silence: time.Duration(max(0, s.e.NowMs()-l.heardAtMs)) * time.Millisecond,
	}
}

func (s *Stream) openLink(open *pb.OpenLink) {
	l := &s.link
	l.session = open.Session
	l.heardAtMs = s.e.NowMs()
	l.ackDue = true
	l.client = s.e.NewClient(engine.Master)
	l.client.DB = s.e.Databases()[s.e.Mark.DB]
	l.client.Peer.LocalAddress, l.client.Peer.RemoteAddress = open.LocalAddress, open.RemoteAddress
	l.synced.note(s.e.Effects.Sequence, s.Offset())
}

// closeLink drops what was received and not applied, which the next link asks for again.
func (s *Stream) closeLink() {
	client := s.link.client
	s.link.session, s.link.client, s.link.held = 0, nil, nil
	if client != nil {
		s.e.CloseClient(client)
	}
}

func (s *Stream) batchArrived(batch *pb.LinkBatch) {
	l := &s.link
	if l.client == nil || batch.Session != l.session {
		return
	}
	s.traffic.bytesIn += int64(len(batch.Data))
	l.heardAtMs = s.e.NowMs()
	l.held = append(l.held, batch)
	s.applyBatches()
}

func (s *Stream) applyBatches() {
	l := &s.link
	for len(l.held) > 0 && !s.e.Holding() {
		batch := l.held[0]
		l.held = slices.Delete(l.held, 0, 1)
		s.apply(batch)
	}
}

// resumeBatches goes on with the stream once a pause or script has ended. It does so in a turn of
// its own, since the effects of this one may already have gone to the AOF.
func (s *Stream) resumeBatches() {
	l := &s.link
	if len(l.held) > 0 && !s.e.Holding() && !l.resume.Pending() {
		l.resume = s.e.After(0, s.applyBatches)
	}
}

// Acknowledge makes this replica's report due.
func (s *Stream) Acknowledge() { s.link.ackDue = true }

func (s *Stream) sendDueAck() {
	l := &s.link
	if l.client == nil {
		return
	}
	synced := s.syncedOffset()
	if !l.ackDue && synced == l.synced.reported {
		return
	}
	l.ackDue, l.synced.reported = false, synced
	ack := &pb.LinkAck{Session: l.session, Offset: s.Offset(), SyncedOffset: synced}
	if s.Voter != nil {
		s.Voter.Acknowledge(ack)
	} else {
		s.e.Send(linkPath, ack)
	}
}

// syncedOffset returns how far a replica's AOF has the stream safely on disk, or -1.
func (s *Stream) syncedOffset() int64 {
	log := s.e.Effects.Logged
	if log.Enabled && log.Whole {
		return s.link.synced.reach(log.Synced)
	}
	return -1
}

// syncedOffsets translates the AOF's sequence numbers into offsets of the master's stream.
type syncedOffsets struct {
	// Oldest first. Only the first may have been reached.
	marks    []mark
	reported int64
}

type mark struct {
	sequence uint64
	offset   int64
}

// note records that the stream up to offset is logged by sequence.
func (s *syncedOffsets) note(sequence uint64, offset int64) {
	const maxMarks = 4096
	last := len(s.marks) - 1
	if last >= 0 && s.marks[last].sequence == sequence || len(s.marks) == maxMarks {
		s.marks = s.marks[:last]
	}
	s.marks = append(s.marks, mark{sequence, offset})
}

func (s *syncedOffsets) reach(synced uint64) int64 {
	reached := 0
	for reached < len(s.marks) && s.marks[reached].sequence <= synced {
		reached++
	}
	if reached == 0 {
		return -1
	}
	s.marks = slices.Delete(s.marks, 0, reached-1)
	return s.marks[0].offset
}
