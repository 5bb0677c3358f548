package link

import (
	"bytes"
	"io"
	"slices"

	"github.com/understudy-db/understudy/proto/resp"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const (
	batchCredit       = 3
	batchBytes        = 64 << 10
	maxKeptBatchBytes = 1 << 20
)

// receiveStream sends the keyspace batches of commands until the connection ends.
func (s *session) receiveStream(source io.Reader, early []byte) error {
	for range batchCredit {
		offer(s.batches, &pb.LinkBatch{Session: s.attempt.Session, Commands: &pb.Commands{}})
	}
	stream := splitter{source: source, rest: early}
	for {
		batch, err := await(s.ctx, s.batches)
		if err != nil {
			return err
		}
		err = stream.fill(batch)
		if err != nil {
			return err
		}
		s.keyspace.Send(batch)
		// A voter's master waits for its disk anyway. Any other replica reads on while that stalls.
		if s.arrivals.Load() != nil {
			s.syncAndAcknowledge()
		}
		s.keyspace.DropErrand()
	}
}

func (s *session) syncAndAcknowledge() {
	s.acks.readerWrites.Store(true)
	s.keyspace.RunErrand()
	s.acks.readerWrites.Store(false)
	s.writeAck()
}

// splitter cuts the stream between commands, and never inside a transaction. So the offset that a
// replica has reached is always one that it can resume from.
type splitter struct {
	source io.Reader
	// What followed the last batch.
	rest []byte
}

// cut is a place between commands.
type cut struct{ bytes, args, commands int }

// fill reads until it has at least one whole command or transaction.
func (s *splitter) fill(batch *pb.LinkBatch) error {
	if cap(batch.Data) > maxKeptBatchBytes {
		batch.Data, batch.Commands = nil, &pb.Commands{}
	}
	data := append(slices.Grow(batch.Data[:0], batchBytes), s.rest...)
	args, counts := batch.Commands.Args[:0], batch.Commands.ArgCounts[:0]
	parser := resp.Parser{Strict: true}
	var whole cut
	for parsed, inTransaction := 0, false; ; {
		extended, size, err := parse(&parser, data[parsed:], args)
		switch {
		case size > 0:
			count := len(extended) - len(args)
			if count > 0 {
				counts = append(counts, uint32(count))
				name := extended[len(args)]
				if count == 1 {
					inTransaction = named(name, "multi") || inTransaction && !named(name, "exec") && !named(name, "discard")
				}
			}
			args, parsed = extended, parsed+size
			if !inTransaction {
				whole = cut{parsed, len(args), len(counts)}
			}
		case whole.bytes > 0:
			// An error is met again by the next call.
			if cap(s.rest) > maxKeptBatchBytes {
				s.rest = nil
			}
			s.rest = append(s.rest[:0], data[whole.bytes:]...)
			batch.Data, batch.Commands.Args, batch.Commands.ArgCounts = data[:whole.bytes], args[:whole.args], counts[:whole.commands]
			return nil
		case err != nil:
			return err
		default:
			// Arguments parsed so far stay valid in the old buffer if this moves it.
			if len(data) == cap(data) {
				data = slices.Grow(data, len(data))
			}
			n, err := io.ReadAtLeast(s.source, data[len(data):cap(data)], 1)
			if err != nil {
				return err
			}
			data = data[:len(data)+n]
		}
	}
}

// parse is strict, so that damage cannot pass for inline commands, but allows a master's empty lines.
func parse(parser *resp.Parser, input []byte, args [][]byte) (extended [][]byte, size int, err error) {
	if len(input) > 0 && (input[0] == '\n' || input[0] == '\r') {
		return args, 1, nil
	}
	return parser.Parse(input, args)
}

func named(name []byte, want string) bool { return bytes.EqualFold(name, []byte(want)) }
