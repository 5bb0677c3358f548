package snapshot

import (
	"errors"
	"slices"

	"github.com/understudy-db/understudy/proto/rdb"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// rdbFormat writes an RDB, in which each key's bytes must be together though the pieces of large
// values arrive mixed. The oldest open value goes straight out. What comes meanwhile waits in
// spills: one for each other open value, and one for whole keys.
type rdbFormat struct {
	request *pb.SnapshotBegin
	write   func([]byte) error
	encoder rdb.Encoder
	buffer  []byte
	crc     uint64
	db      int64
	sized   map[uint32]bool

	file   *spillFile
	direct *openValue
	open   map[uint64]*openValue
	// waiting lists the other open values, oldest first, and finished the spills that are complete.
	waiting  []*openValue
	finished []*spill
	whole    *spill
}

type openValue struct {
	progress rdb.Progress
	spill    *spill
}

func newRDBFormat(request *pb.SnapshotBegin, write func([]byte) error, file *spillFile) *rdbFormat {
	f := &rdbFormat{request: request, write: write, db: noDB, sized: map[uint32]bool{}, file: file, open: map[uint64]*openValue{}}
	f.encoder.Compress = request.Compress
	f.encoder.Version = int(request.RdbVersion)
	f.buffer = f.encoder.AppendHeader(nil, request.Aux, request.Functions)
	return f
}

func (f *rdbFormat) add(record *pb.Record) error {
	if record.SplitId != 0 {
		return f.addPiece(record)
	}
	if f.direct == nil {
		f.selectDB(record.Db)
		return f.addDirect(record, &rdb.Progress{})
	}
	if f.whole == nil {
		f.whole = f.file.newSpill()
		f.finished = append(f.finished, f.whole)
	}
	return f.addSpilled(f.whole, record, &rdb.Progress{})
}

func (f *rdbFormat) selectDB(db uint32) {
	if f.db == int64(db) {
		return
	}
	var size *pb.DatabaseSize
	if !f.sized[db] && int(db) < len(f.request.Sizes) {
		size, f.sized[db] = f.request.Sizes[db], true
	}
	f.buffer, f.db = rdb.AppendSelect(f.buffer, db, size), int64(db)
}

func (f *rdbFormat) addDirect(record *pb.Record, progress *rdb.Progress) (err error) {
	f.buffer, err = f.encoder.AppendRecord(f.buffer, record, progress)
	if err != nil || len(f.buffer) < chunkBytes {
		return err
	}
	return f.flush()
}

func (f *rdbFormat) addSpilled(to *spill, record *pb.Record, progress *rdb.Progress) (err error) {
	before := len(to.tail)
	if to.db != int64(record.Db) {
		to.tail, to.db = rdb.AppendSelect(to.tail, record.Db, nil), int64(record.Db)
	}
	to.tail, err = f.encoder.AppendRecord(to.tail, record, progress)
	if err != nil {
		return err
	}
	return f.file.grew(len(to.tail) - before)
}

func (f *rdbFormat) addPiece(record *pb.Record) error {
	value := f.open[record.SplitId]
	if value == nil {
		value = &openValue{}
		f.open[record.SplitId] = value
		if f.direct == nil {
			f.direct = value
			f.selectDB(record.Db)
		} else {
			value.spill = f.file.newSpill()
			f.waiting = append(f.waiting, value)
		}
	}
	if !record.More {
		delete(f.open, record.SplitId)
	}
	if value == f.direct {
		err := f.addDirect(record, &value.progress)
		if err != nil || record.More {
			return err
		}
		return f.promote()
	}
	if !record.More {
		f.waiting = slices.DeleteFunc(f.waiting, func(other *openValue) bool { return other == value })
		f.finished = append(f.finished, value.spill)
	}
	return f.addSpilled(value.spill, record, &value.progress)
}

// promote follows the end of the direct value: what is complete goes out, then the start of the
// next open value, which takes its place.
func (f *rdbFormat) promote() error {
	spills := f.finished
	f.direct, f.finished, f.whole = nil, nil, nil
	if len(f.waiting) > 0 {
		f.direct, f.waiting = f.waiting[0], f.waiting[1:]
		spills = append(spills, f.direct.spill)
	}
	for _, next := range spills {
		f.db = next.db
		err := f.file.drain(next, func(data []byte) error {
			f.buffer = append(f.buffer, data...)
			if len(f.buffer) < chunkBytes {
				return nil
			}
			return f.flush()
		})
		if err != nil {
			return err
		}
	}
	return nil
}

func (f *rdbFormat) flush() error {
	data := f.buffer
	f.buffer = emptiedBuffer(data)
	if f.request.Checksum {
		f.crc = rdb.Checksum(f.crc, data)
	}
	return f.write(data)
}

func (f *rdbFormat) finish() error {
	if len(f.open) > 0 {
		return errors.New("the snapshot ended in the middle of a value")
	}
	f.buffer = rdb.AppendEnd(f.buffer)
	if f.request.Checksum {
		f.crc = rdb.Checksum(f.crc, f.buffer)
	}
	return f.write(rdb.AppendChecksum(f.buffer, f.crc))
}
