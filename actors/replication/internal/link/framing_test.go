package link

import (
	"bytes"
	"io"
	"strings"
	"testing"

	"github.com/understudy-db/understudy/proto/resp"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// trickle gives out at most step bytes a read.
type trickle struct {
	data []byte
	step int
}

func (r *trickle) Read(p []byte) (int, error) {
	if len(r.data) == 0 {
		return 0, io.EOF
	}
	n := copy(p, r.data[:min(r.step, len(r.data))])
	r.data = r.data[n:]
	return n, nil
}

func encode(lines ...string) (stream []byte) {
	for _, line := range lines {
		stream = resp.AppendCommand(stream, strings.Fields(line)...)
	}
	return stream
}

// split returns the bytes and the commands of every batch.
func split(stream []byte, step int) (data []byte, batches [][]string) {
	s, batch := splitter{source: &trickle{stream, step}}, &pb.LinkBatch{Commands: &pb.Commands{}}
	for s.fill(batch) == nil {
		var lines []string
		args := batch.Commands.Args
		for _, count := range batch.Commands.ArgCounts {
			lines, args = append(lines, string(bytes.Join(args[:count], []byte(" ")))), args[count:]
		}
		data, batches = append(data, batch.Data...), append(batches, lines)
	}
	return data, batches
}

func TestBatchesEndOnlyBetweenTransactions(t *testing.T) {
	lines := []string{"SET a 1", "MULTI", "SET b " + strings.Repeat("x", 3*batchBytes), "INCR exec", "EXEC", "ping", "multi", "DEL a", "exec"}
	whole := encode(lines...)
	for _, step := range []int{1, 7, 1000, len(whole) * 2} {
		data, batches := split(append(bytes.Clone(whole), encode("MULTI", "SET unfinished 1")...), step)
		var all []string
		for _, batch := range batches {
			text := strings.ToUpper(";" + strings.Join(batch, ";"))
			if strings.Count(text, ";MULTI") != strings.Count(text, ";EXEC") {
				t.Errorf("step %d: a batch splits a transaction", step)
			}
			all = append(all, batch...)
		}
		if !bytes.Equal(data, whole) || strings.Join(all, ";") != strings.Join(lines, ";") {
			t.Errorf("step %d: got %d bytes and %d commands", step, len(data), len(all))
		}
	}
}

func FuzzSplitterIgnoresHowBytesArrive(f *testing.F) {
	f.Add(encode("SET a 1", "MULTI", "INCR a", "EXEC"), uint8(3))
	f.Add([]byte("\n*1\r\n$4\r\nping\r\n*2\r\n$x"), uint8(0))
	f.Fuzz(func(t *testing.T, stream []byte, step uint8) {
		atOnce, _ := split(stream, len(stream))
		if slowly, _ := split(stream, int(step)+1); !bytes.Equal(atOnce, slowly) {
			t.Errorf("%q and %q", atOnce, slowly)
		}
	})
}

func FuzzPayloadEndsAtItsMark(f *testing.F) {
	mark := strings.Repeat("ab", endMarkBytes/2-1) + "cd"
	f.Add([]byte("REDIS0010"+mark[:39]), uint8(0))
	f.Add(bytes.Repeat([]byte("ab"), 200), uint8(46))
	f.Fuzz(func(t *testing.T, snapshot []byte, step uint8) {
		if bytes.Contains(snapshot, []byte(mark)) {
			t.Skip()
		}
		source := &trickle{[]byte(string(snapshot) + mark + "stream"), int(step) + 1}
		body, err := newPayload("$EOF:"+mark, source)
		var got []byte
		for err == nil && !body.done {
			var chunk []byte
			chunk, err = body.next(make([]byte, 100))
			got = append(got, chunk...)
		}
		if err != nil || !bytes.Equal(got, snapshot) || string(body.held)+string(source.data) != "stream" {
			t.Errorf("got %q, then %q, %v", got, body.held, err)
		}
	})
}

func TestBadSnapshotHeadersAreRefused(t *testing.T) {
	for _, header := range []string{"-ERR no", "$", "$-1", "$EOF:short", "HTTP/1.1 400"} {
		if _, err := newPayload(header, nil); err == nil {
			t.Errorf("%q was accepted", header)
		}
	}
}
