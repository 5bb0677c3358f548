package stream

import (
	"bytes"
	"errors"
	"fmt"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/internal/tree"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
	"github.com/understudy-db/understudy/proto/resp"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// cursor is a place between the commands of a batch.
type cursor struct{ commands, args int }

// apply runs a batch, which is whole commands and transactions. It stops ahead of one that cannot
// be applied, so the offset never covers a write that the data lacks.
func (s *Stream) apply(batch *pb.LinkBatch) {
	e, client := s.e, s.link.client
	args, counts := batch.Commands.Args, batch.Commands.ArgCounts
	ahead := store.Lookahead{Args: args, Counts: counts}
	// The places after the last command, the last whole transaction, and the last write.
	var next, whole, written cursor
	for _, count := range counts {
		ahead.Step(client.DB.Data)
		end := next.args + int(count)
		command := args[next.args:end:end]
		next = cursor{next.commands + 1, end}
		failures, changes := e.Stats.ErrorReplies, e.Stats.Changes
		err := e.Execute(client, command)
		changed := e.Stats.Changes != changes
		if err != nil || e.Stats.ErrorReplies > failures {
			halt := s.failed(command, err, client.TakeFailure())
			if halt != nil {
				halt.PartlyApplied = changed
				s.halt(batch, whole, halt)
				return
			}
		}
		if changed {
			written = next
		}
		if !client.InMulti() {
			whole = next
		}
	}
	s.advance(batch.Data, client)
	if written.commands > 0 {
		e.Effects.Written = s.Offset() - encodedSize(args[written.args:], counts[written.commands:])
	}
	e.Send(linkPath, batch)
}

// advance passes the master's bytes on as they are, so that offsets agree along a chain of replicas.
func (s *Stream) advance(applied []byte, client *engine.Client) {
	s.e.Effects.Stream.Append(applied)
	s.e.Mark.DB = client.DB.Index
	s.link.synced.note(s.e.Effects.Sequence, s.Offset())
}

// encodedSize returns the least that commands take in the stream.
func encodedSize(args [][]byte, counts []uint32) (size int64) {
	header := func(length int) int64 {
		digits := int64(1)
		for ; length >= 10; length /= 10 {
			digits++
		}
		return digits + int64(len("$\r\n"))
	}
	for _, count := range counts {
		size += header(int(count))
	}
	for _, arg := range args {
		size += header(len(arg)) + int64(len(arg)+len("\r\n"))
	}
	return size
}

// failed reports a command that worked on the master and failed here, and returns why the stream
// must stop, or nil. It goes on only where the cause can be this replica's own writes, as in Redis.
func (s *Stream) failed(command [][]byte, err error, inside *engine.Failure) *pb.StreamHalted {
	s.traffic.unexpectedErrors++
	word, cause := command[0], err
	if err == nil && inside != nil {
		word, cause = []byte(inside.Name), inside.Err
	}
	quoted := fmt.Sprintf("%.64q", bytes.ToUpper(word[:min(len(word), 64)]))
	name := quoted[1 : len(quoted)-1]
	text := "a command inside it failed"
	if cause != nil {
		text = s.e.ErrorForLog(cause)
	}
	readOnly := s.settings().ReplicaReadOnly
	policy := s.settings().PropagationErrorBehavior
	if policy != "ignore" && readOnly {
		s.e.Fatal(fmt.Errorf("the master's %s failed here (%.256s), and propagation-error-behavior is %s", name, text, policy))
	}
	if engine.NotUnderstood(cause) || readOnly && !errors.Is(err, redis.ErrWrongType) {
		return &pb.StreamHalted{Command: name, Error: text[:min(len(text), 256)]}
	}
	s.e.Log.Warn(fmt.Sprintf("The master's %s failed here, so this replica's data differs from the master's: %.256s", name, text))
	return nil
}

// halt takes the part of a batch that was applied, and no more of the link's.
func (s *Stream) halt(batch *pb.LinkBatch, whole cursor, why *pb.StreamHalted) {
	parser, size := resp.Parser{Strict: true}, 0
	for range whole.commands {
		size = len(batch.Data) - len(bytes.TrimLeft(batch.Data[size:], "\r\n"))
		_, length, _ := parser.Parse(batch.Data[size:], nil) // the link has parsed it
		size += length
	}
	s.advance(batch.Data[:size], s.link.client)
	if whole.commands > 0 {
		s.e.Effects.Written = s.Offset()
	}
	if why.PartlyApplied {
		s.e.Mark.ReplicationID = ""
	}
	why.Session = s.link.session
	s.closeLink()
	s.Flush()
	s.e.Send(tree.Replication, why)
}
