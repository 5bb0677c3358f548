package migrate

import (
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/understudy-db/understudy/actors/internal/tree"
	"github.com/understudy-db/understudy/proto/aof"
	"github.com/understudy-db/understudy/proto/resp"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const (
	// A part is a millisecond or two of work for the target.
	partBytes       = 128 << 10
	partsUnanswered = 4
)

// slotSender sends a move's data as commands, cut into parts that each ride in a CLUSTER SYNCSLOTS.
type slotSender struct {
	*transfer
	unanswered      int
	commands, frame []byte
}

func (t *transfer) sendSlots(ctx context.Context) error {
	err := t.connect(ctx)
	if err != nil {
		return err
	}
	defer closeOnCancel(ctx, t.client.Conn)()
	s := &slotSender{transfer: t}
	err = s.greet()
	for last := false; err == nil && !last; {
		var batch *pb.TransferBatch
		batch, err = s.await(ctx)
		if err == nil {
			last = batch.Mark == pb.TransferMark_TRANSFER_MARK_END
			err = s.sendBatch(batch)
		}
	}
	if err != nil {
		return err
	}
	return s.settle(0)
}

// greet ends with an empty part, so that a target which wants a password says so rather than hang up on a large one.
func (s *slotSender) greet() error {
	if len(s.open.Credentials) > 0 {
		err := s.ask(append([]string{"AUTH"}, s.open.Credentials...)...)
		needless := errors.Is(err, errRefused) && strings.Contains(s.ended.Refusal, "without any password configured")
		if err != nil && !needless {
			return err
		}
		s.ended.Refusal = ""
	}
	return s.ask("CLUSTER", "SYNCSLOTS", s.open.Move, "DATA", "")
}

// await reads the target's answers while there is nothing to send.
func (s *slotSender) await(ctx context.Context) (*pb.TransferBatch, error) {
	for len(s.batches) == 0 && s.unanswered > 0 {
		err := s.settle(s.unanswered - 1)
		if err != nil {
			return nil, err
		}
	}
	return s.nextBatch(ctx)
}

func (s *slotSender) sendBatch(batch *pb.TransferBatch) error {
	if cap(s.commands) > 16*partBytes {
		s.commands = nil
	}
	s.commands = s.commands[:0]
	for _, source := range batch.Functions {
		s.commands = aof.AppendFunction(s.commands, source)
	}
	for _, record := range batch.Records.GetRecords() {
		s.commands = aof.AppendRecord(s.commands, record)
	}
	err := s.sendParts(s.commands)
	if err == nil {
		err = s.sendParts(batch.Commands)
	}
	if err == nil && batch.Mark == pb.TransferMark_TRANSFER_MARK_COPIED {
		err = s.send([]byte("COPIED"))
	}
	if err == nil && batch.Mark == pb.TransferMark_TRANSFER_MARK_END {
		err = s.send([]byte("END"))
	}
	if err == nil {
		batch.Commands = nil
		s.system.SendTo(tree.Keyspace, batch)
	}
	return err
}

func (s *slotSender) sendParts(commands []byte) error {
	for part := range slices.Chunk(commands, partBytes) {
		err := s.send([]byte("DATA"), part)
		if err != nil {
			return err
		}
	}
	return nil
}

func (s *slotSender) send(args ...[]byte) error {
	err := s.settle(partsUnanswered - 1)
	if err != nil {
		return err
	}
	s.unanswered++
	s.frame = resp.AppendCommand(s.frame[:0], append([][]byte{[]byte("CLUSTER"), []byte("SYNCSLOTS"), []byte(s.open.Move)}, args...)...)
	return s.write(s.frame)
}

// settle reads answers until no more than some are outstanding.
func (s *slotSender) settle(outstanding int) error {
	for ; s.unanswered > outstanding; s.unanswered-- {
		err := s.expectOK()
		if err != nil {
			return err
		}
	}
	return nil
}
