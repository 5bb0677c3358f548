package importer

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"slices"

	"github.com/understudy-db/understudy/actors"
	"github.com/understudy-db/understudy/proto/resp"
)

// streamReader turns one link's stream into parcels. The feed's place moves only with a parcel that
// has been queued, and a parcel ends only between transactions.
type streamReader struct {
	feed *feed
	// at is the place after the last command that was read.
	at            place
	parcel        parcel
	inTransaction bool

	parser resp.Parser
	args   [][]byte
	name   []byte
}

func (r *streamReader) run(ctx context.Context, link io.Reader) error {
	var input []byte
	for {
		if len(input) == 0 && cap(input) > windowBytes {
			input, r.args = nil, nil
		}
		input = slices.Grow(input, readBytes)
		n, err := link.Read(input[len(input):cap(input)])
		if err != nil {
			return err
		}
		input = input[:len(input)+n]
		used, err := r.takeAll(ctx, input)
		if err != nil {
			return err
		}
		if used > 0 {
			input = input[:copy(input, input[used:])]
		}
	}
}

// takeAll takes the whole commands at the start of the input.
func (r *streamReader) takeAll(ctx context.Context, input []byte) (used int, err error) {
	for {
		var size int
		r.args, size, err = r.parser.Parse(input[used:], r.args[:0])
		if err == nil && len(r.args) > 0 {
			err = r.take(r.args, input[used:used+size])
		}
		if err != nil {
			return used, permanent{err}
		}
		used += size
		r.at.offset += int64(size)
		if !r.inTransaction && (size == 0 || r.parcel.full()) {
			err = r.feed.target.send(ctx, &r.parcel)
			if err != nil {
				return used, err
			}
			r.feed.reach(r.at)
		}
		if size == 0 {
			return used, nil
		}
	}
}

func (r *streamReader) take(args [][]byte, encoded []byte) error {
	r.name = append(r.name[:0], args[0]...)
	for i, char := range r.name {
		if 'A' <= char && char <= 'Z' {
			r.name[i] += 'a' - 'A'
		}
	}
	switch string(r.name) {
	// Libraries are read from the masters themselves, since each has its own.
	case "ping", "replconf", "publish", "spublish", "function", "script", "import":
	case "multi":
		r.inTransaction = true
	case "exec":
		r.inTransaction = false
	case "select":
		return r.selectDatabase(args)
	case "flushall":
		r.parcel.addDrop(r.feed.slots)
	case "flushdb":
		if r.at.db == 0 {
			r.parcel.addDrop(r.feed.slots)
		}
	case "trimslots":
		const firstBound = 3 // after RANGES and their number
		return r.drop(args, args[min(len(args), firstBound):])
	case "cluster":
		// The other subcommands are about moves, which the layout shows.
		if len(args) > 2 && bytes.EqualFold(args[1], []byte("flushslot")) {
			return r.drop(args, [][]byte{args[2], args[2]})
		}
	default:
		return r.relay(args, encoded)
	}
	return nil
}

func (r *streamReader) selectDatabase(args [][]byte) error {
	db, isNumber := resp.ParseInt(args[len(args)-1])
	if !isNumber {
		return notUnderstood(args)
	}
	r.at.db = db
	return nil
}

func (r *streamReader) drop(args, bounds [][]byte) error {
	var doomed slotSet
	for pair := range slices.Chunk(bounds, 2) {
		first, isFirst := resp.ParseInt(pair[0])
		last, isLast := resp.ParseInt(pair[len(pair)-1])
		if !isFirst || !isLast || len(pair) != 2 {
			return notUnderstood(args)
		}
		doomed.add(first, last)
	}
	r.parcel.addDrop(doomed.within(r.feed.slots))
	return nil
}

// relay leaves out a write to a slot that the master is only gaining. A copy follows once it has it.
func (r *streamReader) relay(args [][]byte, encoded []byte) error {
	key, found := r.feed.commands.keyOf(r.name, args)
	if !found {
		return notUnderstood(args)
	}
	slot := actors.KeySlot(key)
	switch {
	case r.at.db != 0:
		return otherDatabase(r.at.db, key)
	case r.feed.slots.has(slot):
		r.parcel.commands = append(r.parcel.commands, encoded...)
		r.parcel.addressTo(slot)
	}
	return nil
}

func notUnderstood(args [][]byte) error {
	return fmt.Errorf("its write %.64q cannot be applied, since it names no key and is not known here", bytes.ToUpper(args[0]))
}
