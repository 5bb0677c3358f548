package rdb

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"

	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

func unhex(t testing.TB, text string) []byte {
	data, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func payloadOf(body []byte, version int) []byte {
	payload := binary.LittleEndian.AppendUint16(slices.Clone(body), uint16(version))
	return AppendChecksum(payload, Checksum(0, payload))
}

func showFields(record *pb.Record) string {
	var fields []string
	for i := 0; i < len(record.Items); i += 2 {
		field := fmt.Sprintf("%s=%s", record.Items[i], record.Items[i+1])
		if record.FieldExpiryFloorMs != 0 && record.FieldExpireAtMs[i/2] != 0 {
			field += fmt.Sprint("@", record.FieldExpireAtMs[i/2])
		}
		fields = append(fields, field)
	}
	slices.Sort(fields)
	return strings.Join(fields, " ")
}

const (
	valkeyHash = "16 02 0161 c001 ffffffffffffffff 0162 c002 00d8c32cbb030000"
	redisHash  = "18 00d8c32cbb030000 02 00 0161 c001 01 0162 c002"
	triples    = "1d 1d000000 0600 816202 0201 f400d8c32cbb03000009 816102 0101 0001 ff"
)

var expiringHashes = map[string]int{
	valkeyHash:                      valkeyVersion,
	redisHash:                       12,
	"19 00d8c32cbb030000" + triples: 13,
	"17" + triples:                  12,
	"16 02 00 0161 c001 81000003bb2cc3d800 0162 c002": 12,
}

func TestEveryLayoutOfFieldExpiry(t *testing.T) {
	for body, version := range expiringHashes {
		record, err := ParsePayload(nil, payloadOf(unhex(t, body), version), false)
		if err != nil || showFields(record) != "a=1 b=2@4102444800000" || record.FieldExpiryFloorMs != 4102444800000 {
			t.Errorf("%s: got %v, %v", body, record, err)
		}
	}
}

func TestEachDialectIsWrittenAsItsServerDoes(t *testing.T) {
	record, _ := ParsePayload(nil, payloadOf(unhex(t, redisHash), 12), false)
	for dialect, body := range map[pb.RdbDialect]string{redisDialect: redisHash, valkeyDialect: valkeyHash} {
		encoder := Encoder{Version: VersionFor(FeaturesOf(record), dialect)}
		got, err := encoder.AppendPayload(nil, record)
		if want := payloadOf(unhex(t, body), expiringHashes[body]); err != nil || !bytes.Equal(got, want) {
			t.Errorf("%v: got %x, %v, want %x", dialect, got, err, want)
		}
		if VersionFor(nil, dialect) != WrittenVersion {
			t.Errorf("%v: plain data is written in a newer version than it needs", dialect)
		}
	}
	if _, err := new(Encoder).AppendPayload(nil, record); err == nil {
		t.Error("version 10 took a field's expiry")
	}
}

func TestLargeExpiringHashSurvivesCopyingInPieces(t *testing.T) {
	want := &pb.Record{Key: []byte("h"), Type: pb.ValueType_VALUE_TYPE_HASH, Length: 500, FieldExpiryFloorMs: 7}
	for i := range int64(want.Length) {
		want.Items = append(want.Items, fmt.Append(nil, "field", i), fmt.Append(nil, i))
		want.FieldExpireAtMs = append(want.FieldExpireAtMs, []int64{0, 7, math.MaxInt64, 1 << 40}[i%4])
	}
	for _, version := range []int{12, valkeyVersion} {
		encoder := &Encoder{Version: version}
		file, _ := encoder.AppendRecord(encoder.AppendHeader(nil, nil, nil), want, &Progress{})
		reader, batch, progress := NewReader(bytes.NewReader(AppendChecksum(AppendEnd(file), 0))), &pb.Records{}, &Progress{}
		copied := encoder.AppendHeader(nil, nil, nil)
		for done := false; !done; {
			var err error
			if done, err = reader.Read(batch, 512); err != nil || reader.CopyVersion() != version {
				t.Fatal(err, reader.CopyVersion())
			}
			for _, piece := range batch.Records {
				if copied, err = encoder.AppendRecord(copied, piece, progress); err != nil {
					t.Fatal(err)
				}
			}
		}
		got, err := parse(AppendChecksum(AppendEnd(copied), 0))
		if err != nil || len(got) != 1 || showFields(got[0]) != showFields(want) {
			t.Errorf("version %d: the hash has changed (%v)", version, err)
		}
	}
}

func TestFilesWithFieldExpiry(t *testing.T) {
	for _, name := range []string{"valkey-9.1.0-newer.rdb", "redis-8.6.2-newer.rdb"} {
		records, err := parse(fixture(t, name))
		if err != nil {
			t.Fatalf("%s: %v", name, err)
		}
		for key, want := range map[string]string{
			"small":      "colour=grey legs=2@4102444800000 name=heron wings=2@4102444700123",
			"wide":       "late=2@4133980800000 long=x",
			"large":      "f600=600@4102444800001 f60=60 ",
			"both":       "a=1@4102444800000 b=2@4102444800000",
			"once-small": "a=1 b=2",
		} {
			record := records[slices.IndexFunc(records, func(record *pb.Record) bool { return string(record.Key) == key })]
			if !strings.Contains(showFields(record), want) || (record.FieldExpiryFloorMs != 0) != strings.Contains(want, "@") {
				t.Errorf("%s: %s is %s", name, key, showFields(record))
			}
		}
	}
}

const (
	jsonType    = "\x81\x45\xe2\x52\x38\xdf\x91\x2c\x03"
	vectorType  = "\x81\xbd\xe7\x2d\xa2\xbb\x1e\xb4\x00"
	moduleItems = "\x01\x05\x02\x06\x03four\x04eight...\x05\x02hi\x00"
	plainKey    = "\x00\x01k\x01v"
	noChecksum  = "\xff\x00\x00\x00\x00\x00\x00\x00\x00"
)

func jsonKeys(names ...string) (file string) {
	for _, name := range names {
		file += "\x07" + blob(name) + jsonType + moduleItems + plainKey
	}
	return file
}

func TestWhatWouldBeLostIsRefusedByName(t *testing.T) {
	for want, file := range map[string]string{
		`1 key ("j") of the module type 'ReJSON-RL'`: "REDIS0009\x07\x01j" + jsonType,
		`4 keys ("a", "b", "c", ...) of the module type 'ReJSON-RL', and 1 key ("v") of the module type 'vectorset'`: "REDIS0013" +
			jsonKeys("a", "b", "c", "d") + "\x07\x01v" + vectorType + moduleItems + noChecksum,
		`data outside keys of the module type 'ReJSON-RL'`:             "REDIS0009\xf7" + jsonType + "\x02\x01" + moduleItems + noChecksum,
		`1 key ("k") of the module type 'BBBB'`:                        "REDIS0013\xf3\x01\x00\x41\x10\x04" + moduleItems + plainKey + noChecksum,
		`type 27 (of the key "k") in Redis's RDB format version 14`:    "REDIS0014\x1b\x01k" + noChecksum,
		`type 24 (of the key "k") in Valkey's RDB format version 81`:   "VALKEY081\x18\x01k" + noChecksum,
		`type or opcode 242 in Redis's RDB format version 15 is newer`: "REDIS0015\xf2\xbf",
	} {
		if _, err := parse([]byte(file)); !errors.Is(err, ErrUnsupported) || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
	_, err := ParsePayload([]byte("v"), payloadOf([]byte("\x07"+vectorType+moduleItems), 13), false)
	if !errors.Is(err, ErrUnsupported) || !strings.Contains(err.Error(), "vectorset") {
		t.Errorf("a vector set's payload gives %v", err)
	}
}

func TestWhatLosesNothingIsRead(t *testing.T) {
	for _, start := range []string{
		"REDIS0047", "VALKEY093",
		"REDIS0013\xf3\x01\x01\x41\x10\x04" + moduleItems,
		"VALKEY080\xf3\x03job\x02\x01\x02\x05\x06",
		"REDIS0012\xf7" + jsonType + "\x02\x01\x00",
	} {
		if records, err := parse([]byte(start + plainKey + noChecksum)); err != nil || len(records) != 1 || show(records[0]) != "0 k v" {
			t.Errorf("%q: got %v, %v", start, records, err)
		}
	}
}

func TestModulesCanBeCountedAndSkipped(t *testing.T) {
	r := NewReader(strings.NewReader("REDIS0012" + jsonKeys("a", "b") + noChecksum))
	r.SkipModules = true
	records, _, err := readAll(r, 1)
	if err != nil || len(records) != 2 || len(r.Modules) != 1 || r.Modules[0].Keys != 2 {
		t.Errorf("got %v, %v, %v", records, r.Modules, err)
	}
}
