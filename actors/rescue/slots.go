package rescue

import (
	"context"
	"io"
	"math"

	"github.com/understudy-db/understudy/actors/internal/restore"
	"github.com/understudy-db/understudy/actors/internal/slots"
	"github.com/understudy-db/understudy/proto/rdb"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// slotsText keeps a description within its bound, however scattered the slots are.
func slotsText(set slots.Ranges) string {
	const maxRanges = 32
	if len(set) > 2*maxRanges {
		return set[:2*maxRanges].Join(",") + ",..."
	}
	return set.Join(",")
}

// slotsFromSnapshot keeps the keys of the request's slots. If picking them out fails, the snapshot is the rescue.
func (t task) slotsFromSnapshot(ctx context.Context, s store, d *description) error {
	err := t.fromSnapshot(ctx, s, d)
	if err != nil {
		return err
	}
	whole := *d
	err = s.keepWrites(d, sourceSnapshot, func(out *transcript) error { return t.copySlots(s, whole, out) })
	if err != nil {
		d.WhyWhole = err.Error()
	} else if !d.whole() {
		_ = s.files.Remove(s.path(whole.File)) // it would only take room
	}
	return nil
}

func (t task) copySlots(s store, whole description, out *transcript) error {
	file, err := s.files.Open(s.path(whole.File))
	if err != nil {
		return err
	}
	defer file.Close()
	// One key at a time, so that no value comes in pieces.
	reader, batch := rdb.NewReader(io.NewSectionReader(file, 0, whole.Bytes)), &pb.Records{}
	reader.MaxRecords = 1
	for done := false; !done && err == nil; {
		done, err = reader.Read(batch, math.MaxInt/2)
		if err == nil && len(batch.Records) > 0 {
			err = t.copyKey(batch.Records[0], out)
		}
	}
	return err
}

func (t task) copyKey(record *pb.Record, out *transcript) error {
	if !slots.Ranges(t.job.request.Slots).Has(uint32(slots.Of(record.Key))) {
		return nil
	}
	args, err := restore.Command(record, rdb.DialectNamed(t.settings.Persistence.RdbDialect))
	if err != nil {
		return err
	}
	return out.add(args, true)
}
