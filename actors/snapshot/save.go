package snapshot

import (
	"context"
	"errors"

	"github.com/understudy-db/understudy/actors/internal/disk"
	"github.com/understudy-db/understudy/actors/internal/tree"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const (
	chunkBytes     = 256 << 10
	chunksInFlight = 4
	// Left to pile up, dirty pages would make the final fsync, and the AOF's meanwhile, slow.
	startSyncEveryBytes = 4 << 20
)

// format encodes records for a sink.
type format interface {
	add(record *pb.Record) error
	// flush passes on what has been encoded, as far as order allows.
	flush() error
	finish() error
}

// save is one snapshot on its way out.
type save struct {
	environment
	*job
	request *pb.SnapshotBegin

	file     *fileWriter
	spills   spillFile
	inFlight int
	size     int64
}

func (s *save) run() error {
	if s.request.StreamTo == "" {
		file, err := s.files.Create(s.request.TempPath)
		if err != nil {
			return err
		}
		s.file = &fileWriter{File: file, incremental: s.request.IncrementalSync}
	}
	s.spills = spillFile{files: s.files, path: s.request.SpillPath}
	var encoding format
	if s.request.AsCommands {
		encoding = newCommandFormat(s.request, s.write)
	} else {
		encoding = newRDBFormat(s.request, s.write, &s.spills)
	}
	err := s.encodeAll(encoding)
	if err != nil || s.file == nil {
		return err
	}
	err = s.file.Sync()
	if err != nil || s.request.Path == "" {
		return err
	}
	err = context.Cause(s)
	if err != nil {
		return err
	}
	return disk.Publish(s.files, s.request.TempPath, s.request.Path)
}

func (s *save) encodeAll(encoding format) error {
	var keys uint64
	for {
		batch, err := receive[*pb.SnapshotRecords](s.job, s.input)
		if err != nil {
			return err
		}
		paced := s.pace.perKey() != 0
		for _, record := range batch.Records.GetRecords() {
			err := encoding.add(record)
			if err != nil {
				return err
			}
			if record.More {
				continue
			}
			keys++
			if paced {
				err := errors.Join(encoding.flush(), s.pace.pause(s, 1))
				if err != nil {
					return err
				}
			}
		}
		if batch.Last {
			return encoding.finish()
		}
		batch.KeysWritten = keys
		s.system.SendTo(tree.Keyspace, batch)
	}
}

// write passes bytes to the file or the receiver.
func (s *save) write(data []byte) error {
	s.size += int64(len(data))
	if s.file != nil {
		_, err := s.file.Write(data)
		return err
	}
	for len(data) > 0 {
		var buffer []byte
		s.inFlight++
		if s.inFlight > chunksInFlight {
			credit, err := receive[*pb.SnapshotCredit](s.job, s.credit)
			if err != nil {
				return err
			}
			s.inFlight, buffer = s.inFlight-1, credit.Spare[:0]
		}
		n := min(len(data), chunkBytes)
		s.system.SendTo(s.request.StreamTo, &pb.SnapshotBytes{Id: s.request.Id, Data: append(buffer, data[:n]...)})
		data = data[n:]
	}
	return nil
}

func (s *save) end(err error) {
	s.spills.close()
	if s.file != nil {
		err = errors.Join(err, s.file.Close())
		if err != nil {
			_ = s.files.Remove(s.request.TempPath) // the next start sweeps a leftover
		}
	}
	if s.request.StreamTo != "" {
		s.system.SendTo(s.request.StreamTo, &pb.SnapshotBytes{Id: s.request.Id, Last: true, Error: errorText(err)})
	}
	s.system.SendTo(tree.Snapshot, &pb.SnapshotEnded{Id: s.request.Id, Error: errorText(err), Size: s.size})
}

// fileWriter lets the device work while a large file is being written.
type fileWriter struct {
	disk.File
	incremental bool
	unsynced    int
}

func (f *fileWriter) Write(data []byte) (int, error) {
	n, err := f.File.Write(data)
	f.unsynced += n
	if f.incremental && f.unsynced >= startSyncEveryBytes {
		f.StartSync()
		f.unsynced = 0
	}
	return n, err
}
