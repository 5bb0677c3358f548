package importer

import (
	"bufio"
	"bytes"
	"context"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/understudy-db/understudy/proto/resp"
)

// The model is a shard that takes steps in turn, loses replies, and falls back to an earlier state.
func TestAQueueDeliversEachWriteOnceOrSaysThatItCannot(t *testing.T) {
	lost := 0
	for seed := range uint64(200) {
		random := rand.New(rand.NewPCG(seed, 0))
		var q queue
		var sent []byte
		var held [][]byte
		goesOn := true
		for round := 0; goesOn && (round < 100 || q.confirmed < q.last()); round++ {
			if round < 100 && (q.confirmed == q.last() || random.IntN(2) == 0) {
				write := fmt.Append(nil, round, ";")
				q.addCommands(write)
				sent = append(sent, write...)
			}
			number := q.confirmed + 1
			q.sealed = max(q.sealed, number)
			if number == int64(len(held))+1 {
				held = append(held, slices.Clone(q.numbered(number).commands))
			}
			switch random.IntN(10) {
			case 0:
				held = held[:max(0, len(held)-random.IntN(8))]
			case 1, 2:
			default:
				goesOn = q.confirm(int64(len(held)), 10*stepWeight)
			}
		}
		switch {
		case !goesOn && int64(len(held)) < q.forgotten:
			lost++
		case !bytes.Equal(slices.Concat(held...), sent) || q.unconfirmedBytes != 0 || q.bytes > 10*stepWeight:
			t.Fatalf("seed %d: the shard has %s of %s, and the queue is %+v", seed, slices.Concat(held...), sent, q)
		}
	}
	if lost == 0 || lost > 150 {
		t.Errorf("%d runs have lost their place", lost)
	}
}

func TestASnapshotEndsAtItsMarkHoweverItArrives(t *testing.T) {
	mark := strings.Repeat("ab", endMarkBytes/2-1) + "cd"
	content := strings.Repeat(mark[:endMarkBytes-1]+"x", 9)
	for _, cut := range []func(io.Reader) io.Reader{iotest.OneByteReader, iotest.HalfReader} {
		link := bufio.NewReaderSize(cut(strings.NewReader(content+mark+"stream")), 100)
		snapshot, _ := framedBy("$EOF:"+mark, link)
		got, err := io.ReadAll(snapshot)
		rest, _ := io.ReadAll(link)
		if string(got) != content || string(rest) != "stream" || err != nil {
			t.Errorf("%q, then %q: %v", got, rest, err)
		}
	}
}

// readStream returns what one shard is sent of a stream, and the place that the feed has reached.
func readStream(stream io.Reader) (sent string, at place, err error) {
	s := &shard{}
	s.slots.add(0, slotCount-1)
	t := &target{shards: []*shard{s}}
	for slot := range t.owners {
		t.owners[slot] = s
	}
	f := &feed{target: t, commands: commandTable{"set": {writes: true, firstKey: 1}}}
	f.slots.add(0, slotCount/2)
	ended, end := context.WithCancel(context.Background())
	end() // nothing empties the queue
	err = (&streamReader{feed: f}).run(ended, stream)
	for _, step := range s.queue.steps {
		sent += string(step.commands) + strings.Join(step.args, "-")
	}
	return sent, f.sent, err
}

func encode(lines string) (stream string) {
	for line := range strings.SplitSeq(lines, ";") {
		stream += string(resp.AppendCommand(nil, strings.Fields(line)...))
	}
	return stream
}

func TestALinkThatBreaksInATransactionResumesBeforeIt(t *testing.T) {
	whole := encode("SELECT 0; SET bar 1; SET foo elsewhere; PING; FLUSHALL; TRIMSLOTS RANGES 2 5 6 8000 9000")
	sent, at, _ := readStream(iotest.OneByteReader(strings.NewReader(whole + encode("MULTI; SET bar 2"))))
	if sent != encode("SET bar 1")+"0-8192"+"5-6-8000-8192" || at.offset != int64(len(whole)) {
		t.Errorf("%q is sent, up to offset %d", sent, at.offset)
	}
}

func FuzzStream(f *testing.F) {
	f.Add(encode("MULTI; SET bar 1; EXEC; SELECT 1; FLUSHDB; CLUSTER FLUSHSLOT 3; TRIMSLOTS RANGES 1 0 1; SET a b"))
	f.Fuzz(func(t *testing.T, stream string) {
		_, at, err := readStream(strings.NewReader(stream))
		if err == nil || at.offset > int64(len(stream)) {
			t.Errorf("it has reached %d of %d bytes, and ended with %v", at.offset, len(stream), err)
		}
	})
}
