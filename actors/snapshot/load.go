package snapshot

import (
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"strconv"
	"time"

	"github.com/understudy-db/understudy/actors/internal/disk"
	"github.com/understudy-db/understudy/actors/internal/ledger"
	"github.com/understudy-db/understudy/actors/internal/tree"
	"github.com/understudy-db/understudy/proto/rdb"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const (
	// A batch is a fraction of a millisecond's work for the keyspace.
	batchBytes      = 64 << 10
	batchesInFlight = 4
	// Under key-load-delay a batch lasts about this long, so that progress shows.
	pacedBatchTime = 10 * time.Millisecond
)

// load is one dataset on its way in. It decodes ahead while the keyspace inserts.
type load struct {
	environment
	*job
	request *pb.LoadBegin
	result  *pb.LoadEnded

	batches int
	// The file being read, and the bytes before it and in all.
	file          string
	announced     bool
	passed, total int64
}

func (l *load) run() error {
	switch {
	case l.request.Source == pb.LoadSource_LOAD_SOURCE_LOG:
		return l.readLog()
	case l.request.Source == pb.LoadSource_LOAD_SOURCE_RDB_FILE:
		err := l.readRDBFile(l.request.RdbPath)
		l.result.Missing = disk.Missing(err)
		return err
	case l.request.TempPath != "":
		err := l.receiveFile()
		if err != nil {
			return err
		}
		return l.readRDBFile(l.request.TempPath)
	}
	source := &incoming{load: l}
	_, err := l.readRDB(source)
	if err != nil {
		return err
	}
	_, err = io.Copy(io.Discard, source)
	return err
}

func (l *load) end(err error) {
	l.result.Error = errorText(err)
	if err == nil {
		l.result.TempPath = l.request.TempPath
	} else if l.request.TempPath != "" {
		_ = l.files.Remove(l.request.TempPath) // the next start sweeps a leftover
	}
	l.system.SendTo(tree.Keyspace, l.result)
}

func (l *load) receiveFile() error {
	file, err := l.files.Create(l.request.TempPath)
	if err != nil {
		return err
	}
	_, err = io.CopyBuffer(&fileWriter{File: file, incremental: l.request.IncrementalSync}, &incoming{load: l}, make([]byte, chunkBytes))
	if err == nil {
		err = file.Sync()
	}
	return errors.Join(err, file.Close())
}

func (l *load) readRDBFile(path string) error {
	file, err := l.files.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	l.total, err = file.Size()
	if err != nil {
		return err
	}
	l.file = filepath.Base(path)
	_, err = l.readRDB(io.NewSectionReader(file, 0, l.total))
	if err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	return nil
}

// readRDB sends an RDB's content, and returns its size.
func (l *load) readRDB(source io.Reader) (int64, error) {
	reader := rdb.NewReader(source)
	reader.IgnoreChecksum, reader.KnownVersionsOnly = !l.request.Checksum, l.request.KnownVersionsOnly
	for done := false; !done; {
		batch, err := l.nextBatch()
		if err != nil {
			return 0, err
		}
		reader.MaxRecords = l.pacedBatchSize()
		done, err = reader.Read(batch.Records, batchBytes)
		if err != nil {
			return 0, err
		}
		batch.Functions, batch.Offsets = reader.Functions, append(batch.Offsets, reader.Offsets...)
		batch.SlotLedger = rdb.AuxValue(reader.Aux, ledger.AuxField)
		batch.SavedMemory, _ = strconv.ParseInt(rdb.AuxValue(reader.Aux, "used-mem"), 10, 64)
		err = l.send(batch, reader.Offset())
		if err != nil {
			return 0, err
		}
	}
	l.result.Aux, l.result.Position = reader.Aux, rdb.PositionIn(reader.Aux)
	return reader.Offset(), nil
}

// pacedBatchSize returns the most keys or commands for a batch, or zero for no bound.
func (l *load) pacedBatchSize() int {
	delay := l.pace.perKey()
	if delay > 0 {
		return int(pacedBatchTime/delay) + 1
	}
	return 0
}

// nextBatch returns an empty batch, once there is credit for one.
func (l *load) nextBatch() (*pb.LoadBatch, error) {
	if l.batches < batchesInFlight {
		l.batches++
		return &pb.LoadBatch{Id: l.request.Id, Records: &pb.Records{}, Commands: &pb.Commands{}}, nil
	}
	batch, err := receive[*pb.LoadBatch](l.job, l.credit)
	if err != nil {
		return nil, err
	}
	batch.Functions, batch.Records.Records, batch.Offsets, batch.Arena = nil, batch.Records.Records[:0], batch.Offsets[:0], emptiedBuffer(batch.Arena)
	batch.SlotLedger = ""
	batch.Commands.Args, batch.Commands.ArgCounts = batch.Commands.Args[:0], batch.Commands.ArgCounts[:0]
	return batch, nil
}

func (l *load) send(batch *pb.LoadBatch, offset int64) error {
	count := len(batch.Offsets)
	batch.File, batch.First, l.announced = l.file, !l.announced, true
	batch.LoadedBytes, batch.TotalBytes = l.passed+offset, l.total
	l.system.SendTo(tree.Keyspace, batch)
	return l.pace.pause(l, count)
}

// incoming reads the LoadBytes of a job, and answers each once it is used up.
type incoming struct {
	load  *load
	chunk *pb.LoadBytes
	rest  []byte
	ended bool
}

func (in *incoming) Read(into []byte) (n int, err error) {
	for n == 0 && len(into) > 0 {
		if in.ended {
			return 0, io.EOF
		}
		if in.chunk == nil {
			in.chunk, err = receive[*pb.LoadBytes](in.load.job, in.load.input)
			if err != nil {
				return 0, err
			}
			in.rest = in.chunk.Data
		}
		n = copy(into, in.rest)
		in.rest = in.rest[n:]
		if len(in.rest) == 0 {
			in.load.system.SendTo(in.chunk.ReplyTo, &pb.LoadCredit{Id: in.chunk.Id, Spare: in.chunk.Data})
			in.chunk, in.ended = nil, in.chunk.Last
		}
	}
	return n, nil
}
