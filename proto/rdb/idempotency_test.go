package rdb

import (
	"bytes"
	"testing"

	"google.golang.org/protobuf/proto"

	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

func idempotentStream() *pb.Record {
	return &pb.Record{Key: []byte("s"), Type: pb.ValueType_VALUE_TYPE_STREAM, Stream: &pb.StreamState{
		LastId: &pb.StreamID{Ms: 5}, FirstId: &pb.StreamID{}, MaxDeletedId: &pb.StreamID{},
		Groups: []*pb.StreamGroup{{
			Name: []byte("g"), LastId: &pb.StreamID{}, Consumers: []*pb.StreamConsumer{{Name: []byte("c"), SeenAtMs: 9, ActiveAtMs: -1}},
		}},
		Idempotency: &pb.StreamIdempotency{DurationSeconds: 60, MaxIds: 7, IdsAdded: 3, Duplicates: 2, Producers: []*pb.StreamProducer{{
			Name: []byte("p"), Receipts: []*pb.StreamReceipt{{Id: []byte("a"), Entry: &pb.StreamID{Ms: 5}}},
		}}},
	}}
}

func TestIdempotencySurvivesEveryVersion(t *testing.T) {
	const tail = "\x3c\x07\x01\x01p\x01\x01a\x05\x00\x03\x02"
	for version, end := range map[int]string{
		WrittenVersion:           "\xfa\x18understudy-idempotency-1\x0c" + tail,
		valkeyVersion:            "\xfa\x18understudy-idempotency-1\x0c" + tail,
		idempotentStreamsVersion: "\xff\xff\xff\xff\xff\xff\xff\xff\x00" + tail,
	} {
		encoder, want := Encoder{Version: version}, idempotentStream()
		file, err := encoder.AppendRecord(encoder.AppendHeader(nil, nil, nil), want, &Progress{})
		if err != nil || !bytes.HasSuffix(file, []byte(end)) {
			t.Fatalf("version %d: %v in %q", version, err, file)
		}
		records, err := parse(AppendChecksum(AppendEnd(file), 0))
		if err != nil || !proto.Equal(records[0].Stream, want.Stream) {
			t.Errorf("version %d: %v, read back as %v", version, err, records)
		}
	}
}

func TestAStreamThatNeverUsedIdempotencyNeedsNoNewVersion(t *testing.T) {
	record := idempotentStream()
	if VersionFor(FeaturesOf(record), redisDialect) != idempotentStreamsVersion {
		t.Error("an idempotent stream asks for no new version")
	}
	record.Stream.Idempotency = nil
	payload, _ := (&Encoder{Version: idempotentStreamsVersion}).AppendPayload(nil, record)
	read, err := ParsePayload(record.Key, payload, false)
	if err != nil || VersionFor(FeaturesOf(read), redisDialect) != WrittenVersion {
		t.Errorf("%v, read back as %v", err, read)
	}
}
