package link

import (
	"strconv"
	"sync/atomic"

	"github.com/understudy-db/understudy/proto/resp"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// acknowledgements holds the newest report that has not left. The goroutine that attends the link
// writes it, unless the reader is about to, which saves a voter a wake-up for every batch.
type acknowledgements struct {
	newest       atomic.Pointer[pb.LinkAck]
	due          chan struct{}
	readerWrites atomic.Bool
	// writing keeps reports in order, and guards offset: the last that was written.
	writing atomic.Bool
	offset  int64
}

func (s *session) acknowledge(ack *pb.LinkAck) {
	if !s.acknowledged {
		s.acknowledged = true
		close(s.opened)
	}
	s.acks.newest.Store(ack)
	if !s.acks.readerWrites.Load() {
		offer(s.acks.due, struct{}{})
	}
}

// writeAck leaves the report to whoever is writing already.
func (s *session) writeAck() {
	for s.acks.newest.Load() != nil && !s.acks.writing.Swap(true) {
		ack := s.acks.newest.Swap(nil)
		if ack != nil {
			s.acks.offset = ack.Offset
			_ = s.write(encodeAck(ack)) // a failure shows in the reader
		}
		s.acks.writing.Store(false)
	}
}

func (s *session) reportArrivals() {
	if !s.acks.writing.Swap(true) {
		report := s.arrivals.Load().report(s.acks.offset)
		if report != nil {
			_ = s.write(report) // a failure shows in the reader
		}
		s.acks.writing.Store(false)
	}
	s.writeAck()
}

func encodeAck(ack *pb.LinkAck) []byte {
	command := []string{"REPLCONF", "ACK", strconv.FormatInt(ack.Offset, 10)}
	if ack.SyncedOffset >= 0 {
		command = append(command, "FACK", strconv.FormatInt(ack.SyncedOffset, 10))
	}
	if ack.Reluctant {
		command = append(command, "RELUCTANT-VOTER", ack.Voter)
	} else if ack.Voter != "" {
		command = append(command, "VOTER", ack.Voter)
	}
	return resp.AppendCommand(nil, command...)
}
