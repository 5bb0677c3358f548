package importer

import (
	"context"
	"fmt"
	"io"
	"sync/atomic"

	"github.com/understudy-db/understudy/actors"
	"github.com/understudy-db/understudy/proto/aof"
	"github.com/understudy-db/understudy/proto/rdb"
	"github.com/understudy-db/understudy/proto/resp"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const recordsBytes = 128 << 10

// snapshotCopy sends the keys that an RDB has in some slots. A large value goes in pieces.
type snapshotCopy struct {
	target *target
	slots  slotSet
	// overwritten are the slots in which the target may have the same keys already.
	overwritten slotSet
	keys        *atomic.Int64

	parcel  parcel
	encoder rdb.Encoder
	inValue bool
}

// run returns the snapshot's aux fields.
func (c *snapshotCopy) run(ctx context.Context, snapshot io.Reader) ([]*pb.AuxField, error) {
	reader, batch := rdb.NewReader(snapshot), &pb.Records{}
	for done := false; !done; {
		var err error
		done, err = reader.Read(batch, recordsBytes)
		for i := 0; i < len(batch.Records) && err == nil; i++ {
			err = c.add(batch.Records[i])
		}
		if err == nil {
			err = c.target.send(ctx, &c.parcel)
		}
		if err != nil {
			return nil, err
		}
	}
	return reader.Aux, nil
}

func (c *snapshotCopy) add(record *pb.Record) error {
	first := !c.inValue
	c.inValue = record.More
	slot := actors.KeySlot(record.Key)
	if !c.slots.has(slot) {
		return nil
	}
	if record.Db != 0 {
		return otherDatabase(int64(record.Db), record.Key)
	}
	p := &c.parcel
	if first && c.overwritten.has(slot) {
		p.commands = resp.AppendCommand(p.commands, []byte("UNLINK"), record.Key)
	}
	if first && !record.More && record.Type == pb.ValueType_VALUE_TYPE_STREAM {
		// Commands cannot say when a consumer was last seen.
		c.encoder.Version = rdb.VersionFor(rdb.FeaturesOf(record), pb.RdbDialect_RDB_DIALECT_REDIS)
		payload, err := c.encoder.AppendPayload(nil, record)
		if err != nil {
			return permanent{err}
		}
		p.commands = resp.AppendCommand(p.commands, []byte("RESTORE"), record.Key, fmt.Append(nil, record.ExpireAtMs), payload, []byte("ABSTTL"))
	} else {
		p.commands = aof.AppendRecord(p.commands, record)
	}
	p.addressTo(slot)
	if !record.More {
		c.keys.Add(1)
	}
	return nil
}

func otherDatabase(db int64, key []byte) error {
	return permanent{fmt.Errorf("the key %s is in database %d, and a cluster here has only database 0: move or delete such keys first", rdb.QuoteKey(key), db)}
}
