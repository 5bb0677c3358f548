package rescue

import (
	"bytes"
	"fmt"
	"io"
	"slices"

	"github.com/understudy-db/understudy/proto/aof"
	"github.com/understudy-db/understudy/proto/resp"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const noDatabase = -1

// transcript turns a stream of effects into a plain AOF of the writes that it is told to keep. It
// must see every command, to know the database. A transaction is kept whole or not at all.
type transcript struct {
	out io.Writer
	// The database of the source, and the one that the output has selected.
	db, selected int64
	inMulti      bool
	// The unit so far: one write, or those of a transaction.
	unit       []byte
	unitDB     int64
	unitWrites int64

	writes, bytes int64
}

func newTranscript(out io.Writer) *transcript {
	return &transcript{out: out, selected: noDatabase}
}

func is(args [][]byte, names ...string) bool {
	return slices.ContainsFunc(names, func(name string) bool { return bytes.EqualFold(args[0], []byte(name)) })
}

// add takes the next command. For a transaction it is the keep of its EXEC that counts.
func (t *transcript) add(args [][]byte, keep bool) error {
	switch {
	case len(args) == 0 || is(args, "PING", "REPLCONF", "PUBLISH", "SPUBLISH"):
	case is(args, "SELECT") && len(args) == 2:
		t.db, _ = resp.ParseInt(args[1]) // a server wrote it
	case is(args, "MULTI"):
		t.inMulti = true
	case is(args, "EXEC", "DISCARD"):
		t.inMulti = false
		t.unit = resp.AppendCommand(t.unit, "EXEC")
		return t.endUnit(keep && is(args, "EXEC"))
	case t.inMulti:
		t.addWrite(args)
	case keep:
		t.addWrite(args)
		return t.endUnit(true)
	}
	return nil
}

func (t *transcript) addWrite(args [][]byte) {
	if t.unitWrites == 0 {
		t.unitDB = t.selected
		if t.inMulti {
			t.selectDatabase()
			t.unit = resp.AppendCommand(t.unit, "MULTI")
		}
	}
	t.selectDatabase()
	t.unit = resp.AppendCommand(t.unit, args...)
	t.unitWrites++
}

func (t *transcript) selectDatabase() {
	if t.unitDB != t.db {
		t.unit, t.unitDB = aof.AppendSelect(t.unit, uint32(t.db)), t.db
	}
}

func (t *transcript) endUnit(keep bool) error {
	unit, writes := t.unit, t.unitWrites
	t.unit, t.unitWrites = t.unit[:0], 0
	if !keep || writes == 0 {
		return nil
	}
	t.selected = t.unitDB
	t.writes += writes
	t.bytes += int64(len(unit))
	_, err := t.out.Write(unit)
	return err
}

// copyStream keeps the writes of a request's stream that end after the fork.
func copyStream(request *pb.RescueRequest, out *transcript) error {
	out.db = max(0, request.StreamDb)
	parser := resp.Parser{Strict: true}
	offset := request.StreamFrom
	var unparsed []byte
	for _, chunk := range request.Stream {
		unparsed = append(unparsed, chunk...)
		for {
			args, size, err := parser.Parse(unparsed, nil)
			if err != nil {
				return fmt.Errorf("the backlog is malformed at offset %d: %w", offset, err)
			}
			if size == 0 {
				break
			}
			unparsed = unparsed[size:]
			offset += int64(size)
			err = out.add(args, offset > request.Fork)
			if err != nil {
				return err
			}
		}
	}
	return nil
}
