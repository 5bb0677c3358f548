package rdb

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"runtime"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"google.golang.org/protobuf/proto"

	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// readAll returns whole records, with their pieces joined.
func readAll(r *Reader, batchBytes int) (records []*pb.Record, functions [][]byte, err error) {
	batch, open := &pb.Records{}, false
	for done := false; !done; {
		if done, err = r.Read(batch, batchBytes); err != nil {
			return nil, nil, err
		}
		functions = append(functions, r.Functions...)
		for _, piece := range batch.Records {
			if piece = proto.CloneOf(piece); open {
				last := records[len(records)-1]
				last.Items, last.Scores = append(last.Items, piece.Items...), append(last.Scores, piece.Scores...)
				last.Entries, last.Stream = append(last.Entries, piece.Entries...), piece.Stream
				last.FieldExpireAtMs = append(last.FieldExpireAtMs, piece.FieldExpireAtMs...)
			} else {
				records = append(records, piece)
			}
			open = piece.More
		}
	}
	for _, record := range records {
		record.SplitId, record.More, record.Length = 0, false, elementsIn(record)
	}
	return records, functions, nil
}

func parse(file []byte) ([]*pb.Record, error) {
	records, _, err := readAll(NewReader(bytes.NewReader(file)), 1<<10)
	return records, err
}

func show(record *pb.Record) string {
	text := fmt.Sprintf("%d %s %s", record.Db, record.Key, bytes.Join(record.Items, []byte{','}))
	if len(record.Scores) > 0 {
		text += fmt.Sprint(" ", record.Scores)
	}
	for _, entry := range record.Entries {
		text += fmt.Sprintf("%d-%d%s", entry.Ms, entry.Sequence, entry.Items)
	}
	for _, group := range record.Stream.GetGroups() {
		text += fmt.Sprintf(" %s read %d, %d pending", group.Name, group.EntriesRead, len(group.Pending))
	}
	if record.ExpireAtMs != 0 {
		text += fmt.Sprint(" until ", record.ExpireAtMs)
	}
	return text
}

func fixture(t testing.TB, name string) []byte {
	content, err := os.ReadFile("testdata/" + name)
	if err != nil {
		t.Fatal(err)
	}
	return content
}

func TestFilesOfNewerServers(t *testing.T) {
	for _, name := range []string{"redis-7.2.6.rdb", "redis-7.4.1.rdb", "valkey-8.0.1.rdb", "redis-8.6.2.rdb", "valkey-9.1.0.rdb"} {
		r := NewReader(iotest.OneByteReader(bytes.NewReader(fixture(t, name))))
		records, functions, err := readAll(r, 1)
		if err != nil || !r.Checked || len(records) != 12 || len(functions) != 1 {
			t.Fatalf("%s: %d records, %d functions, %v", name, len(records), len(functions), err)
		}
		for _, want := range []string{
			"0 plain hello", "0 number -70000", "0 expiring later until 4102444800000", "0 repeated " + strings.Repeat("a", 64),
			"0 list a,1,-5000,b c,9223372036854775807", "0 integers 1,2,70000", "0 words red,green,7",
			"0 scores low,middle,high [-Inf 1.5 +Inf]", "0 hash name,heron,legs,2", "3 elsewhere yes",
		} {
			if !slices.ContainsFunc(records, func(record *pb.Record) bool { return show(record) == want }) {
				t.Errorf("%s lacks %s", name, want)
			}
		}
		stream := records[slices.IndexFunc(records, func(record *pb.Record) bool { return record.Stream != nil })]
		if got := show(stream); !strings.HasPrefix(got, "0 stream 1-1[field one]2-1[field two other three] workers") || stream.Stream.EntriesAdded != 3 {
			t.Errorf("%s has %s", name, got)
		}
	}
}

func blob(content string) string { return string(appendLength(nil, uint64(len(content)))) + content }

func ziplistOf(elements ...string) string {
	body := "\x00" + strings.Join(elements, "\x00") + "\xff"
	return blob(string([]byte{byte(10 + len(body)), 0, 0, 0, 0, 0, 0, 0, byte(len(elements)), 0}) + body)
}

var oldEncodings = map[string]string{
	"a,0,12,-2,-300,70000,-70000,4294967296": "\x0a\x01k" + ziplistOf("\x01a", "\xf1", "\xfd", "\xfe\xfe", "\xc0\xd4\xfe",
		"\xf0\x70\x11\x01", "\xd0\x90\xee\xfe\xff", "\xe0\x00\x00\x00\x00\x01\x00\x00\x00"),
	"a,bc":                   "\x0e\x01k\x02" + ziplistOf("\x01a") + ziplistOf("\x40\x02bc"),
	"f,v":                    "\x0d\x01k" + ziplistOf("\x01f", "\x80\x00\x00\x00\x01v"),
	"m,n [1.5 2]":            "\x0c\x01k" + ziplistOf("\x01m", "\x031.5", "\x01n", "\xf3"),
	"f,one,g,two":            "\x09\x01k" + blob("\x02\x01f\x03\x02one..\x01g\x03\x00two\xff"),
	"-1,2":                   "\x0b\x01k" + blob("\x02\x00\x00\x00\x02\x00\x00\x00\xff\xff\x02\x00"),
	"a,b,c [0.25 +Inf -Inf]": "\x03\x01k\x03\x01a\x040.25\x01b\xfe\x01c\xff",
	"plain":                  "\x12\x01k\x01\x01\x05plain",
	"v until 1000000000000":  "\xfd\x00\xca\x9a\x3b\x00\x01k\x01v",
	"v until 1":              "\xfc\x00\x00\x00\x00\x00\x00\x00\x00\x00\x01k\x01v",
	"5-0[f v] g read 1, 0 pending": "\x0f\x01k\x01" + blob("\x00\x00\x00\x00\x00\x00\x00\x05\x00\x00\x00\x00\x00\x00\x00\x00") +
		blob("\x1d\x00\x00\x00\x0a\x00\x01\x01\x00\x01\x01\x01\x81f\x02\x00\x01\x02\x01\x00\x01\x00\x01\x81v\x02\x04\x01\xff") + "\x01\x05\x00\x01\x01g\x05\x00\x00\x00",
}

func TestOldEncodings(t *testing.T) {
	for want, body := range oldEncodings {
		for version := 1; version <= lastKnownVersion; version++ {
			file := fmt.Appendf(nil, "REDIS%04d\xfe\x02%s\xff", version, body)
			if version >= firstVersionWithChecksum {
				file = AppendChecksum(file, Checksum(0, file))
			}
			if records, err := parse(file); err != nil || len(records) != 1 || show(records[0]) != "2 k "+want {
				t.Fatalf("version %d, %s: got %v, %v", version, want, records, err)
			}
		}
	}
}

func TestChecksum(t *testing.T) {
	if got := Checksum(0, []byte("123456789")); got != 0xe9c6d914c4b8d9ca {
		t.Errorf("got %x", got)
	}
	data, byteWise := bytes.Repeat([]byte("any old text"), 20), uint64(0)
	for i := range data {
		byteWise = Checksum(byteWise, data[i:i+1])
	}
	if Checksum(0, data) != byteWise {
		t.Error("the fast loop disagrees with the plain one")
	}
}

func randomText(random *rand.Rand) []byte {
	if random.IntN(3) == 0 {
		return fmt.Append(nil, int64(random.Uint64())>>random.IntN(64))
	}
	text, letters := make([]byte, random.IntN(1<<random.IntN(12))), 1+random.IntN(1<<random.IntN(9))
	for i := range text {
		text[i] = byte(random.IntN(letters))
	}
	return text
}

func randomRecord(random *rand.Rand) *pb.Record {
	record := &pb.Record{Key: randomText(random), Type: pb.ValueType(1 + random.IntN(6)), ExpireAtMs: random.Int64N(2) * random.Int64(), Length: 1}
	if record.Type != pb.ValueType_VALUE_TYPE_STRING {
		record.Length += random.Uint64N(1 << random.IntN(9))
	}
	for i := range record.Length {
		switch record.Type {
		case pb.ValueType_VALUE_TYPE_STREAM:
			entry := &pb.StreamEntry{Ms: i << 55, Sequence: random.Uint64(), Items: [][]byte{{byte(random.IntN(2))}, randomText(random)}}
			record.Entries = append(record.Entries, entry)
			continue
		case pb.ValueType_VALUE_TYPE_HASH:
			record.Items = append(record.Items, randomText(random))
		case pb.ValueType_VALUE_TYPE_SORTED_SET:
			record.Scores = append(record.Scores, random.NormFloat64())
		}
		record.Items = append(record.Items, randomText(random))
	}
	if id := (&pb.StreamID{Ms: math.MaxUint64, Sequence: 1}); record.Type == pb.ValueType_VALUE_TYPE_STREAM {
		record.Stream = &pb.StreamState{LastId: id, FirstId: id, MaxDeletedId: id, EntriesAdded: 999, Groups: []*pb.StreamGroup{{
			Name: []byte("g"), LastId: id, EntriesRead: -1,
			Consumers: []*pb.StreamConsumer{{Name: []byte("idle"), SeenAtMs: 5, ActiveAtMs: -1}, {Name: []byte("busy"), SeenAtMs: 7, ActiveAtMs: 6}},
			Pending:   []*pb.StreamPending{{Id: id, Consumer: 1, DeliveredAtMs: 6, DeliveryCount: 2}},
		}}}
	}
	return record
}

func TestRoundTrip(t *testing.T) {
	random, encoder := rand.New(rand.NewPCG(1, 2)), &Encoder{Compress: true}
	file, want := encoder.AppendHeader(nil, nil, nil), []*pb.Record{
		{Type: pb.ValueType_VALUE_TYPE_STRING, Length: 1, Items: [][]byte{bytes.Repeat([]byte("long"), windowBytes)}, FrequencyPlusOne: 256},
	}
	for range 150 {
		want = append(want, randomRecord(random))
	}
	for _, record := range want {
		var err error
		if file, err = encoder.AppendRecord(file, record, &Progress{}); err != nil {
			t.Fatal(err)
		}
	}
	file = AppendEnd(file)
	got, err := parse(AppendChecksum(file, Checksum(0, file)))
	if err != nil || len(got) != len(want) {
		t.Fatalf("%d records, %v", len(got), err)
	}
	for i := range want {
		if !proto.Equal(got[i], want[i]) {
			t.Fatalf("record %d, a %v, has changed", i, want[i].Type)
		}
	}
}

func TestWrongCountIsNotWritten(t *testing.T) {
	record := &pb.Record{Type: pb.ValueType_VALUE_TYPE_LIST, Length: 2, Items: [][]byte{nil}}
	if _, err := new(Encoder).AppendRecord(nil, record, &Progress{}); err == nil {
		t.Error("a list shorter than announced was accepted")
	}
}

func TestEveryDamageIsNoticed(t *testing.T) {
	sound := fixture(t, "redis-7.2.6.rdb")
	for at := range sound {
		damaged := bytes.Clone(sound)
		damaged[at] ^= 0x10
		for _, file := range [][]byte{damaged, sound[:at]} {
			_, err := parse(file)
			if problem, ok := errors.AsType[*Error](err); !ok || problem.Offset > int64(len(file)) {
				t.Fatalf("damage at %d gives %v", at, err)
			}
		}
	}
}

func TestDeclaredSizesAllocateNothing(t *testing.T) {
	const huge = "\x80\xff\xff\xff\xf0"
	for _, body := range []string{"\x00\x01k" + huge, "\x00\x01k\xc3\x01" + huge + "x", "\x00\x01k\xc3" + huge + huge, "\x01\x01k" + huge, "\x13\x01k" + huge} {
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		_, err := parse([]byte("REDIS0010" + body))
		if runtime.ReadMemStats(&after); !errors.Is(err, ErrCorrupt) || after.TotalAlloc-before.TotalAlloc > 1<<20 {
			t.Errorf("%q: %v after %d bytes", body, err, after.TotalAlloc-before.TotalAlloc)
		}
	}
}

func FuzzReader(f *testing.F) {
	f.Add(fixture(f, "redis-7.4.1.rdb"))
	f.Add(fixture(f, "redis-7.4.1-field-expiry.rdb"))
	f.Add([]byte("REDIS0013" + jsonKeys("a") + noChecksum))
	for body, version := range expiringHashes {
		value := unhex(f, body)
		f.Add(slices.Concat(appendSignature(nil, version), value[:1], []byte("\x01k"), value[1:], []byte(noChecksum)))
	}
	for _, body := range oldEncodings {
		f.Add([]byte("REDIS0004" + body + "\xff"))
	}
	f.Fuzz(func(t *testing.T, file []byte) {
		r := &Reader{input: input{window: file}, IgnoreChecksum: true}
		records, _, err := readAll(r, 256)
		if _, described := errors.AsType[*Error](err); err != nil && !described {
			t.Fatalf("an error without an offset: %v", err)
		}
		for _, record := range records {
			encoder := Encoder{Version: VersionFor(FeaturesOf(record), r.Dialect)}
			payload, err := encoder.AppendPayload(nil, record)
			if err != nil {
				t.Fatal(err)
			}
			if again, err := ParsePayload(record.Key, payload, false); len(record.Items) > 0 && (err != nil || len(again.Items) != len(record.Items)) {
				t.Fatalf("%v does not survive DUMP: %v", record, err)
			}
		}
	})
}

func FuzzLZF(f *testing.F) {
	f.Add([]byte("abcabcabcabcabcabcabcabcabcabcabcabc"))
	var c compressor
	f.Fuzz(func(t *testing.T, data []byte) {
		decompress(make([]byte, 3*len(data)), data)
		back := make([]byte, len(data))
		if packed, ok := c.compress(nil, data, 2*len(data)+1); !ok || !decompress(back, packed) || !bytes.Equal(back, data) {
			t.Fatalf("%q came back as %q", data, back)
		}
	})
}
