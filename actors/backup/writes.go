package backup

import (
	"bytes"
	"context"
	"errors"
	"io"

	"google.golang.org/protobuf/proto"

	"github.com/understudy-db/understudy/proto/aof"
	"github.com/understudy-db/understudy/proto/archive"
	"github.com/understudy-db/understudy/proto/resp"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// write is one command of an archived log. It lasts until the next is read.
type write struct {
	args [][]byte
	// timeUs is a time that it is not later than. Where only the second is known, it is the end of that.
	timeUs int64
	at     address
}

func (w *write) is(name string) bool { return bytes.EqualFold(w.args[0], []byte(name)) }

func (w *write) changesData() bool {
	return !w.is("MULTI") && !w.is("EXEC") && !w.is("SELECT") && !w.is("REPLCONF")
}

// reading is how far a segment has been read.
type reading struct {
	writes int64
	lastUs int64
	// position is the last that the part read has recorded, or nil.
	position *pb.DataPosition
	// excluded is the first write past the target, without its arguments, if there is one.
	excluded *write
}

// readSegment visits a segment's writes as far as a target.
func readSegment(ctx context.Context, from store, s archive.Segment, to target, visit func(*write) error) (read reading, err error) {
	content, err := fetchSegment(ctx, from, s)
	if err != nil {
		return read, err
	}
	reader, err := aof.NewReader(bytes.NewReader(content), 0, int64(len(content)), &pb.DataPosition{})
	if err != nil {
		return read, err
	}
	w, inTransaction := &write{at: address{log: s.Log, segment: s.Number}}, false
	for {
		passed := reader.Offset()
		w.args, err = reader.Next()
		ended := errors.Is(err, io.EOF) || errors.Is(err, aof.ErrTorn) && !s.Sealed
		if err != nil && !ended {
			return read, &damage{s.File(), err}
		}
		annotations := content[passed:max(passed, reader.Start)]
		if len(annotations) > 0 {
			w.timeUs = reader.Seconds*usPerSecond + microsecondsIn(annotations)
		}
		if !inTransaction {
			w.at.offset = reader.Start
		}
		excluded := to.excludes(w)
		if len(annotations) > 0 && !excluded && reader.Position().Lineage != "" {
			read.position = proto.CloneOf(reader.Position())
		}
		if ended {
			return read, nil
		}
		if excluded {
			read.excluded = &write{timeUs: w.timeUs, at: w.at}
			return read, nil
		}
		inTransaction = w.is("MULTI") || inTransaction && !w.is("EXEC")
		read.writes, read.lastUs = read.writes+1, w.timeUs
		err = visit(w)
		if err != nil {
			return read, err
		}
	}
}

func skipWrite(*write) error { return nil }

// microsecondsIn reads the last time in some annotations.
func microsecondsIn(annotations []byte) int64 {
	at := bytes.LastIndex(annotations, []byte(microsecondsPrefix))
	if at < 0 {
		return usPerSecond - 1
	}
	digits, _, _ := bytes.Cut(annotations[at+len(microsecondsPrefix):], []byte("\r"))
	us, ok := resp.ParseInt(digits)
	if !ok || us < 0 || us >= usPerSecond {
		return usPerSecond - 1
	}
	return us
}
