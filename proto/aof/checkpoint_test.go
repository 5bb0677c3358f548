package aof_test

import (
	"bytes"
	"strings"
	"testing"

	"google.golang.org/protobuf/proto"

	"github.com/understudy-db/understudy/proto/aof"
	"github.com/understudy-db/understudy/proto/resp"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// positionedLog is a file, and the position at the end of each of its batches.
type positionedLog struct {
	content   []byte
	framer    aof.Framer
	at        *pb.DataPosition
	ends      []int
	positions []*pb.DataPosition
}

func newPositionedLog() *positionedLog {
	id := strings.Repeat("a", 40)
	l := &positionedLog{at: &pb.DataPosition{ReplicationId: id, Lineage: "born", Epoch: 3, History: "1:3::" + id + "@0", Series: 7, Revision: 100}}
	l.batch()
	return l
}

// batch appends a command, or with none a heartbeat that moves only the offset.
func (l *positionedLog) batch(words ...string) {
	var commands []byte
	l.at.Offset += 14
	if len(words) > 0 {
		commands = resp.AppendCommand(nil, words...)
		l.at.WrittenOffset = l.at.Offset
		l.at.Revision += int64(len(commands))
	}
	l.content = append(l.framer.AppendAnnotations(l.content, int64(len(l.content)), commands, l.at, 0), commands...)
	l.ends, l.positions = append(l.ends, len(l.content)), append(l.positions, proto.CloneOf(l.at))
}

func positionOf(t *testing.T, content []byte) *pb.DataPosition {
	t.Helper()
	reader, err := aof.NewReader(bytes.NewReader(content), 0, int64(len(content)), &pb.DataPosition{})
	for err == nil {
		_, err = reader.Next()
	}
	return reader.Position()
}

func TestCutFileStandsAtItsLastWholeBatch(t *testing.T) {
	l := newPositionedLog()
	l.batch("SET", "k", "#UH1 00000000 1 2 3 4")
	l.batch()
	l.at.History, l.at.Epoch = "1:4::"+l.at.ReplicationId+"@0", 4
	l.batch("SET", "k", "w")
	l.at.ReplicationId = ""
	l.batch()
	l.batch("DEL", "k")
	whole := 0
	for size := l.ends[0]; size <= len(l.content); size++ {
		if whole+1 < len(l.ends) && size == l.ends[whole+1] {
			whole++
		}
		cut := l.content[:size]
		quick, err := aof.LastPosition(bytes.NewReader(cut), int64(size))
		if got := positionOf(t, cut); !proto.Equal(got, l.positions[whole]) || !proto.Equal(quick, got) || err != nil {
			t.Fatalf("cut at %d: read %v, found %v (%v), want %v", size, got, quick, err, l.positions[whole])
		}
	}
}

func TestChangedFileClaimsNoMoreThanItHolds(t *testing.T) {
	l := newPositionedLog()
	l.batch("SET", "a", "1")
	l.batch("FLUSHALL")
	l.batch("SET", "b", "2")
	for name, c := range map[string]struct {
		content []byte
		upTo    int
	}{
		"flush deleted":     {bytes.Replace(l.content, resp.AppendCommand(nil, "FLUSHALL"), nil, 1), 1},
		"batch deleted":     {append(bytes.Clone(l.content[:l.ends[0]]), l.content[l.ends[1]:]...), 0},
		"extended by Redis": {resp.AppendCommand(bytes.Clone(l.content), "SET", "c", "3"), 3},
	} {
		want := proto.CloneOf(l.positions[c.upTo])
		want.ReplicationId, want.StreamDb = "", -1
		if got := positionOf(t, c.content); !proto.Equal(got, want) {
			t.Errorf("%s: %v, want %v", name, got, want)
		}
	}
}

func TestWriterWithoutHistoryEndsIt(t *testing.T) {
	l := newPositionedLog()
	l.framer, l.at = aof.Framer{}, &pb.DataPosition{ReplicationId: strings.Repeat("b", 40)}
	l.batch("SET", "k", "v")
	if got := positionOf(t, l.content); got.History != "" || got.Series != 0 || got.Offset != 14 {
		t.Errorf("the position is %v", got)
	}
}

type countingReader struct {
	*bytes.Reader
	read int
}

func (c *countingReader) ReadAt(into []byte, offset int64) (int, error) {
	c.read += len(into)
	return c.Reader.ReadAt(into, offset)
}

func TestLastPositionReadsOnlyTheEnd(t *testing.T) {
	l, value := newPositionedLog(), strings.Repeat("v", 10_000)
	for range 2000 {
		l.batch("SET", "k", value)
	}
	file := &countingReader{Reader: bytes.NewReader(l.content)}
	got, err := aof.LastPosition(file, file.Size())
	if !proto.Equal(got, l.at) || err != nil || file.read > 6<<20 {
		t.Errorf("found %v (%v) after %d bytes", got, err, file.read)
	}
}
