package aof

import (
	"bytes"
	"errors"
	"io"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/understudy-db/understudy/proto/resp"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

func encode(commands string) (encoded []byte) {
	for command := range strings.SplitSeq(commands, ";") {
		encoded = resp.AppendCommand(encoded, strings.Fields(command)...)
	}
	return encoded
}

// logOf returns a file with a batch for each text, and where each batch ends.
func logOf(batches ...string) (file []byte, ends []int) {
	var framer Framer
	for i, batch := range batches {
		commands, position := encode(batch), &pb.DataPosition{ReplicationId: "id", Offset: int64(i + 1), Lineage: "born"}
		file = append(framer.AppendAnnotations(file, int64(len(file)), commands, position, int64(100+i)), commands...)
		ends = append(ends, len(file))
	}
	return file, ends
}

func read(file []byte, until int64) (commands string, r *Reader, err error) {
	if r, err = NewReader(bytes.NewReader(file), 0, int64(len(file)), &pb.DataPosition{}); err != nil {
		return "", nil, err
	}
	var all []string
	for r.Until = until; ; {
		args, err := r.Next()
		if errors.Is(err, io.EOF) {
			return strings.Join(all, ";"), r, nil
		} else if err != nil {
			return strings.Join(all, ";"), r, err
		}
		all = append(all, string(bytes.Join(args, []byte{' '})))
	}
}

var batches = []string{"SELECT 0;SET a 1", "MULTI;SET b 22;INCR a;EXEC", "SET c 333;DEL b"}

func TestSoundLog(t *testing.T) {
	long := append(slices.Clone(batches), "SET big "+strings.Repeat("x", 3*windowBytes))
	file, _ := logOf(long...)
	got, r, err := read(file, 0)
	if position := r.Position(); err != nil || got != strings.Join(long, ";") || position.Offset != 4 || position.ReplicationId != "id" {
		t.Fatalf("%v at %v", err, position)
	}
	if _, r, err = read(append(file, encode("SET by redis")...), 0); err != nil || r.Position().ReplicationId != "" || r.Position().Lineage != "born" {
		t.Errorf("after a command outside any batch: %v at %v", err, r.Position())
	}
	if got, _, err = read(file, 100); !errors.Is(err, ErrLater) || got != batches[0] {
		t.Errorf("until the first second: %s, %v", got, err)
	}
}

func TestNoChangedByteIsServedOrTakenForATornTail(t *testing.T) {
	sound, _ := logOf(batches...)
	whole := strings.Join(batches, ";")
	for at := range sound {
		for _, flip := range []byte{1, 2, 4, 8, 0x10, 0x20, 0x40, 0x80} {
			file := bytes.Clone(sound)
			file[at] ^= flip
			got, _, err := read(file, 0)
			if err == nil && got != whole || err != nil && (!errors.Is(err, ErrCorrupt) || !strings.HasPrefix(whole, got)) {
				t.Fatalf("byte %d changed to %q gives %s, %v", at, file[at], got, err)
			}
		}
	}
}

func TestEveryTornTailLeavesWholeBatches(t *testing.T) {
	sound, ends := logOf(batches...)
	for at := range len(sound) + 1 {
		for _, zeros := range []int{0, 1, 5000} {
			file := append(bytes.Clone(sound[:at]), make([]byte, zeros)...)
			whole, _ := slices.BinarySearch(ends, at+1)
			got, _, err := read(file, 0)
			if problem, stopped := errors.AsType[*Error](err); stopped && errors.Is(err, ErrTorn) {
				got, _, err = read(file[:problem.Offset], 0)
			} else if zeros > 0 {
				t.Fatalf("zeros after %d bytes give %v", at, err)
			}
			if err != nil || got != strings.Join(batches[:whole], ";") {
				t.Fatalf("cut at %d: %s, %v", at, got, err)
			}
		}
	}
}

func TestZerosInTheMiddleAreDamage(t *testing.T) {
	sound, ends := logOf(batches...)
	for from := range ends[1] {
		file := bytes.Clone(sound)
		clear(file[from:ends[1]])
		if _, _, err := read(file, 0); !errors.Is(err, ErrCorrupt) {
			t.Fatalf("zeros from %d give %v", from, err)
		}
	}
}

func TestConvertedLineEndsAreDamage(t *testing.T) {
	for _, lineEnd := range []string{"\n", "\r", "\r\r\n"} {
		_, _, err := read(bytes.ReplaceAll(encode("SET a b"), []byte("\r\n"), []byte(lineEnd)), 0)
		if !errors.Is(err, ErrCorrupt) {
			t.Errorf("%q: got %v", lineEnd, err)
		}
	}
}

func TestFlushDeletedByHand(t *testing.T) {
	for _, c := range []struct {
		batches       []string
		deleted, want string
	}{
		{[]string{"SET a 1", "FLUSHALL"}, "FLUSHALL", "SET a 1"},
		{[]string{"SET a 1;flushall async;SET b 2", "SET c 3"}, "flushall async", "SET a 1;SET b 2;SET c 3"},
		{[]string{"MULTI;FLUSHDB;SET b 2;EXEC"}, "FLUSHDB", "MULTI;SET b 2;EXEC"},
	} {
		file, _ := logOf(c.batches...)
		got, r, err := read(bytes.Replace(file, encode(c.deleted), nil, 1), 0)
		if err != nil || got != c.want || len(r.Edits) != 1 || r.Position().ReplicationId != "" {
			t.Errorf("%v: %s, %v, %v", c.batches, got, r.Edits, err)
		}
	}
	file, ends := logOf("SET a 1", "FLUSHALL", "SET b 2;DEL a", "SET c 3")
	if got, r, err := read(slices.Concat(file[:ends[0]], file[ends[1]:]), 0); err != nil || len(r.Edits) != 1 {
		t.Errorf("without the whole batch: %s, %v, %v", got, r.Edits, err)
	}
	if _, _, err := read(bytes.Replace(file, encode("DEL a"), nil, 1), 0); !errors.Is(err, ErrCorrupt) {
		t.Errorf("without another command: %v", err)
	}
}

func TestUnfinishedTransactionIsTorn(t *testing.T) {
	_, _, err := read(encode("SET a 1;multi;SET b 2"), 0)
	if problem, _ := errors.AsType[*Error](err); !errors.Is(err, ErrTorn) || problem.Offset != int64(len(encode("SET a 1"))) {
		t.Errorf("got %v", err)
	}
}

func TestCommandsHoldAtMost64Elements(t *testing.T) {
	record := &pb.Record{Key: []byte("h"), Type: pb.ValueType_VALUE_TYPE_HASH, ExpireAtMs: 5, Items: slices.Repeat([][]byte{[]byte("x")}, 130)}
	got, _, err := read(AppendRecord(nil, record), 0)
	if want := "HMSET h" + strings.Repeat(" x", 128) + ";HMSET h x x;PEXPIREAT h 5"; err != nil || got != want {
		t.Errorf("%s, %v", got, err)
	}
}

func TestManifest(t *testing.T) {
	want := Manifest{Base: BasePart("a \"b\"\n", 2, false), History: []Part{{"old", 1}}, Incrementals: []Part{IncrementalPart("a", 3), IncrementalPart("a", 5)}}
	if got, err := ParseManifest(append([]byte("# note\r\n"), want.Bytes()...)); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("%v, %v", got, err)
	}
	for text, problem := range map[string]string{
		"":                         "empty",
		"file ../x seq 1 type b\n": "can't be a path",
		"file x seq 1 type b\n\n":  "at line 2",
		"file x seq 1 type q\n":    "Unknown AOF file type",
		"file x seq 2 type i\nfile y seq 2 type i\n": "non-monotonic",
		"file x seq 1 type b\nfile y seq 2 type b\n": "duplicate base",
	} {
		if _, err := ParseManifest([]byte(text)); !errors.Is(err, ErrManifest) || !strings.Contains(err.Error(), problem) {
			t.Errorf("%q gives %v", text, err)
		}
	}
}

func FuzzReader(f *testing.F) {
	file, _ := logOf(batches...)
	f.Add(file)
	f.Add(encode("MULTI;SET a 1;EXEC;FLUSHALL"))
	f.Fuzz(func(t *testing.T, file []byte) {
		_, _, err := read(file, 0)
		if problem, described := errors.AsType[*Error](err); err != nil && (!described || problem.Offset > int64(len(file))) {
			t.Fatalf("an error without a place in the file: %v", err)
		}
	})
}

func FuzzManifest(f *testing.F) {
	f.Add([]byte("file \"a b\" seq 1 type b\nfile c seq 1 type i\n"))
	f.Fuzz(func(t *testing.T, text []byte) {
		if first, err := ParseManifest(text); err == nil && len(text) < maxManifestLine/5 {
			if second, err := ParseManifest(first.Bytes()); err != nil || !reflect.DeepEqual(first, second) {
				t.Fatalf("%v came back as %v, %v", first, second, err)
			}
		}
	})
}
