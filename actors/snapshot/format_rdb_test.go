package snapshot

import (
	"bytes"
	"fmt"
	"maps"
	"math/rand/v2"
	"testing"

	"github.com/understudy-db/understudy/actors/internal/disk"
	"github.com/understudy-db/understudy/proto/rdb"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

func TestMixedPiecesComeOutTogetherWithinBoundedMemory(t *testing.T) {
	const values, pieces = 6, 40
	for seed := range uint64(3) {
		random, files := rand.New(rand.NewPCG(seed, 0)), disk.NewMemory("/")
		spills, want := &spillFile{files: files, path: "/spill"}, map[string]uint64{}
		var file []byte
		format := newRDBFormat(&pb.SnapshotBegin{Checksum: true}, func(data []byte) error { file = append(file, data...); return nil }, spills)
		var sent [values]int
		for turn, open := 0, values; open > 0; turn++ {
			n, item := random.IntN(values), bytes.Repeat([]byte{byte(turn)}, random.IntN(80<<10))
			record := &pb.Record{Db: uint32(turn % 3), Key: fmt.Append(nil, "whole", turn), Type: pb.ValueType_VALUE_TYPE_STRING, Items: [][]byte{item}}
			if sent[n] < pieces && turn%4 != 0 {
				sent[n]++
				record.Db, record.Key, record.Type = uint32(n%3), fmt.Append(nil, "large", n), pb.ValueType_VALUE_TYPE_LIST
				if record.Length, record.SplitId, record.More = pieces, uint64(n+1), sent[n] < pieces; !record.More {
					open--
				}
			}
			digest(want, record)
			if err := format.add(record); err != nil || spills.inMemory > maxSpilledInMemory {
				t.Fatalf("seed %d: %v with %d bytes in memory", seed, err, spills.inMemory)
			}
		}
		if err := format.finish(); err != nil || spills.size == 0 {
			t.Fatalf("seed %d: %v with %d bytes spilled", seed, err, spills.size)
		}
		reader, batch, got := rdb.NewReader(bytes.NewReader(file)), &pb.Records{}, map[string]uint64{}
		for done := false; !done; {
			var err error
			if done, err = reader.Read(batch, batchBytes); err != nil {
				t.Fatalf("seed %d: %v", seed, err)
			}
			for _, record := range batch.Records {
				digest(got, record)
			}
		}
		if !maps.Equal(got, want) || !reader.Checked {
			t.Errorf("seed %d: the content has changed", seed)
		}
	}
}

func digest(into map[string]uint64, record *pb.Record) {
	name := fmt.Sprintf("%d %s", record.Db, record.Key)
	for _, item := range record.Items {
		into[name] = rdb.Checksum(into[name]+1, item)
	}
}
